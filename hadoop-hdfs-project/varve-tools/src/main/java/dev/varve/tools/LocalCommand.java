package dev.varve.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.dal.Backoff;
import dev.varve.dal.StoreException;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.embedded.ClusterLayout;
import dev.varve.namenode.embedded.EmbeddedCluster;
import java.io.IOException;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.slf4j.LoggerFactory;

/** {@code hdfs local}: runs NameNodes and DataNodes in one process. */
final class LocalCommand {
  private static final String USAGE =
      """
      Usage: hdfs local [--dir DIR] [--port P] [--namenodes N] [--datanodes N] [--store URL]
                        [-D key=value]...

      Runs a whole cluster on 127.0.0.1, until SIGTERM or Ctrl-C. It keeps its files, and
      remembers all of these options but -D, for the next start in the same directory.

        --dir DIR       data, log and client settings (VARVE_LOCAL_DIR, or ~/.varve/local)
        --port P        NameNode i, from 0, has RPC on P + i and HTTP on P + 1000 + i (8020)
        --namenodes N   how many NameNodes (2)
        --datanodes N   how many DataNodes (3)
        --store URL     the metadata store, formatted if it is new (rocksdb:DIR/store)
        -D key=value    a setting for the nodes and their clients
      """;
  private static final Duration DATANODE_START_TIMEOUT = Duration.ofMinutes(2);
  private static final Duration SAFE_MODE_TIMEOUT = Duration.ofSeconds(20);

  private final LocalOptions options;
  private final ClusterLayout layout;
  private final Path clientDirectory;
  private final Path log;
  private final Map<String, String> settings;

  private LocalCommand(LocalOptions options) {
    this.options = options;
    layout = options.layout();
    clientDirectory = layout.directory().resolve("etc/hadoop");
    log = layout.directory().resolve("logs/local.log");
    settings = layout.settings();
    // All the NameNodes are in this process, so a long failover would only delay the client's
    // report that the cluster is not running.
    settings.put(HdfsClientConfigKeys.Failover.SLEEPTIME_MAX_KEY, "1000");
    settings.putAll(options.settings());
  }

  static void run(String[] args) throws Exception {
    if (OptionReader.containsHelp(args)) {
      System.out.print(USAGE);
    } else {
      new LocalCommand(new LocalOptions(new OptionReader(args))).serve();
    }
  }

  private void serve() throws IOException, InterruptedException {
    Configuration conf = new HdfsConfiguration();
    conf.set(StoreFormatter.URL_KEY, options.store());
    Daemon.applySettings(conf, settings);
    layout.requireFreePorts("--port");
    EmbeddedCluster cluster = new EmbeddedCluster(layout, conf);
    startNameNodes(cluster);
    finalizeUpgrade(cluster);
    cluster.startDataNodes();
    if (!await(cluster::areDataNodesUp, DATANODE_START_TIMEOUT)) {
      throw new IOException("The DataNodes did not come up; see " + log);
    }
    options.save();
    LocalFiles.writeClientSettings(clientDirectory, settings);
    boolean writable = await(() -> !cluster.isInSafeMode(), SAFE_MODE_TIMEOUT);
    String safeMode =
        writable ? "" : cluster.nameNode(0).blockService().inspector().safeModeReason();
    Daemon.runUntilSignal(cluster, readyMessage(StoreFormatter.describeStore(conf), safeMode));
  }

  /**
   * Finalizes any pending upgrade. A failure is only logged: a killed NameNode of the earlier
   * release may still hold its NameNode lease.
   */
  private static void finalizeUpgrade(EmbeddedCluster cluster) {
    try {
      cluster.nameNode(0).clientProtocol().finalizeUpgrade();
    } catch (IOException e) {
      LoggerFactory.getLogger(LocalCommand.class)
          .warn("The next start will try again to finalize the upgrade: {}", e.getMessage());
    }
  }

  /**
   * Starts the NameNodes, which is where bad settings or a bad store first show. A failed start
   * removes the cluster's directory if that start created it.
   */
  private void startNameNodes(EmbeddedCluster cluster) throws IOException {
    boolean isNew = Files.notExists(layout.directory(), LinkOption.NOFOLLOW_LINKS);
    Logging.limitToWarnings();
    try {
      cluster.startNameNodes();
    } catch (IOException | IllegalArgumentException e) {
      cluster.close();
      if (isNew && !(e instanceof StoreException) && Files.exists(layout.directory())) {
        // The directory is kept after a StoreException, which may mean that another 'hdfs local'
        // has begun to use it.
        MoreFiles.deleteRecursively(layout.directory(), RecursiveDeleteOption.ALLOW_INSECURE);
      }
      throw e;
    }
    Logging.redirectTo(log);
    Logging.removeLimit();
  }

  private interface Condition {
    boolean holds() throws IOException;
  }

  private static boolean await(Condition condition, Duration timeout) throws IOException {
    Backoff backoff = new Backoff();
    while (!condition.holds()) {
      if (backoff.hasElapsed(timeout)) {
        return false;
      }
      backoff.pause();
    }
    return true;
  }

  private String readyMessage(String store, String safeModeReason) {
    String hdfs = quoted(System.getProperty("varve.command", "hdfs"));
    List<String> lines = new ArrayList<>();
    lines.add(
        "Ready: %s and %s on %s"
            .formatted(
                count(layout.nameNodes(), "NameNode"),
                count(layout.dataNodes(), "DataNode"),
                store));
    for (int i = 0; i < layout.nameNodes(); i++) {
      lines.add("  NameNode  hdfs://" + ClusterLayout.HOST + ":" + layout.rpcAddress(i).getPort());
    }
    lines.add(
        "  Console   http://%s:%d/?user.name=%s"
            .formatted(
                ClusterLayout.HOST,
                layout.httpAddress(0).getPort(),
                URLEncoder.encode(System.getProperty("user.name"), UTF_8)));
    lines.add("  Log       " + log);
    if (!safeModeReason.isEmpty()) {
      lines.add("The cluster is in safe mode, so read-only. " + safeModeReason);
    }
    lines.add("Ctrl-C stops it. In another terminal, try:");
    if (!layout.directory().equals(LocalOptions.defaultDirectory())
        || System.getenv("HADOOP_CONF_DIR") != null) {
      lines.add("  export HADOOP_CONF_DIR=" + quoted(clientDirectory.toString()));
    }
    Stream.of(
            "dfs -mkdir /demo",
            "dfsadmin -snapshot create /demo empty",
            "dfs -put /etc/hosts /demo",
            "dfsadmin -snapshot rollback /demo empty")
        .forEach(command -> lines.add("  " + hdfs + " " + command));
    return String.join(System.lineSeparator(), lines);
  }

  private static String count(int number, String noun) {
    return number + " " + noun + (number == 1 ? "" : "s");
  }

  private static String quoted(String word) {
    return word.matches("[\\w./-]+") ? word : "'" + word.replace("'", "'\\''") + "'";
  }
}
