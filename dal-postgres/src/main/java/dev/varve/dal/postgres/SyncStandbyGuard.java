package dev.varve.dal.postgres;

import com.zaxxer.hikari.HikariConfigMXBean;
import dev.varve.dal.StoreUnavailableException;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps a dead synchronous standby from using up the server's connections.
 *
 * <p>A server backend that waits for a standby obeys no timeout, and does not notice that its
 * client has gone. Terminating it would make visible a commit that the standby lacks. So each lost
 * connection shrinks the pool by one, and no transaction may start, until the server has no stuck
 * commit. Reads without locks go on.
 */
final class SyncStandbyGuard {
  private static final Logger LOG = LoggerFactory.getLogger(SyncStandbyGuard.class);
  private static final Duration STUCK_AFTER = Duration.ofSeconds(15);
  private static final int MIN_POOL_SIZE = 2;
  private static final String REFUSAL =
      "PostgreSQL's commits are waiting for a synchronous standby that does not answer: bring it"
          + " back, or take it out of synchronous_standby_names";
  private static final String HAS_STUCK_COMMIT =
      """
      SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE datname = current_database() AND usename = current_user
          AND wait_event = 'SyncRep' AND state_change < now() - ? * interval '1 ms')
      """;

  private final HikariConfigMXBean pool;
  private final int poolSize;

  /** True at first, as an earlier process may have left commits behind. */
  private volatile boolean mustCheck = true;

  private long lostConnections;
  private long lostConnectionsEnded;
  private boolean refusing;

  SyncStandbyGuard(HikariConfigMXBean pool) {
    this.pool = pool;
    this.poolSize = pool.getMaximumPoolSize();
  }

  /** Notes that a connection was lost, whose backend may still be waiting in a commit. */
  synchronized void connectionLost() {
    lostConnections++;
    mustCheck = true;
    resizePool();
  }

  /** Call it before each transaction. It asks the server only if a commit may be stuck. */
  void check(Connection connection) throws SQLException, StoreUnavailableException {
    if (!mustCheck) {
      return;
    }
    long lostBefore = lostConnections();
    if (hasStuckCommit(connection)) {
      startRefusing();
      throw new StoreUnavailableException(REFUSAL, null);
    }
    recordBackendsEnded(lostBefore);
  }

  private static boolean hasStuckCommit(Connection connection) throws SQLException {
    // A commit that this process gave up on has waited for nearly the whole socket timeout.
    long timeout = connection.getNetworkTimeout();
    long maxMillis = STUCK_AFTER.toMillis();
    try (PreparedStatement statement = connection.prepareStatement(HAS_STUCK_COMMIT)) {
      statement.setLong(1, timeout == 0 ? maxMillis : Math.min(maxMillis, timeout / 2));
      try (ResultSet found = statement.executeQuery()) {
        return found.next() && found.getBoolean(1);
      }
    }
  }

  private synchronized long lostConnections() {
    return lostConnections;
  }

  private synchronized void startRefusing() {
    if (!refusing) {
      LOG.warn(REFUSAL);
    }
    refusing = true;
  }

  private synchronized void recordBackendsEnded(long count) {
    if (refusing) {
      LOG.info("PostgreSQL's commits no longer wait for a standby");
    }
    refusing = false;
    lostConnectionsEnded = Math.max(lostConnectionsEnded, count);
    mustCheck = lostConnectionsEnded < lostConnections;
    resizePool();
  }

  private void resizePool() {
    pool.setMaximumPoolSize(
        (int) Math.max(MIN_POOL_SIZE, poolSize - (lostConnections - lostConnectionsEnded)));
  }
}
