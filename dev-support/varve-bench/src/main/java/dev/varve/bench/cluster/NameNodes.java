package dev.varve.bench.cluster;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ChildJvm;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestPorts;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.Closeable;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.jspecify.annotations.Nullable;

/** Configures, starts and stops the NameNodes of Varve, or the one of Apache HDFS. */
final class NameNodes implements Closeable {
  static final int MAX_COUNT = 3;

  /** How long a DataNode is silent before it is dead, with {@link Setup#quickDeaths}. */
  static final int QUICK_DEATH_SECONDS = 40;

  private static final String VARVE = "dev.varve.tools.Hdfs";
  private static final String APACHE = "org.apache.hadoop.hdfs.server.namenode.NameNode";

  private static final Map<String, String> OPEN_THROTTLES =
      Map.of(
          "dfs.namenode.redundancy.interval.seconds", "1s",
          "dfs.namenode.replication.work.multiplier.per.iteration", "100",
          "dfs.namenode.replication.max-streams", "1000",
          "dfs.namenode.replication.max-streams-hard-limit", "2000",
          "dfs.namenode.invalidate.work.pct.per.iteration", "1.0",
          "dfs.block.invalidate.limit", "10000",
          "dfs.namenode.decommission.interval", "1s");

  /** The settings that differ between scenarios, and take a restart to change. */
  record Setup(boolean openThrottles, boolean quickDeaths) {}

  private final BenchSettings settings;
  private final Path directory;
  private final @Nullable BenchStore store;
  private final ClusterLayout layout;
  private final NavigableMap<Integer, NameNodeProcess> running = new ConcurrentSkipListMap<>();
  private Setup setup = new Setup(true, true);

  /** Apache HDFS has no store. */
  NameNodes(BenchSettings settings, Path directory, @Nullable BenchStore store) throws IOException {
    this.settings = settings;
    this.directory = directory;
    this.store = store;
    layout = new ClusterLayout(directory, TestPorts.forNameNodes(MAX_COUNT), MAX_COUNT, 0);
    Files.writeString(excludeFile(), "");
    Files.writeString(directory.resolve("hadoop-metrics2-namenode.properties"), "*.period=1\n");
    configure(setup);
  }

  Setup setup() {
    return setup;
  }

  void configure(Setup next) throws IOException {
    setup = next;
    Configuration conf = new Configuration(false);
    if (store == null) {
      conf.set(
          FileSystem.FS_DEFAULT_NAME_KEY,
          "hdfs://" + ClusterLayout.HOST + ":" + layout.rpcAddress(0).getPort());
      conf.set(
          DFSConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY,
          ClusterLayout.HOST + ":" + layout.httpAddress(0).getPort());
      conf.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, "file:" + nameDirectory());
    } else {
      layout.addresses().forEach(conf::set);
      conf.set(StoreFormatter.URL_KEY, store.url());
      // The PostgreSQL server that a run sets up allows 100 connections for three NameNodes.
      conf.setInt(DatabaseSettings.CONNECTIONS_KEY, 30);
    }
    conf.set("hadoop.tmp.dir", directory.toString());
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, 32);
    conf.set(DFSConfigKeys.NET_TOPOLOGY_NODE_SWITCH_MAPPING_IMPL_KEY, RackMapping.class.getName());
    conf.set(DFSConfigKeys.DFS_HOSTS_EXCLUDE, excludeFile().toString());
    // Otherwise an image that is over an hour old turns each first read of a file into a write.
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_ACCESSTIME_PRECISION_KEY, 0);
    // A copy that is ordered from a dying DataNode would hold up a scenario for five minutes.
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_RECONSTRUCTION_PENDING_TIMEOUT_SEC_KEY, 60);
    if (setup.quickDeaths()) {
      // Apache breaks off a check that takes longer than this, so it must allow for a whole rack.
      conf.setInt(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 5_000);
    }
    if (setup.openThrottles()) {
      OPEN_THROTTLES.forEach(conf::set);
    }
    for (String file : List.of("core-site.xml", "hdfs-site.xml")) {
      try (OutputStream out = Files.newOutputStream(directory.resolve(file))) {
        conf.writeXml(out);
      }
    }
  }

  /** Imports the image into Varve's store, or gives Apache a copy. */
  void load(Path image) throws Exception {
    if (store == null) {
      BenchStore.copy(image, nameDirectory());
    } else {
      run("import", List.of("-Xmx1g"), VARVE, "namenode", "-import", image.toString(), "-force")
          .awaitSuccess();
    }
  }

  /** Starts a NameNode, and waits until it answers. */
  NameNodeProcess start(int index, Duration limit) throws Exception {
    String id = ClusterLayout.nameNodeId(index);
    List<String> options = new ArrayList<>(List.of("-Xms512m", "-Xmx512m"));
    options.addAll(settings.jvmOptions());
    String apacheHeap = Math.max(4_096, settings.cluster().blocks() / 500) + "m";
    ChildJvm jvm =
        store == null
            ? run(id, List.of("-Xms" + apacheHeap, "-Xmx" + apacheHeap), APACHE)
            : run(id, options, VARVE, "namenode", "-D", "dfs.ha.namenode.id=" + id);
    NameNodeProcess nameNode = new NameNodeProcess(index, jvm, layout);
    running.put(index, nameNode);
    nameNode.awaitAnswer(limit);
    return nameNode;
  }

  /** The NameNode that clients call. */
  NameNodeProcess first() {
    return running.firstEntry().getValue();
  }

  List<NameNodeProcess> all() {
    return List.copyOf(running.values());
  }

  /** Leaves a NameNode to the caller, who must stop it. */
  void detach(NameNodeProcess nameNode) {
    running.remove(nameNode.index());
  }

  void exclude(List<SimulatedDataNode> dataNodes) throws IOException {
    Files.write(excludeFile(), dataNodes.stream().map(node -> node.id().getXferAddr()).toList());
    first().client().refreshNodes();
  }

  /** Stops all NameNodes. They can be started again. */
  @Override
  public void close() throws IOException {
    for (NameNodeProcess nameNode : all()) {
      detach(nameNode);
      nameNode.stop();
    }
  }

  private ChildJvm run(String name, List<String> options, String... mainClassAndArguments)
      throws IOException {
    return new ChildJvm(
        directory,
        directory.resolveSibling(directory.getFileName() + "-" + name + ".log"),
        options,
        mainClassAndArguments);
  }

  private Path nameDirectory() {
    return directory.resolve("name");
  }

  private Path excludeFile() {
    return directory.resolve("exclude");
  }
}
