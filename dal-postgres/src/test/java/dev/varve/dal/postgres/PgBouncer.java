package dev.varve.dal.postgres;

import static org.junit.Assume.assumeTrue;

import com.google.common.base.Splitter;
import dev.varve.dal.Await;
import dev.varve.dal.FreePorts;
import java.io.File;
import java.io.IOException;
import java.net.ConnectException;
import java.net.Socket;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/** A real PgBouncer on loopback. A test that needs one is skipped where none is installed. */
final class PgBouncer implements AutoCloseable {
  private final int port = FreePorts.pick();
  private final Process process;

  /** Takes a URL from {@link PostgresServer#newDatabase}, and lines for the configuration file. */
  PgBouncer(String url, Path directory, String... settings) throws Exception {
    Optional<Path> program =
        Splitter.on(File.pathSeparator)
            .splitToStream(System.getenv("PATH") + File.pathSeparator + "/usr/sbin")
            .map(folder -> Path.of(folder, "pgbouncer"))
            .filter(Files::isExecutable)
            .findFirst();
    assumeTrue("pgbouncer is not installed", program.isPresent());
    URI target = URI.create(url.substring("jdbc:".length()));
    Path file = directory.resolve("pgbouncer.ini");
    Files.writeString(
        file,
        """
        [databases]
        pooled = host=%s port=%d dbname=%s user=postgres
        [pgbouncer]
        listen_addr = 127.0.0.1
        listen_port = %d
        unix_socket_dir =
        auth_type = any
        ignore_startup_parameters = extra_float_digits
        %s
        %s
        """
            .formatted(
                target.getHost(),
                target.getPort(),
                target.getPath().substring(1),
                port,
                // It refuses to run as root.
                System.getProperty("user.name").equals("root") ? "user = nobody" : "",
                String.join("\n", settings)));
    Path log = directory.resolve("pgbouncer.log");
    process =
        new ProcessBuilder(program.get().toString(), file.toString())
            .redirectErrorStream(true)
            .redirectOutput(log.toFile())
            .start();
    Await.until("PgBouncer listens or ends", () -> !process.isAlive() || listens());
    if (!process.isAlive()) {
      throw new IOException("PgBouncer did not start: " + Files.readString(log));
    }
  }

  /** The store URL that leads through the pooler. */
  String url() {
    return "jdbc:postgresql://127.0.0.1:" + port + "/pooled?user=postgres";
  }

  @Override
  public void close() {
    process.destroyForcibly().onExit().join();
  }

  private boolean listens() throws IOException {
    try {
      new Socket("127.0.0.1", port).close();
      return true;
    } catch (ConnectException notYet) {
      return false;
    }
  }
}
