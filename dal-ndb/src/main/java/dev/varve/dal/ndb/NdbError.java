package dev.varve.dal.ndb;

import com.google.common.base.Throwables;
import com.google.common.primitives.Ints;
import com.mysql.clusterj.ClusterJDatastoreException;
import com.mysql.clusterj.ClusterJException;
import com.mysql.clusterj.core.store.Operation;
import com.mysql.ndbjtie.ndbapi.NdbErrorConst;
import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** An error of NDB, and what it means under the store contract. */
record NdbError(int code, int classification, String message, @Nullable Throwable cause) {
  // The classifications of the NDB API.
  private static final int NONE = 0;
  private static final int NO_DATA_FOUND = 2;
  private static final int CONSTRAINT_VIOLATION = 3;
  private static final int SCHEMA_ERROR = 4;
  private static final int INSUFFICIENT_SPACE = 6;
  private static final int TEMPORARY_RESOURCE = 7;
  private static final int NODE_RECOVERY = 8;
  private static final int OVERLOAD = 9;
  private static final int TIMEOUT_EXPIRED = 10;
  private static final int UNKNOWN_RESULT = 11;
  private static final int NODE_SHUTDOWN = 15;
  private static final int INTERNAL_TEMPORARY = 18;

  private static final int NO_SUCH_ROW = 626;
  private static final int ALREADY_ABORTED = 4350;

  /**
   * The codes for a cluster that is shutting down, in single-user mode, or unreachable. NDB
   * classifies the first two as errors of the application.
   */
  private static final Set<Integer> CLUSTER_UNAVAILABLE = Set.of(281, 299, 4035);

  /** Not every version of ClusterJ has a getter for the code. It is formatted for the locale. */
  private static final Pattern CODE_IN_MESSAGE = Pattern.compile(", code (.+?), mysqlCode");

  static NdbError of(ClusterJException failure) {
    for (Throwable link : Throwables.getCausalChain(failure)) {
      if (link instanceof ClusterJDatastoreException known && known.getClassification() != NONE) {
        return new NdbError(
            codeIn(oneLine(known)), known.getClassification(), oneLine(known), failure);
      }
    }
    return new NdbError(0, NONE, oneLine(Throwables.getRootCause(failure)), failure);
  }

  static NdbError of(NdbErrorConst error) {
    String message = "error " + error.code() + ", " + error.message();
    return new NdbError(error.code(), error.classification(), message, null);
  }

  /**
   * ClusterJ throws a NullPointerException when a scan cannot start because its data node has died.
   */
  static NdbError ofScan(ClusterJException failure) {
    return Throwables.getRootCause(failure) instanceof NullPointerException
        ? new NdbError(0, NODE_RECOVERY, "a scan could not start", failure)
        : of(failure);
  }

  /** The error of the row's operation, which must have been sent; null if it succeeded. */
  static @Nullable NdbError of(NdbRow row) throws StoreException {
    Operation operation = ClusterJInternals.operationOf(row);
    int code = operation.getErrorCode();
    return code == 0
        ? null
        : new NdbError(code, operation.getClassification(), "error " + code, null);
  }

  boolean isAbsentRow() {
    return code == NO_SUCH_ROW;
  }

  boolean isClassified() {
    return classification != NONE;
  }

  boolean isSchemaError() {
    return classification == SCHEMA_ERROR;
  }

  /** For an error in a transaction that has not been told to commit. */
  StoreException toExceptionBeforeCommit() {
    if (classification == UNKNOWN_RESULT || CLUSTER_UNAVAILABLE.contains(code)) {
      return new StoreUnavailableException("Cannot reach NDB: " + message, cause);
    }
    boolean nodeFailed = classification == NODE_RECOVERY || classification == NODE_SHUTDOWN;
    if (isTemporaryRefusal()
        || nodeFailed
        || classification == INTERNAL_TEMPORARY
        || code == ALREADY_ABORTED) {
      return new ConflictException("NDB aborted a transaction: " + message, cause);
    }
    String what = classification == INSUFFICIENT_SPACE ? "NDB is full" : "A request to NDB failed";
    return new StoreException(what + ": " + message, cause);
  }

  /** For an error of a commit. Only a refusal by the data nodes shows that it did not happen. */
  StoreException toExceptionAtCommit() {
    return isTemporaryRefusal() || classification == INSUFFICIENT_SPACE || isSchemaError()
        ? toExceptionBeforeCommit()
        : new UnknownOutcomeException("NDB did not confirm a commit: " + message, cause);
  }

  private boolean isTemporaryRefusal() {
    return switch (classification) {
      case NO_DATA_FOUND, CONSTRAINT_VIOLATION, TEMPORARY_RESOURCE, OVERLOAD, TIMEOUT_EXPIRED ->
          true;
      default -> false;
    };
  }

  private static int codeIn(String message) {
    Matcher code = CODE_IN_MESSAGE.matcher(message);
    Integer number = code.find() ? Ints.tryParse(code.group(1).replaceAll("\\D", "")) : null;
    return number == null ? 0 : number;
  }

  private static String oneLine(Throwable failure) {
    return String.valueOf(failure.getMessage()).strip().replaceAll("\\s+", " ");
  }
}
