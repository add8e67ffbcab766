package dev.varve.dal.postgres;

import com.google.common.base.Strings;
import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import java.sql.SQLException;
import java.sql.SQLWarning;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.postgresql.util.PSQLWarning;
import org.postgresql.util.ServerErrorMessage;

/** Translates PostgreSQL's errors, by SQLSTATE, into the exceptions of the store contract. */
final class SqlErrors {
  private static final String LOCK_TIMEOUT = "55P03";
  private static final String READ_ONLY_SERVER = "25006";
  private static final String TOO_MANY_CONNECTIONS = "53300";
  private static final String OUT_OF_MEMORY = "53200";
  private static final Set<String> ROLLED_BACK =
      Set.of(
          LOCK_TIMEOUT,
          "23505", // unique_violation
          "25P03", // idle_in_transaction_session_timeout
          "40001", // serialization_failure
          "40P01", // deadlock_detected
          "57014"); // query_canceled

  private SqlErrors() {}

  /** For a statement that cannot have committed anything. */
  static StoreException translate(String what, SQLException failure) {
    String state = state(failure);
    String message = what + ": " + firstLine(failure);
    if (state.equals(OUT_OF_MEMORY)) {
      return new ConflictException(message + "; raise max_locks_per_transaction", failure);
    }
    if (ROLLED_BACK.contains(state)) {
      return new ConflictException(message, failure);
    }
    if (isConnectionLost(failure)
        || isReadOnlyServer(failure)
        || state.equals(TOO_MANY_CONNECTIONS)) {
      return new StoreUnavailableException(message, failure);
    }
    return new StoreException(message, failure);
  }

  /**
   * For a commit. A lost connection leaves the outcome unknown: even a server that reports that it
   * is shutting down may have committed first.
   */
  static StoreException translateCommit(SQLException failure) {
    if (isConnectionLost(failure) && !ROLLED_BACK.contains(state(failure))) {
      return new UnknownOutcomeException(
          "PostgreSQL did not answer a commit: " + firstLine(failure), failure);
    }
    return translate("PostgreSQL refused a commit", failure);
  }

  static boolean isLockTimeout(SQLException failure) {
    return state(failure).equals(LOCK_TIMEOUT);
  }

  static boolean isReadOnlyServer(SQLException failure) {
    return state(failure).equals(READ_ONLY_SERVER);
  }

  /**
   * The warning has no SQLSTATE of its own and its text may be translated, so it is known by the
   * server's function that raised it. Other warnings say nothing about the commit.
   */
  static boolean isCancelledStandbyWait(@Nullable SQLWarning warnings) {
    for (SQLWarning next = warnings; next != null; next = next.getNextWarning()) {
      ServerErrorMessage message =
          next instanceof PSQLWarning warning ? warning.getServerErrorMessage() : null;
      if (message != null && "SyncRepWaitForLSN".equals(message.getRoutine())) {
        return true;
      }
    }
    return false;
  }

  static String firstLine(Throwable failure) {
    return String.valueOf(failure.getMessage()).lines().findFirst().orElse("");
  }

  static boolean isConnectionLost(SQLException failure) {
    for (SQLException next = failure; next != null; next = next.getNextException()) {
      if (state(next).startsWith("08") || state(next).startsWith("57P")) {
        return true;
      }
    }
    return false;
  }

  private static String state(SQLException failure) {
    return Strings.nullToEmpty(failure.getSQLState());
  }
}
