package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.Closer;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import dev.varve.namenode.cluster.FakeMachineClock;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.embedded.ClusterLayout;
import dev.varve.namenode.embedded.EmbeddedCluster;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Path;
import java.security.PrivilegedExceptionAction;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * NameNodes and stock DataNodes in the test's process, on a fresh store of the kind that {@link
 * TestStores} picks. Closing it closes the clients that it handed out, and deletes its files.
 *
 * <pre>{@code
 * try (TestCluster cluster = TestCluster.builder().nameNodes(2).dataNodes(3).start()) {
 *   cluster.fs().mkdirs(new Path("/a"));
 * }
 * }</pre>
 */
public final class TestCluster extends EmbeddedCluster {
  private final TestStores stores;
  private final Configuration conf;
  private final boolean racked;
  private final String inheritedData;
  private final List<String> volumes;
  private final Closer clients = Closer.create();
  private final Map<Integer, FakeMachineClock> machines = new ConcurrentHashMap<>();
  private DistributedFileSystem shared;

  /** One NameNode and one DataNode, unless told otherwise. */
  public static final class Builder {
    private final Map<String, String> settings = new LinkedHashMap<>();
    private int nameNodes = 1;
    private int dataNodes = 1;
    private List<String> racks = List.of();
    private List<String> volumes = List.of();

    private Builder() {}

    public Builder nameNodes(int count) {
      nameNodes = count;
      return this;
    }

    /** The default replication is this count, or 3 if that is less. */
    public Builder dataNodes(int count) {
      dataNodes = count;
      return this;
    }

    /** One DataNode for each rack given, such as "/rack1". They are called host1, host2... */
    public Builder racks(String... rackOfEach) {
      racks = List.of(rackOfEach);
      return dataNodes(rackOfEach.length);
    }

    /** One DataNode for each list of storage types given, such as "DISK,ARCHIVE". */
    public Builder volumes(String... typesOfEach) {
      volumes = List.of(typesOfEach);
      return dataNodes(typesOfEach.length);
    }

    /** Uses this store, which is formatted if it is new and is not erased afterwards. */
    public Builder store(String url) {
      return set(StoreFormatter.URL_KEY, url);
    }

    /** A setting for nodes and clients alike. */
    public Builder set(String key, Object value) {
      settings.put(key, value.toString());
      return this;
    }

    /** Returns when the DataNodes are live and safe mode is off. */
    public TestCluster start() throws Exception {
      TestStores stores = new TestStores();
      Path directory = stores.newDirectory();
      ClusterLayout layout =
          new ClusterLayout(directory, TestPorts.forNameNodes(nameNodes), nameNodes, dataNodes);
      Configuration conf = new HdfsConfiguration();
      layout.settings().forEach(conf::set);
      conf.setLong(DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, 0);
      conf.setInt(DFSConfigKeys.DFS_DATANODE_SCAN_PERIOD_HOURS_KEY, -1);
      conf.setInt(DFSConfigKeys.DFS_DATANODE_HANDLER_COUNT_KEY, 3);
      if (!racks.isEmpty()) {
        NumberedHostMapping.place(conf, racks);
      }
      settings.forEach(conf::set);
      if (conf.get(StoreFormatter.URL_KEY) == null) {
        conf.set(StoreFormatter.URL_KEY, stores.newUrl());
      }
      TestCluster cluster = new TestCluster(layout, conf, stores, this);
      try {
        cluster.startNameNodes();
        cluster.startDataNodes();
        cluster.awaitReady();
        return cluster;
      } catch (Exception | AssertionError e) {
        cluster.close();
        throw e;
      }
    }
  }

  private TestCluster(
      ClusterLayout layout, Configuration conf, TestStores stores, Builder builder) {
    super(layout, conf);
    this.conf = conf;
    this.stores = stores;
    this.racked = !builder.racks.isEmpty();
    this.volumes = builder.volumes;
    this.inheritedData = builder.settings.get(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY);
  }

  public static Builder builder() {
    return new Builder();
  }

  /** A copy of the settings. Its default file system is the stock HA one, over all NameNodes. */
  public Configuration conf() {
    return new Configuration(conf);
  }

  /** Changes a setting for the nodes and clients that start from now on. */
  public void set(String key, Object value) {
    conf.set(key, value.toString());
  }

  /**
   * The address of one NameNode, as hdfs://HOST:PORT. Clients of it neither retry nor fail over.
   */
  public URI uri(int nameNode) {
    return URI.create(
        "hdfs://" + ClusterLayout.HOST + ":" + layout().rpcAddress(nameNode).getPort());
  }

  /** The superuser's HA client; always the same one. */
  public synchronized DistributedFileSystem fs() throws IOException {
    if (shared == null) {
      shared = newClient(FileSystem.getDefaultUri(conf), conf());
    }
    return shared;
  }

  /** A new client of one NameNode, as the superuser. */
  public DistributedFileSystem fs(int nameNode) throws IOException {
    return newClient(uri(nameNode), conf());
  }

  /** A new HA client of a user in the given groups. */
  public DistributedFileSystem fsAs(String user, String... groups) throws Exception {
    return as(user, List.of(groups), () -> newClient(FileSystem.getDefaultUri(conf), conf()));
  }

  public synchronized DistributedFileSystem newClient(URI uri, Configuration settings)
      throws IOException {
    return clients.register((DistributedFileSystem) FileSystem.newInstance(uri, settings));
  }

  /** Runs an action as a user, whom the NameNodes then know to be in the given groups. */
  public static <T> T as(String user, List<String> groups, PrivilegedExceptionAction<T> action)
      throws IOException, InterruptedException {
    return UserGroupInformation.createUserForTesting(user, groups.toArray(String[]::new))
        .doAs(action);
  }

  public Path replicaFile(int dataNode, ExtendedBlock block) throws IOException {
    return Path.of(dataNode(dataNode).getFSDataset().getBlockLocalPathInfo(block).getBlockPath());
  }

  /** Waits until the running DataNodes are live and safe mode is off. */
  public void awaitReady() throws Exception {
    Await.until("the DataNodes are up", this::areDataNodesUp);
    Await.until("safe mode is off", () -> !isInSafeMode());
  }

  /** Waits for the running jobs, and fails unless the store's invariants hold. Ends a test. */
  public void verify() throws IOException {
    try (SnapshotAdmin admin = SnapshotAdmin.connect(FileSystem.getDefaultUri(conf), conf())) {
      assertThat(admin.verify(status -> {}).problems()).as("what verify found").isEmpty();
    }
  }

  /** Closes the cluster whether or not it passes {@link #verify}. */
  public void verifyAndClose() throws IOException {
    try (this) {
      verify();
    }
  }

  /**
   * A port can outlive its server. Hadoop's listener closes it on a thread of its own, and a
   * process that a DataNode is spawning holds all of this JVM's sockets for a moment.
   */
  public void stopNameNodeAndFreeItsPort(int index) throws Exception {
    stopNameNode(index);
    Await.until(
        "the ports are free",
        () ->
            TestPorts.isFree(layout().rpcAddress(index))
                && TestPorts.isFree(layout().httpAddress(index)));
  }

  public void restartNameNode(int index) throws Exception {
    stopNameNodeAndFreeItsPort(index);
    startNameNode(index);
    awaitReady();
  }

  /** The clocks of a NameNode's machine, which are right until a test sets them. */
  @Override
  public FakeMachineClock machineClock(int nameNode) {
    return machines.computeIfAbsent(nameNode, unused -> new FakeMachineClock());
  }

  @Override
  protected Configuration dataNodeConf(int index) {
    Configuration own = super.dataNodeConf(index);
    if (index < volumes.size()) {
      String directory = own.get(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY);
      own.set(
          DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY,
          volumes
              .get(index)
              .replaceAll("\\w+", "[$0]" + Matcher.quoteReplacement(directory) + "/$0"));
    }
    if (index == 0 && inheritedData != null) {
      own.set(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY, inheritedData);
    }
    if (racked) {
      own.set(DFSConfigKeys.DFS_DATANODE_HOST_NAME_KEY, NumberedHostMapping.name(index));
    }
    return own;
  }

  @Override
  public void close() throws IOException {
    try (stores) {
      // A client that was left with an open file may fail to close, which is no news here.
      IOUtils.closeStream(clients);
      // Stock tools share a cached client, which would lead the next cluster's to these ports.
      IOUtils.closeStream(FileSystem.get(URI.create("hdfs://" + ClusterLayout.NAMESERVICE), conf));
      super.close();
    }
  }
}
