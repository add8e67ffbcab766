package dev.varve.dal.postgres;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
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
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A real PostgreSQL server on loopback, for tests. Any user but {@code postgres} needs a password.
 */
public final class PostgresServer implements Closeable {
  private static final Duration PATIENCE = Duration.ofMinutes(2);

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
        "host all postgres samehost trust\nhost all all samehost scram-sha-256\n");
    execute("SELECT pg_reload_conf()");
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

  /** Runs SQL as the superuser. */
  public void execute(String sql) throws IOException {
    try (Connection connection = DriverManager.getConnection(url("postgres"));
        Statement statement = connection.createStatement()) {
      statement.execute(sql);
    } catch (SQLException e) {
      throw new IOException(e);
    }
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
            .setPGStartupWait(PATIENCE)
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
        if (backoff.hasLasted(PATIENCE)) {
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
