package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ClusterOptions;
import dev.varve.dal.postgres.PostgresServer;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileUtil;

/** Varve's store. One that the run has set up itself can be kept for later runs. */
final class BenchStore {
  private final String kind;
  private final String url;
  private final Path rocksDirectory;
  private final Path kept;

  BenchStore(BenchSettings settings, Path directory) throws IOException {
    kind = settings.store();
    rocksDirectory = directory.resolve("store");
    url =
        switch (kind) {
          case "rocksdb" -> "rocksdb:" + rocksDirectory;
          case "postgresql" -> newPostgresDatabase();
          default -> kind;
        };
    ClusterOptions options = settings.cluster();
    checkArgument(
        !options.reusesStore() || !url.equals(kind),
        "--reuse-store needs --store rocksdb or postgresql");
    kept =
        settings
            .directory()
            .resolve("kept-%s-%d-%d".formatted(kind, options.blocks(), options.dataNodes()));
  }

  String url() {
    return url;
  }

  boolean allowsSeveralNameNodes() {
    return !url.startsWith("rocksdb:");
  }

  /** The size on disk, or NaN if this kind of store does not tell. */
  double bytes() throws SQLException {
    if (url.startsWith("rocksdb:")) {
      return FileUtil.getDU(new File(url.substring("rocksdb:".length())));
    }
    if (!url.startsWith("jdbc:postgresql:")) {
      return Double.NaN;
    }
    try (Connection connection = DriverManager.getConnection(url);
        Statement statement = connection.createStatement();
        ResultSet size = statement.executeQuery("SELECT pg_database_size(current_database())")) {
      return size.next() ? size.getDouble(1) : Double.NaN;
    }
  }

  boolean isKept() {
    return Files.exists(kept);
  }

  /** No NameNode may be running. */
  void keep() throws IOException {
    Path draft = kept.resolveSibling(kept.getFileName() + ".draft");
    whileStopped(data -> copy(data, draft));
    Files.move(draft, kept);
  }

  void restore() throws IOException {
    whileStopped(data -> copy(kept, data));
  }

  /** Replaces {@code to} with a copy of the directory {@code from}. */
  static void copy(Path from, Path to) throws IOException {
    if (Files.exists(to)) {
      MoreFiles.deleteRecursively(to, RecursiveDeleteOption.ALLOW_INSECURE);
    }
    try (Stream<Path> files = Files.walk(from)) {
      for (Path file : files.toList()) {
        Files.copy(file, to.resolve(from.relativize(file)), StandardCopyOption.COPY_ATTRIBUTES);
      }
    }
  }

  /** PostgreSQL's defaults are too small for millions of blocks. */
  private static String newPostgresDatabase() throws IOException {
    PostgresServer server = PostgresServer.shared();
    server.execute("ALTER SYSTEM SET max_locks_per_transaction = 1024");
    server.execute("ALTER SYSTEM SET max_wal_size = '4GB'");
    server.restartWith("shared_buffers", "2GB");
    return server.newDatabase();
  }

  private interface DirectoryAction {
    void run(Path data) throws IOException;
  }

  private void whileStopped(DirectoryAction action) throws IOException {
    if (kind.equals("rocksdb")) {
      action.run(rocksDirectory);
      return;
    }
    PostgresServer server = PostgresServer.shared();
    Path data = Path.of(server.query("SHOW data_directory"));
    server.execute("CHECKPOINT");
    server.stop();
    action.run(data);
    server.start();
  }
}
