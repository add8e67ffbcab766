package dev.varve.dal.postgres;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.MapMaker;
import java.io.PrintWriter;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLFeatureNotSupportedException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.logging.Logger;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;
import org.postgresql.PGConnection;
import org.postgresql.ds.PGSimpleDataSource;

/**
 * Connects to whichever host is the primary, trying the last known primary first.
 *
 * <p>The JDBC driver can try several hosts itself, but they share one connect timeout. A host that
 * is powered off uses it up, leaving a millisecond for the next host, and the driver tries the dead
 * host first again every ten seconds.
 */
final class PrimaryDataSource implements DataSource {
  private static final String START_TIME = "SELECT extract(epoch FROM pg_postmaster_start_time())";

  private final List<PGSimpleDataSource> hosts;
  private final Map<PGConnection, String> servers = new MapMaker().weakKeys().makeMap();
  private volatile int lastPrimary;
  private volatile int poolLoginTimeout;

  PrimaryDataSource(List<PGSimpleDataSource> hosts) {
    this.hosts = List.copyOf(hosts);
  }

  int hostCount() {
    return hosts.size();
  }

  /**
   * Identifies the server behind a connection by its start time, which changes with each failover
   * and restart.
   */
  String serverOf(Connection connection) throws SQLException {
    return requireNonNull(servers.get(connection.unwrap(PGConnection.class)));
  }

  @Override
  public Connection getConnection() throws SQLException {
    List<String> reasons = new ArrayList<>();
    SQLException reported = null;
    int first = lastPrimary;
    for (int i = 0; i < hosts.size(); i++) {
      int index = (first + i) % hosts.size();
      PGSimpleDataSource host = hosts.get(index);
      try {
        Connection connection = connect(host);
        lastPrimary = index;
        return connection;
      } catch (SQLException e) {
        reasons.add(
            "%s:%d: %s"
                .formatted(
                    host.getServerNames()[0], host.getPortNumbers()[0], SqlErrors.firstLine(e)));
        // A rejected login, for example, is more useful to report than a host that is down.
        if (reported == null || SqlErrors.isConnectionLost(reported)) {
          reported = e;
        }
      }
    }
    requireNonNull(reported);
    throw hosts.size() == 1
        ? reported
        : new SQLException(String.join("; ", reasons), reported.getSQLState(), reported);
  }

  @Override
  public Connection getConnection(String user, String password) throws SQLException {
    throw new SQLFeatureNotSupportedException("The store URL names the user");
  }

  private Connection connect(PGSimpleDataSource host) throws SQLException {
    Connection connection = host.getConnection();
    try {
      servers.put(
          connection.unwrap(PGConnection.class),
          Statements.queryUnprepared(connection, START_TIME));
      return connection;
    } catch (SQLException e) {
      connection.close();
      throw e;
    }
  }

  /**
   * Not passed on to the driver. HikariCP derives it from how long a caller waits for a connection,
   * which is less than it takes to get past a host that is powered off.
   */
  @Override
  public void setLoginTimeout(int seconds) {
    poolLoginTimeout = seconds;
  }

  /** HikariCP, when it closes, waits this long for a login that is under way. */
  @Override
  public int getLoginTimeout() {
    return poolLoginTimeout;
  }

  @Override
  public @Nullable PrintWriter getLogWriter() {
    return null;
  }

  @Override
  public void setLogWriter(PrintWriter writer) throws SQLException {
    throw new SQLFeatureNotSupportedException("The driver logs through java.util.logging");
  }

  @Override
  public Logger getParentLogger() {
    return hosts.get(0).getParentLogger();
  }

  @Override
  public <T> T unwrap(Class<T> type) throws SQLException {
    if (!isWrapperFor(type)) {
      throw new SQLException("This data source is no " + type.getName());
    }
    return type.cast(this);
  }

  @Override
  public boolean isWrapperFor(Class<?> type) {
    return type.isInstance(this);
  }
}
