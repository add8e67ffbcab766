package dev.varve.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ChildJvm;
import dev.varve.bench.harness.Samples;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.postgres.PostgresServer;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestPorts;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.Closeable;
import java.io.IOException;
import java.io.OutputStream;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.security.UserGroupInformation;
import org.jspecify.annotations.Nullable;

/**
 * NameNodes of Varve or of Apache HDFS and one DataNode, each in a process of its own. Both kinds
 * sync their logs.
 */
final class BenchCluster implements Closeable {
  static final int CONNECTIONS = 4;
  static final int MAX_DIRECTORY_ITEMS = 6_400_000;

  private static final String VARVE = "dev.varve.tools.Hdfs";
  private static final String APACHE = "org.apache.hadoop.hdfs.server.namenode.NameNode";

  private final BenchSettings settings;
  private final boolean isVarve;
  private final Path directory;
  private final Configuration conf = new Configuration(false);
  private final ClusterLayout layout;
  private final List<ChildJvm> nameNodes = new ArrayList<>();
  private final List<DistributedFileSystem> clients = new ArrayList<>();
  private final ChildJvm dataNode;

  private BenchCluster(
      BenchSettings settings, boolean isVarve, int nameNodeCount, @Nullable Path image)
      throws Exception {
    this.settings = settings;
    this.isVarve = isVarve;
    directory = Files.createTempDirectory(settings.directory(), name());
    layout = new ClusterLayout(directory, TestPorts.forNameNodes(nameNodeCount), nameNodeCount, 1);
    writeConfiguration(image == null ? directory.resolve("name") : image);
    if (image == null) {
      (isVarve
              ? run(List.of(), VARVE, "namenode", "-format", "-force")
              : run(List.of(), APACHE, "-format", "-force"))
          .awaitSuccess();
    } else if (isVarve) {
      run(List.of("-Xmx1g"), VARVE, "namenode", "-import", image.toString(), "-force")
          .awaitSuccess();
    }
    startNameNodes();
    dataNode = run(List.of("-Xmx512m"), "org.apache.hadoop.hdfs.server.datanode.DataNode");
    for (int i = 0; i < CONNECTIONS; i++) {
      // Each user object gets a connection of its own.
      clients.add(
          (DistributedFileSystem)
              FileSystem.newInstance(
                  uri(i % nameNodeCount),
                  conf,
                  UserGroupInformation.getCurrentUser().getShortUserName()));
    }
    awaitWritable();
  }

  static BenchCluster varve(BenchSettings settings, int nameNodes) throws Exception {
    return new BenchCluster(settings, true, nameNodes, null);
  }

  static BenchCluster apache(BenchSettings settings) throws Exception {
    return new BenchCluster(settings, false, 1, null);
  }

  /** Starts Varve on an import of the name directory, which is not changed. */
  static BenchCluster varveFrom(BenchSettings settings, Path image) throws Exception {
    return new BenchCluster(settings, true, 1, image);
  }

  /** Starts Apache HDFS on the name directory itself, which it changes. */
  static BenchCluster apacheFrom(BenchSettings settings, Path image) throws Exception {
    return new BenchCluster(settings, false, 1, image);
  }

  static String storeUrl(BenchSettings settings, Path directory) throws IOException {
    return switch (settings.store()) {
      case "rocksdb" -> "rocksdb:" + directory.resolve("store");
      case "postgresql" -> PostgresServer.shared().newDatabase();
      default -> settings.store();
    };
  }

  String name() {
    return isVarve ? "Varve" : "Apache";
  }

  URI uri(int nameNode) {
    return URI.create("hdfs://" + ClusterLayout.HOST + ":" + layout.rpcAddress(nameNode).getPort());
  }

  DistributedFileSystem fs() {
    return clients.get(0);
  }

  /** The stock client's RPC proxy, on one of the connections. */
  ClientProtocol clientProtocol(int thread) {
    return clients.get(thread % CONNECTIONS).getClient().getNamenode();
  }

  SnapshotAdmin admin() throws IOException {
    return SnapshotAdmin.connect(fs());
  }

  double cpuSeconds() {
    return nameNodes.stream().mapToDouble(ChildJvm::cpuSeconds).sum();
  }

  String peakMemory() throws IOException {
    return nameNodes.get(0).peakMemory();
  }

  /** Runs a program with the cluster's configuration. Its output goes to {@link #log}. */
  ChildJvm run(List<String> options, String... mainClassAndArguments) throws IOException {
    return new ChildJvm(directory, log(), options, mainClassAndArguments);
  }

  Path log() {
    return settings.directory().resolve(directory.getFileName() + ".log");
  }

  /**
   * Stops the NameNodes, and returns the seconds from their start to the first answer. Apache saves
   * an image first.
   */
  double restart() throws Exception {
    if (!isVarve) {
      fs().setSafeMode(SafeModeAction.ENTER);
      fs().saveNamespace();
    }
    nameNodes.forEach(ChildJvm::stop);
    nameNodes.clear();
    double seconds =
        Samples.secondsFor(
            () -> {
              startNameNodes();
              await(() -> clientProtocol(0).getFileInfo("/") != null);
            });
    awaitWritable();
    return seconds;
  }

  /** Waits until Varve has no job left. */
  void awaitJobs() throws Exception {
    if (!isVarve) {
      return;
    }
    try (SnapshotAdmin admin = admin()) {
      await(
          () -> {
            RemoteIterator<JobStatus> jobs = admin.jobs();
            return !jobs.hasNext() || jobs.next().state() != JobStatus.State.RUNNING;
          });
    }
  }

  @Override
  public void close() throws IOException {
    for (DistributedFileSystem client : clients) {
      client.close();
    }
    dataNode.stop();
    nameNodes.forEach(ChildJvm::stop);
    MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
  }

  private void startNameNodes() throws IOException {
    List<String> options = new ArrayList<>(List.of("-Xms512m", "-Xmx512m"));
    options.addAll(settings.jvmOptions());
    for (int i = 0; i < layout.nameNodes(); i++) {
      nameNodes.add(
          isVarve
              ? run(
                  options,
                  VARVE,
                  "namenode",
                  "-D",
                  "dfs.ha.namenode.id=" + ClusterLayout.nameNodeId(i))
              : run(List.of("-Xms4g", "-Xmx4g"), APACHE));
    }
  }

  private void awaitWritable() throws Exception {
    for (DistributedFileSystem client : clients) {
      await(() -> client.getStatus().getRemaining() > 0 && !client.isInSafeMode());
    }
  }

  private void await(Callable<Boolean> condition) throws Exception {
    long deadline = System.nanoTime() + TimeUnit.MINUTES.toNanos(10);
    while (true) {
      try {
        if (condition.call()) {
          return;
        }
      } catch (IOException notUpYet) {
        nameNodes.forEach(ChildJvm::requireAlive);
      }
      checkState(System.nanoTime() - deadline < 0, "%s has not got there in ten minutes", name());
      Thread.sleep(20);
    }
  }

  private void writeConfiguration(Path nameDirectory) throws IOException {
    layout.settings().forEach(conf::set);
    if (isVarve) {
      conf.set(StoreFormatter.URL_KEY, storeUrl(settings, directory));
      conf.setInt(DatabaseSettings.CONNECTIONS_KEY, LoadGenerator.THREADS / layout.nameNodes());
    } else {
      layout.addresses().keySet().forEach(conf::unset);
      conf.set(FileSystem.FS_DEFAULT_NAME_KEY, uri(0).toString());
      conf.set(DFSConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY, ClusterLayout.HOST + ":0");
      conf.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, "file:" + nameDirectory);
    }
    conf.set("hadoop.tmp.dir", directory.toString());
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_KEY, MAX_DIRECTORY_ITEMS);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, 0);
    conf.setInt(CommonConfigurationKeysPublic.IPC_CLIENT_CONNECT_MAX_RETRIES_KEY, 0);
    conf.setInt(CommonConfigurationKeys.IPC_CLIENT_RPC_TIMEOUT_KEY, 0);
    // With the defaults, closing a file with data would often cost Apache's client 400 ms of sleep.
    conf.setInt("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", 2);
    conf.setInt("dfs.client.block.write.locateFollowingBlock.retries", 14);
    conf.set(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY, "file:" + layout.dataDirectory(0));
    conf.set(DFSConfigKeys.DFS_DATANODE_HOST_NAME_KEY, ClusterLayout.HOST);
    for (String server : List.of("address", "ipc.address", "http.address")) {
      conf.set("dfs.datanode." + server, ClusterLayout.HOST + ":0");
    }
    for (String file : List.of("core-site.xml", "hdfs-site.xml")) {
      try (OutputStream out = Files.newOutputStream(directory.resolve(file))) {
        conf.writeXml(out);
      }
    }
  }
}
