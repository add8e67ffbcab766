package dev.varve.dal.postgres;

import com.google.common.collect.Lists;
import dev.varve.dal.Lock;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A transaction. It keeps a connection only from its first lock or write on; a read before that is
 * a statement of its own. A commit becomes visible at once, so every read is settled.
 */
final class PostgresSession implements Session {
  /** Work on a connection. */
  interface Call<T> {
    T run(Connection connection) throws SQLException;
  }

  private final ConnectionPool pool;
  private @Nullable Connection transaction;

  PostgresSession(ConnectionPool pool) {
    this.pool = pool;
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    return StoredRow.zip(rows, call(connection -> Statements.read(connection, rows)));
  }

  @Override
  public List<@Nullable StoredRow> lock(List<Lock> locks) throws StoreException {
    begin();
    return StoredRow.zip(
        Lists.transform(locks, Lock::row), call(connection -> Statements.lock(connection, locks)));
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    return call(connection -> Statements.scan(connection, scans));
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    if (writes.isEmpty()) {
      close();
      return;
    }
    Connection connection = begin();
    try {
      Statements.commit(connection, writes);
    } catch (SQLException e) {
      pool.recover(connection, e);
      throw SqlErrors.translateCommit(e);
    } finally {
      close();
    }
  }

  @Override
  public void close() {
    if (transaction != null) {
      pool.giveBack(transaction);
      transaction = null;
    }
  }

  <T> T call(Call<T> call) throws StoreException {
    Connection connection = transaction == null ? pool.borrow() : transaction;
    try {
      return call.run(connection);
    } catch (SQLException e) {
      pool.recover(connection, e);
      throw SqlErrors.translate("A request to PostgreSQL failed", e);
    } finally {
      if (transaction == null) {
        pool.giveBack(connection);
      }
    }
  }

  /** Costs no round trip: the driver sends BEGIN along with the next statement. */
  private Connection begin() throws StoreException {
    if (transaction == null) {
      transaction = pool.borrow();
      try {
        transaction.setAutoCommit(false);
      } catch (SQLException e) {
        throw SqlErrors.translate("Cannot start a transaction in PostgreSQL", e);
      }
    }
    return transaction;
  }
}
