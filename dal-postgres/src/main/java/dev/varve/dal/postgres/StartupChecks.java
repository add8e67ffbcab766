package dev.varve.dal.postgres;

import static dev.varve.dal.postgres.Statements.queryUnprepared;

import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.spi.DatabaseSettings;
import java.sql.Connection;
import java.sql.SQLException;
import java.time.Duration;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Looks for server settings that will cause trouble later. It only warns, unless the server is too
 * old or going on would corrupt the store. It needs no privileges.
 */
final class StartupChecks {
  private static final Logger LOG = LoggerFactory.getLogger(StartupChecks.class);
  private static final int MIN_VERSION = 15;
  private static final int ORDINARY_LOCKS_PER_CONNECTION = 64;
  private static final int ADVISED_LOCKS_PER_CONNECTION = 1024;
  private static final int POOLER_PROBES = 3;

  /** The start of {@code FIRST 2 (a, b, c)}, {@code ANY 2 (a, b, c)} or {@code 2 (a, b, c)}. */
  private static final Pattern STANDBY_COUNT =
      Pattern.compile("(?i)\\s*(?:FIRST|ANY)?\\s*(\\d{1,9})\\s*\\(");

  // A role without privileges sees little more of a WAL sender than its pid and name. A physical
  // slot also stands for a standby that is disconnected.
  private static final String COUNT_STANDBYS =
      """
      SELECT greatest(
        (SELECT count(*) FROM pg_stat_replication r
         WHERE application_name NOT IN ('pg_basebackup', 'pg_receivewal')
           AND NOT EXISTS (SELECT FROM pg_replication_slots
                           WHERE slot_type = 'logical' AND active_pid = r.pid)),
        (SELECT count(*) FROM pg_replication_slots s
         WHERE slot_type = 'physical' AND NOT temporary
           AND NOT EXISTS (SELECT FROM pg_stat_replication
                           WHERE application_name = 'pg_receivewal' AND pid = s.active_pid)))
      """;

  private final String name;
  private final PrimaryDataSource primary;
  private final Connection connection;

  StartupChecks(String name, PrimaryDataSource primary, Connection connection) {
    this.name = name;
    this.primary = primary;
    this.connection = connection;
  }

  void run(DatabaseSettings settings, Duration durabilityLag) throws SQLException, StoreException {
    checkVersion();
    checkPooler();
    if (setting("fsync").equals("off")) {
      LOG.warn("{} runs with fsync=off: a power cut can destroy the file system", name);
    }
    checkConnections(settings.connections());
    checkLockTable();
    if (durabilityLag.isZero()) {
      checkStandbys();
    }
  }

  private void checkVersion() throws SQLException, StoreException {
    int version = connection.getMetaData().getDatabaseMajorVersion();
    if (version < MIN_VERSION) {
      throw new StoreException(
          "%s is PostgreSQL %d; the store needs %d or later".formatted(name, version, MIN_VERSION));
    }
  }

  private void checkPooler() throws SQLException, StoreException {
    if (!sharesBackends()) {
      return;
    }
    String cause = name + " is behind a pooler in transaction mode, which loses session settings";
    String cure = "Connect directly, or set the pooler's pool_mode to session";
    String isolation =
        queryUnprepared(
            connection,
            "SELECT reset_val FROM pg_settings WHERE name = 'default_transaction_isolation'");
    // At a stricter level, a row that is read after its lock was granted may be out of date.
    if (!isolation.startsWith("read ")) {
      throw new StoreException(
          "%s, and default_transaction_isolation is '%s': locks would not protect the metadata. %s"
              .formatted(cause, isolation, cure));
    }
    LOG.warn(
        "{}: statements can fail, waits for locks can last for ever, and with"
            + " synchronous_commit=off a crash can lose commits. {}",
        cause,
        cure);
  }

  /**
   * Detects a pooler in transaction mode. One that assigns its backends round-robin shows one
   * session two different backends. One that reuses its most recent backend shows two sessions the
   * same backend.
   */
  private boolean sharesBackends() throws SQLException {
    String own = backendPid(connection);
    try (Connection second = primary.getConnection()) {
      for (int probe = 0; probe < POOLER_PROBES; probe++) {
        if (!backendPid(connection).equals(own)) {
          return true;
        }
      }
      for (int probe = 0; probe < POOLER_PROBES; probe++) {
        if (backendPid(second).equals(own)) {
          return true;
        }
      }
    } catch (SQLException e) {
      LOG.warn("Could not look for a pooler in front of {}: {}", name, SqlErrors.firstLine(e));
    }
    return false;
  }

  private void checkConnections(int wanted) throws SQLException {
    long available = longSetting("max_connections") - longSetting("superuser_reserved_connections");
    if (available < wanted) {
      LOG.warn(
          "{} admits {} connections, and each NameNode may want {}: calls will fail under load."
              + " Raise max_connections, or lower {}",
          name,
          available,
          wanted,
          DatabaseSettings.CONNECTIONS_KEY);
    }
  }

  private void checkLockTable() throws SQLException {
    long perConnection = longSetting("max_locks_per_transaction");
    long connections = longSetting("max_connections") + longSetting("max_prepared_transactions");
    long needed =
        ORDINARY_LOCKS_PER_CONNECTION
            + (StoreLimits.MAX_TRANSACTION_ROWS + connections - 1) / connections;
    if (perConnection < needed) {
      LOG.warn(
          "{} is sized for {} locks, and one transaction can take {}: large operations can fail"
              + " with 'out of shared memory'. Raise max_locks_per_transaction from {} to {}",
          name,
          perConnection * connections,
          StoreLimits.MAX_TRANSACTION_ROWS,
          perConnection,
          Math.max(needed, ADVISED_LOCKS_PER_CONNECTION));
    }
  }

  private void checkStandbys() throws SQLException {
    long standbys =
        Math.max(
            primary.hostCount() - 1, Long.parseLong(queryUnprepared(connection, COUNT_STANDBYS)));
    long awaited = awaitedStandbys();
    if (standbys > awaited) {
      LOG.warn(
          "{} has {} standby(s), and a commit waits for {}: promoting one that is behind can bring"
              + " back files whose blocks are gone. Set {} above the longest replication lag, or"
              + " wait for every standby with synchronous_standby_names and synchronous_commit=on",
          name,
          standbys,
          awaited,
          PostgresProvider.DURABILITY_LAG_KEY);
    }
  }

  /** How many standbys have a commit by the time that it is acknowledged. */
  private long awaitedStandbys() throws SQLException {
    String names = setting("synchronous_standby_names");
    if (names.isEmpty() || setting("synchronous_commit").equals("local")) {
      return 0;
    }
    Matcher count = STANDBY_COUNT.matcher(names);
    return count.lookingAt() ? Long.parseLong(count.group(1)) : 1;
  }

  private long longSetting(String key) throws SQLException {
    return Long.parseLong(setting(key));
  }

  private String setting(String key) throws SQLException {
    return queryUnprepared(connection, "SHOW " + key);
  }

  private static String backendPid(Connection session) throws SQLException {
    return queryUnprepared(session, "SELECT pg_backend_pid()");
  }
}
