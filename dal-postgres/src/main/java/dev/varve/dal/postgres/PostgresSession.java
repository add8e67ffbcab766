package dev.varve.dal.postgres;

import com.google.common.collect.Lists;
import dev.varve.dal.ConflictException;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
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
 * A transaction on PostgreSQL. It holds a connection only from its first lock or write on; a read
 * before that is an auto-commit statement. Commits become visible atomically, so every read is
 * settled.
 *
 * <p>A commit can be visible although a synchronous standby lacks it: when its wait for the standby
 * was cancelled, or the primary restarted. So {@link #commit} waits for the standby even if the
 * session has only read.
 */
final class PostgresSession implements Session {
  /** Work on a connection. */
  interface Call<T> {
    T run(Connection connection) throws SQLException;
  }

  private final ConnectionPool pool;
  private @Nullable Connection transaction;
  private @Nullable String server;
  private long statementCount;

  PostgresSession(ConnectionPool pool) {
    this.pool = pool;
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    return StoredRow.zip(rows, call(connection -> Statements.read(connection, rows)));
  }

  @Override
  public List<@Nullable StoredRow> lock(List<LockRequest> locks) throws StoreException {
    begin();
    return StoredRow.zip(
        Lists.transform(locks, LockRequest::row),
        call(connection -> Statements.lock(connection, locks)));
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    return call(connection -> Statements.scan(connection, scans));
  }

  /** A single statement reads a single state of the database, unless it waits for locks. */
  @Override
  public boolean readsWereAtomic() {
    return statementCount <= 1 && transaction == null;
  }

  @Override
  public boolean hasAtomicScans() {
    return true;
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    boolean hasRead = server != null;
    if (writes.isEmpty() && !hasRead) {
      return;
    }
    try {
      sendCommit(writes);
    } catch (UnknownOutcomeException e) {
      throw writes.isEmpty()
          ? new StoreUnavailableException("Cannot confirm what was read: " + e.getMessage(), e)
          : e;
    } finally {
      close();
    }
  }

  @Override
  public void close() {
    if (transaction != null) {
      pool.release(transaction);
      transaction = null;
    }
  }

  <T> T call(Call<T> call) throws StoreException {
    Connection connection = transaction == null ? pool.borrow() : transaction;
    try {
      requireSameServer(connection);
      statementCount++;
      return call.run(connection);
    } catch (SQLException e) {
      pool.recover(connection, e);
      throw SqlErrors.translate("A request to PostgreSQL failed", e);
    } finally {
      if (transaction == null) {
        pool.release(connection);
      }
    }
  }

  private void sendCommit(List<Write> writes) throws StoreException {
    Connection connection = begin();
    try {
      if (!Statements.commit(connection, writes)) {
        throw new UnknownOutcomeException(
            "PostgreSQL's wait for its synchronous standby was cancelled", null);
      }
    } catch (SQLException e) {
      pool.recover(connection, e);
      throw SqlErrors.translateCommit(e);
    }
  }

  /** A promoted standby may lack rows that this session has read from the old primary. */
  private void requireSameServer(Connection connection) throws SQLException, ConflictException {
    String current = pool.serverOf(connection);
    if (server != null && !server.equals(current)) {
      pool.replaceConnections();
      throw new ConflictException("PostgreSQL failed over or restarted during a transaction", null);
    }
    server = current;
  }

  /** Costs no round trip: the driver sends BEGIN along with the next statement. */
  private Connection begin() throws StoreException {
    if (transaction != null) {
      return transaction;
    }
    Connection connection = pool.borrow();
    try {
      requireSameServer(connection);
      pool.standbyGuard().check(connection);
      connection.setAutoCommit(false);
      transaction = connection;
      return connection;
    } catch (SQLException e) {
      throw SqlErrors.translate("Cannot start a transaction in PostgreSQL", e);
    } finally {
      if (transaction == null) {
        pool.release(connection);
      }
    }
  }
}
