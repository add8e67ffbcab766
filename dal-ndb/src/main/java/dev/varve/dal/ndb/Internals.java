package dev.varve.dal.ndb;

import static java.util.Objects.requireNonNull;

import com.mysql.clusterj.Session;
import com.mysql.clusterj.core.store.Operation;
import com.mysql.ndbjtie.ndbapi.NdbOperationConst;
import dev.varve.dal.StoreException;
import java.lang.reflect.Field;
import org.apache.commons.lang3.reflect.FieldUtils;

/** The one place that reaches into ClusterJ, for two things that NDB has and ClusterJ hides. */
final class Internals {
  private static final PrivateField OPERATION = new PrivateField("operation");
  private static final PrivateField TRANSACTION = new PrivateField("clusterTransaction");
  private static final PrivateField LOCK_MODE = new PrivateField("findLockMode");

  private static final class PrivateField extends ClassValue<Field> {
    private final String name;

    PrivateField(String name) {
      this.name = name;
    }

    @Override
    protected Field computeValue(Class<?> owner) {
      return requireNonNull(FieldUtils.getField(owner, name, true), name);
    }

    Object read(Object owner) throws IllegalAccessException {
      return get(owner.getClass()).get(owner);
    }
  }

  private Internals() {}

  /**
   * The last operation on a row. Without it a read that failed, as reads do when a data node dies,
   * looks like an absent row, and a delete that failed looks done.
   */
  static Operation operationOf(NdbRow row) throws StoreException {
    try {
      return (Operation) OPERATION.read(row.delegate());
    } catch (IllegalAccessException | RuntimeException e) {
      throw unsupported(e);
    }
  }

  /**
   * Until the lock mode is next set, has each read by key free its shared lock as soon as it has
   * read. A batch of those holds no lock while it waits for another, so it needs no order.
   */
  static void freeLocksAtOnce(Session session) throws StoreException {
    try {
      Object transaction = TRANSACTION.read(session);
      LOCK_MODE
          .get(transaction.getClass())
          .setInt(transaction, NdbOperationConst.LockMode.LM_SimpleRead);
    } catch (IllegalAccessException | RuntimeException e) {
      throw unsupported(e);
    }
  }

  private static StoreException unsupported(Exception cause) {
    return new StoreException("This version of ClusterJ is not supported: " + cause, cause);
  }
}
