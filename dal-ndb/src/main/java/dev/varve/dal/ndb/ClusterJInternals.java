package dev.varve.dal.ndb;

import static java.util.Objects.requireNonNull;

import com.mysql.clusterj.Session;
import com.mysql.clusterj.core.store.Operation;
import com.mysql.ndbjtie.ndbapi.NdbOperationConst;
import com.mysql.ndbjtie.ndbapi.NdbScanOperation;
import dev.varve.dal.StoreException;
import java.lang.reflect.Field;
import java.nio.ByteBuffer;
import org.apache.commons.lang3.reflect.FieldUtils;

/** All access to ClusterJ's private fields, for features of NDB that ClusterJ does not expose. */
final class ClusterJInternals {
  private static final PrivateField OPERATION = new PrivateField("operation");
  private static final PrivateField TRANSACTION = new PrivateField("clusterTransaction");
  private static final PrivateField LOCK_MODE = new PrivateField("findLockMode");
  private static final PrivateField CURSOR = new PrivateField("ndbOperation");
  private static final PrivateField BUFFER = new PrivateField("valueBuffer");

  private static final class PrivateField extends ClassValue<Field> {
    private final String name;

    PrivateField(String name) {
      this.name = name;
    }

    @Override
    protected Field computeValue(Class<?> owner) {
      return requireNonNull(FieldUtils.getField(owner, name, true), name);
    }

    <T> T read(Object owner, Class<T> type) throws StoreException {
      try {
        return type.cast(get(owner.getClass()).get(owner));
      } catch (IllegalAccessException | RuntimeException e) {
        throw unsupported(e);
      }
    }

    void write(Object owner, int value) throws StoreException {
      try {
        get(owner.getClass()).setInt(owner, value);
      } catch (IllegalAccessException | RuntimeException e) {
        throw unsupported(e);
      }
    }
  }

  private ClusterJInternals() {}

  /**
   * The last operation on a row. Without it a read that failed, as reads do when a data node dies,
   * looks like an absent row, and a delete that failed looks done.
   */
  static Operation operationOf(NdbRow row) throws StoreException {
    return OPERATION.read(row.delegate(), Operation.class);
  }

  /**
   * Until the lock mode is next set, makes each read by key release its shared lock as soon as it
   * has read the row. A batch of such reads holds no lock while it waits for another, so it need
   * not follow the lock order.
   */
  static void useSimpleReads(Session session) throws StoreException {
    LOCK_MODE.write(
        TRANSACTION.read(session, Object.class), NdbOperationConst.LockMode.LM_SimpleRead);
  }

  static NdbScanOperation cursorOf(Operation scan) throws StoreException {
    return CURSOR.read(scan, NdbScanOperation.class);
  }

  /** Where ClusterJ expects the current row of a scan. */
  static ByteBuffer bufferOf(Operation scan) throws StoreException {
    return BUFFER.read(scan, ByteBuffer.class);
  }

  private static StoreException unsupported(Throwable cause) {
    return new StoreException("This version of ClusterJ is not supported: " + cause, cause);
  }
}
