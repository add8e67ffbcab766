package dev.varve.dal.postgres;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.spi.DatabaseSettings;
import java.io.Closeable;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.Objects;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The connections of one store. Each has timeouts, so that no wait or lock lasts for ever. */
final class ConnectionPool implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(ConnectionPool.class);
  private static final Duration MAX_WAIT = Duration.ofSeconds(3);

  // Sequential and bitmap scans are off because every statement should use the primary key, and a
  // plan cached while the table was small would not. Warnings must reach the client because a
  // cancelled wait for a synchronous standby is reported only by a warning.
  private static final String INIT_SQL =
      """
      SET default_transaction_isolation = 'read committed';
      SET lock_timeout = '2s';
      SET statement_timeout = '20s';
      SET idle_in_transaction_session_timeout = %d;
      SET plan_cache_mode = force_generic_plan;
      SET enable_seqscan = off;
      SET enable_bitmapscan = off;
      SET jit = off;
      SET client_min_messages = warning;
      SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'
      """;

  private static final String TERMINATE_STALLED_SQL =
      """
      SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE datname = current_database() AND usename = current_user
        AND wait_event_type = 'Client' AND state_change < now() - ? * interval '1 ms'
        AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')
        AND application_name = current_setting('application_name')
      """;

  private final PrimaryDataSource primary;
  private final HikariDataSource pool;
  private final SyncStandbyGuard standbyGuard;
  private final Duration stallTimeout;

  ConnectionPool(PrimaryDataSource primary, int size, Duration stallTimeout) {
    HikariConfig config = new HikariConfig();
    config.setDataSource(primary);
    config.setMaximumPoolSize(size);
    config.setMinimumIdle(2);
    config.setConnectionTimeout(MAX_WAIT.toMillis());
    config.setValidationTimeout(MAX_WAIT.dividedBy(2).toMillis());
    config.setInitializationFailTimeout(-1);
    config.setConnectionInitSql(INIT_SQL.formatted(stallTimeout.toMillis()));
    config.setExceptionOverride(new LostConnectionListener(() -> standbyGuard().connectionLost()));
    this.primary = primary;
    this.pool = new HikariDataSource(config);
    this.standbyGuard = new SyncStandbyGuard(pool.getHikariConfigMXBean());
    this.stallTimeout = stallTimeout;
  }

  Connection borrow() throws StoreException {
    try {
      return pool.getConnection();
    } catch (SQLTransientConnectionException e) {
      if (pool.getHikariPoolMXBean().getIdleConnections() > 0) {
        // The pool spent the wait on validating connections to a silent server, a second for each.
        replaceConnections();
      }
      if (pool.getHikariPoolMXBean().getActiveConnections() > 0 && e.getCause() == null) {
        throw new ConflictException(
            "All connections to PostgreSQL are busy; see " + DatabaseSettings.CONNECTIONS_KEY, e);
      }
      throw new StoreUnavailableException(
          "Cannot reach PostgreSQL: "
              + SqlErrors.firstLine(Objects.requireNonNullElse(e.getCause(), e)),
          e);
    } catch (SQLException e) {
      checkOpen();
      throw SqlErrors.translate("Cannot reach PostgreSQL", e);
    }
  }

  /** See {@link PrimaryDataSource#serverOf}. */
  String serverOf(Connection connection) throws SQLException {
    return primary.serverOf(connection);
  }

  SyncStandbyGuard standbyGuard() {
    return standbyGuard;
  }

  /** Closes the idle connections now, and the others when they come back. */
  void replaceConnections() {
    pool.getHikariPoolMXBean().softEvictConnections();
  }

  /** Rolls back any open transaction, and returns the connection to the pool. */
  void release(Connection connection) {
    try {
      connection.close();
    } catch (SQLException e) {
      LOG.debug("The connection is broken, so the server rolls back by itself", e);
    }
  }

  /**
   * Prepares for a retry: evicts a connection to a read-only server, and after a lock timeout
   * terminates the stalled sessions that hold locks.
   */
  void recover(Connection connection, SQLException failure) {
    try {
      if (SqlErrors.isReadOnlyServer(failure)) {
        pool.evictConnection(connection);
      } else if (SqlErrors.isLockTimeout(failure)) {
        terminateStalledLockHolders(connection);
      }
    } catch (SQLException e) {
      LOG.warn("Could not look for stalled holders of locks: {}", SqlErrors.firstLine(e));
    }
  }

  /**
   * The server times out a client that stalls between requests, but not one that stalls halfway
   * through sending a request or reading a reply. The sessions that wait for such a client's locks
   * have to terminate it.
   */
  private void terminateStalledLockHolders(Connection connection) throws SQLException {
    connection.setAutoCommit(false);
    connection.rollback();
    connection.setAutoCommit(true);
    try (PreparedStatement statement = connection.prepareStatement(TERMINATE_STALLED_SQL)) {
      statement.setLong(1, stallTimeout.toMillis());
      statement.execute();
    }
  }

  void checkOpen() throws StoreException {
    if (pool.isClosed()) {
      throw new StoreException("The store is closed");
    }
  }

  @Override
  public void close() {
    pool.close();
  }
}
