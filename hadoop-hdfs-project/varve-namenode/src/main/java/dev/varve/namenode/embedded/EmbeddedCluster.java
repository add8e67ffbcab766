package dev.varve.namenode.embedded;

import static java.util.Objects.requireNonNull;

import com.google.common.io.Closer;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.namenode.NameNode;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.cluster.MachineClock;
import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/**
 * NameNodes and Apache DataNodes in this process, like a {@code MiniDFSCluster}. Each can be
 * stopped and started.
 */
@InterfaceAudience.Private
public class EmbeddedCluster implements Closeable {
  private final ClusterLayout layout;
  private final Configuration conf;
  private final Map<Integer, NameNode> nameNodes = new ConcurrentSkipListMap<>();
  private final Map<Integer, DataNode> dataNodes = new ConcurrentSkipListMap<>();

  /** Starts nothing yet. {@code conf} must hold the layout's settings and the store's URL. */
  public EmbeddedCluster(ClusterLayout layout, Configuration conf) {
    this.layout = layout;
    this.conf = conf;
    // Lets several servers in one JVM register metrics under the same names.
    DefaultMetricsSystem.setMiniClusterMode(true);
  }

  public ClusterLayout layout() {
    return layout;
  }

  /** Formats the store if it is new, and starts the layout's NameNodes. */
  public void startNameNodes() throws IOException {
    StoreFormatter.formatIfNew(nameNodeConf(0));
    for (int i = 0; i < layout.nameNodes(); i++) {
      startNameNode(i);
    }
  }

  public void startDataNodes() throws IOException {
    for (int i = 0; i < layout.dataNodes(); i++) {
      startDataNode(i);
    }
  }

  public NameNode nameNode(int index) {
    return requireNonNull(nameNodes.get(index), "that NameNode is not running");
  }

  public DataNode dataNode(int index) {
    return requireNonNull(dataNodes.get(index), "that DataNode is not running");
  }

  public void startNameNode(int index) throws IOException {
    nameNodes.put(index, NameNode.start(nameNodeConf(index), machineClock(index)));
  }

  public void stopNameNode(int index) throws IOException {
    NameNode nameNode = nameNode(index);
    nameNodes.remove(index);
    nameNode.close();
  }

  /**
   * Starts a DataNode, with any replicas from its last run. An index beyond the layout's count adds
   * a new DataNode.
   */
  public void startDataNode(int index) throws IOException {
    dataNodes.put(index, DataNode.createDataNode(null, dataNodeConf(index)));
  }

  public void stopDataNode(int index) {
    DataNode dataNode = dataNode(index);
    dataNodes.remove(index);
    dataNode.shutdown();
  }

  /** Whether every running DataNode has an owner, and is live to every running NameNode. */
  public boolean areDataNodesUp() throws IOException {
    if (!dataNodes.values().stream().allMatch(node -> node.isDatanodeFullyStarted(true))) {
      return false;
    }
    List<String> running =
        dataNodes.values().stream().map(node -> node.getDatanodeId().getXferAddr()).toList();
    for (NameNode nameNode : nameNodes.values()) {
      Set<String> live =
          Stream.of(nameNode.clientProtocol().getDatanodeReport(DatanodeReportType.LIVE))
              .filter(node -> node.getCapacity() > 0)
              .map(DatanodeInfo::getXferAddr)
              .collect(Collectors.toSet());
      if (!live.containsAll(running)) {
        return false;
      }
    }
    return true;
  }

  public boolean isInSafeMode() throws IOException {
    for (NameNode nameNode : nameNodes.values()) {
      if (nameNode.clientProtocol().setSafeMode(SafeModeAction.SAFEMODE_GET, false)) {
        return true;
      }
    }
    return false;
  }

  @Override
  public void close() throws IOException {
    // A DataNode sleeps through most of its shutdown, so stop them in parallel.
    List<Thread> stopping =
        dataNodes.keySet().stream().map(index -> new Thread(() -> stopDataNode(index))).toList();
    stopping.forEach(Thread::start);
    stopping.forEach(Uninterruptibles::joinUninterruptibly);
    try (Closer closer = Closer.create()) {
      nameNodes.values().forEach(closer::register);
      nameNodes.clear();
    }
  }

  private Configuration nameNodeConf(int index) {
    Configuration nodeConf = new Configuration(conf);
    nodeConf.set(DFSConfigKeys.DFS_HA_NAMENODE_ID_KEY, ClusterLayout.nameNodeId(index));
    return nodeConf;
  }

  /** The machine clocks that a NameNode reads. Tests override this to skew them. */
  protected MachineClock machineClock(int nameNode) {
    return MachineClock.SYSTEM;
  }

  protected Configuration dataNodeConf(int index) {
    Configuration nodeConf = new HdfsConfiguration(conf);
    // The URL may hold a password, and a DataNode serves its configuration over HTTP.
    nodeConf.unset(StoreFormatter.URL_KEY);
    // Hadoop splits this setting at commas, and takes a URI's path without decoding it.
    String directory = layout.dataDirectory(index).toAbsolutePath().toString();
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY, "file:" + directory);
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_HOST_NAME_KEY, ClusterLayout.HOST);
    String anyPort = ClusterLayout.HOST + ":0";
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_ADDRESS_KEY, anyPort);
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_IPC_ADDRESS_KEY, anyPort);
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_HTTP_ADDRESS_KEY, anyPort);
    nodeConf.set(DFSConfigKeys.DFS_DATANODE_HTTPS_ADDRESS_KEY, anyPort);
    return nodeConf;
  }
}
