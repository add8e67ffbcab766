package dev.varve.dal.postgres;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.dal.Await;
import dev.varve.dal.Backoff;
import dev.varve.dal.FreePorts;
import io.zonky.test.db.postgres.embedded.EmbeddedPostgres;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;

/**
 * A real PostgreSQL server on loopback, for tests. Any user but {@code postgres} needs a password.
 */
public final class PostgresServer implements Closeable {
  private static final Duration START_TIMEOUT = Duration.ofMinutes(2);

  private static PostgresServer shared;

  private final Path directory = Files.createTempDirectory("varve-postgres");
  private final AtomicInteger databases = new AtomicInteger();
  private final int port = FreePorts.pick();
  private EmbeddedPostgres running;

  /** Starts a server of the caller's own. */
  public PostgresServer() throws IOException {
    start();
    Files.writeString(
        directory.resolve("pg_hba.conf"),
        """
        host all postgres samehost trust
        host replication postgres samehost trust
        host all all samehost scram-sha-256
        """);
    execute("SELECT pg_reload_conf()");
  }

  /** Starts a standby from a copy of a stopped primary's files. */
  private PostgresServer(PostgresServer primary) throws IOException {
    try (Stream<Path> files = Files.walk(primary.directory)) {
      for (Path file : files.skip(1).toList()) {
        Files.copy(file, directory.resolve(primary.directory.relativize(file)));
      }
    }
    Files.createFile(directory.resolve("standby.signal"));
    Files.writeString(
        directory.resolve("postgresql.auto.conf"),
        """
        primary_conninfo = 'host=127.0.0.1 port=%d user=postgres application_name=standby'
        wal_retrieve_retry_interval = 100ms
        """
            .formatted(primary.port));
    start();
  }

  /** One server for all the tests of this JVM, which ends with it. */
  public static synchronized PostgresServer shared() throws IOException {
    if (shared == null) {
      shared = new PostgresServer();
      Runtime.getRuntime().addShutdownHook(new Thread(shared::close));
    }
    return shared;
  }

  /** Creates an empty database, and returns its store URL. */
  public String newDatabase() throws IOException {
    String name = "varve" + databases.incrementAndGet();
    execute("CREATE DATABASE " + name);
    return url(name);
  }

  /** Creates a role without privileges and a database of its name, and returns the store URL. */
  public String newDatabaseOwnedBy(String role, String password) throws IOException {
    execute("CREATE ROLE %s LOGIN PASSWORD '%s'".formatted(role, password));
    execute("CREATE DATABASE " + role + " OWNER " + role);
    return url(role).replace("user=postgres", "user=" + role);
  }

  /** Runs SQL as the superuser. */
  public void execute(String sql) throws IOException {
    try (Connection connection = DriverManager.getConnection(url("postgres"));
        Statement statement = connection.createStatement()) {
      statement.execute(sql);
    } catch (SQLException e) {
      throw new IOException(e);
    }
  }

  /** The first value that a query gives the superuser. */
  public String query(String sql) throws IOException {
    try (Connection connection = DriverManager.getConnection(url("postgres"));
        Statement statement = connection.createStatement();
        ResultSet found = statement.executeQuery(sql)) {
      return found.next() ? found.getString(1) : "";
    } catch (SQLException e) {
      throw new IOException(e);
    }
  }

  /** Changes a setting, and restarts the server so that it is certainly in force. */
  public void restartWith(String key, String value) throws IOException {
    execute("ALTER SYSTEM SET %s = '%s'".formatted(key, value));
    stop();
    start();
  }

  /** Changes a setting that needs no restart, and waits until new sessions have it. */
  public void reloadWith(String key, String value) throws Exception {
    execute("ALTER SYSTEM SET %s = '%s'".formatted(key, value));
    execute("SELECT pg_reload_conf()");
    Await.until("the server has reloaded " + key, () -> query("SHOW " + key).equals(value));
  }

  /**
   * Starts a streaming standby by the name of {@code standby}, and waits until it has caught up.
   * This server restarts, as the embedded binaries have no pg_basebackup.
   */
  public PostgresServer newStandby() throws Exception {
    stop();
    PostgresServer standby = new PostgresServer(this);
    try {
      start();
      awaitReplication();
      return standby;
    } catch (Exception | AssertionError e) {
      standby.close();
      throw e;
    }
  }

  /** Waits until a standby has applied all that this server has flushed. */
  public void awaitReplication() throws Exception {
    String caughtUp =
        "SELECT bool_or(state = 'streaming' AND replay_lsn >= '%s') FROM pg_stat_replication"
            .formatted(query("SELECT pg_current_wal_flush_lsn()"));
    Await.until("the standby has caught up", () -> "t".equals(query(caughtUp)));
  }

  /** Turns this standby into a primary. */
  public void promote() throws Exception {
    execute("SELECT pg_promote(wait => false)");
    Await.until("the standby is promoted", () -> query("SELECT pg_is_in_recovery()").equals("f"));
  }

  /** Adds this server to the hosts of a store URL. */
  public String addedTo(String url) {
    return url.replaceFirst("//[^/]*", "$0,127.0.0.1:" + port);
  }

  /** Starts the server unless it runs, with the port and the data that it had. */
  public synchronized void start() throws IOException {
    if (running != null) {
      return;
    }
    // Users cannot share the unpacked binaries, as each has to lock a file among them.
    File binaries =
        new File(
            System.getProperty("java.io.tmpdir"), "varve-pg-" + System.getProperty("user.name"));
    running =
        EmbeddedPostgres.builder()
            .setOverrideWorkingDirectory(binaries)
            .setDataDirectory(directory)
            .setCleanDataDirectory(false)
            .setRegisterShutdownHook(false)
            .setPort(port)
            .setServerConfig("listen_addresses", "127.0.0.1")
            .setServerConfig("unix_socket_directories", "")
            .setServerConfig("max_connections", "100")
            .setPGStartupWait(START_TIMEOUT)
            .start();
  }

  /** Stops the server, which ends every connection. */
  public synchronized void stop() throws IOException {
    if (running != null) {
      running.close();
      running = null;
      // The library gives up waiting after 5 s, and only logs that.
      Backoff backoff = new Backoff();
      while (Files.exists(directory.resolve("postmaster.pid"))) {
        if (backoff.hasElapsed(START_TIMEOUT)) {
          throw new IOException("PostgreSQL did not stop");
        }
        backoff.pause();
      }
    }
  }

  @Override
  public void close() {
    try {
      stop();
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private String url(String database) {
    return "jdbc:postgresql://127.0.0.1:" + port + "/" + database + "?user=postgres";
  }
}
