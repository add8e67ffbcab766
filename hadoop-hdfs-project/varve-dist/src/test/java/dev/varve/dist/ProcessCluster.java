package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import com.google.common.io.Closer;
import dev.varve.dal.Await;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestPorts;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.Closeable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.io.OutputStream;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.PrivilegedExceptionAction;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.StandbyException;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;

/** NameNodes and DataNodes as processes of their own, set up as docs/operations.md has it. */
final class ProcessCluster implements Closeable {
  private static final Duration LEASE = Duration.ofSeconds(4);

  private final Terminal terminal;
  private final ClusterLayout layout;
  private final Configuration conf = new HdfsConfiguration();
  private final Map<Integer, ChildProcess> nameNodes = new HashMap<>();
  private final Map<Integer, ChildProcess> dataNodes = new HashMap<>();
  private final Closer clients = Closer.create();
  private final String storeUrl;
  private TransactionRunner observer;

  ProcessCluster(Terminal terminal, String storeUrl, int nameNodeCount, int dataNodeCount)
      throws Exception {
    this(terminal, storeUrl, nameNodeCount, dataNodeCount, Map.of());
  }

  /** Formats the store, and starts the processes in the terminal, which ends them. */
  ProcessCluster(
      Terminal terminal,
      String storeUrl,
      int nameNodeCount,
      int dataNodeCount,
      Map<String, String> settings)
      throws Exception {
    this.terminal = terminal;
    this.storeUrl = storeUrl;
    layout =
        new ClusterLayout(
            terminal.home(), TestPorts.forNameNodes(nameNodeCount), nameNodeCount, dataNodeCount);
    writeSettings(settings);
    terminal.hdfs("namenode", "-format").succeeds();
    for (int i = 0; i < nameNodeCount; i++) {
      launchNameNode(i);
    }
    for (int i = 0; i < dataNodeCount; i++) {
      launchDataNode(i);
    }
    awaitAllLive();
  }

  /** Waits until every NameNode serves, and counts every DataNode as live. */
  void awaitAllLive() throws Exception {
    for (int i = 0; i < size(); i++) {
      awaitNameNode(i);
    }
  }

  int size() {
    return layout.nameNodes();
  }

  ChildProcess nameNode(int index) {
    return nameNodes.get(index);
  }

  ChildProcess dataNode(int index) {
    return dataNodes.get(index);
  }

  /** Where each DataNode keeps its replicas. */
  List<Path> dataDirectories() {
    return IntStream.range(0, layout.dataNodes()).mapToObj(layout::dataDirectory).toList();
  }

  /** Starts a DataNode, without waiting for it. */
  void launchDataNode(int index) throws Exception {
    dataNodes.put(
        index,
        terminal.hdfs(
            "datanode", "-D", "dfs.datanode.data.dir=file:" + layout.dataDirectory(index)));
  }

  /** Starts a NameNode that has been stopped. */
  void startNameNode(int index) throws Exception {
    launchNameNode(index);
    awaitNameNode(index);
  }

  /** The NameNodes that the store counts as alive. */
  List<Integer> members() throws IOException {
    return observer().read(StoreMembership::members).stream().map(this::indexOf).toList();
  }

  /** The NameNode that leads, once one does. */
  int leader() throws Exception {
    List<Integer> leaders = new ArrayList<>();
    Await.until(
        "a NameNode leads",
        () ->
            leaders.addAll(
                observer().read(StoreMembership::members).stream()
                    .filter(StoreMembership.Member::isLeader)
                    .map(this::indexOf)
                    .toList()));
    return Iterables.getOnlyElement(leaders);
  }

  /** Waits until a NameNode accepts writes again after its NameNode lease has expired. */
  void awaitRecovery(int index) throws Exception {
    DistributedFileSystem fs = direct(index);
    awaitServed(
        "the NameNode takes changes",
        () -> {
          fs.setTimes(new org.apache.hadoop.fs.Path("/"), System.currentTimeMillis(), -1);
          return true;
        });
  }

  /** A new client of one NameNode, which neither retries nor fails over. */
  DistributedFileSystem direct(int index) throws IOException {
    return client(URI.create("hdfs://" + address(index)), conf);
  }

  /** The same, but it gives up on a call soon after the NameNode's lease would have ended. */
  DistributedFileSystem impatient(int index) throws IOException {
    return client(URI.create("hdfs://" + address(index)), shortTimeoutConf());
  }

  /**
   * A new, impatient stock HA client, which starts at the given NameNode and fails over to the
   * next.
   */
  DistributedFileSystem startingAt(int index) throws IOException {
    return startingAt(index, Map.of());
  }

  DistributedFileSystem startingAt(int index, Map<String, String> settings) throws IOException {
    Configuration own = shortTimeoutConf();
    settings.forEach(own::set);
    own.setBoolean(HdfsClientConfigKeys.Failover.RANDOM_ORDER, false);
    own.setStrings(
        "dfs.ha.namenodes." + ClusterLayout.NAMESERVICE,
        IntStream.range(index, index + size())
            .mapToObj(i -> ClusterLayout.nameNodeId(i % size()))
            .toArray(String[]::new));
    return client(FileSystem.getDefaultUri(own), own);
  }

  void verify() throws Exception {
    terminal.hdfs("dfsadmin", "-verify").succeeds();
  }

  @Override
  public void close() throws IOException {
    clients.close();
  }

  private void writeSettings(Map<String, String> settings) throws IOException {
    Configuration site = new Configuration(false);
    layout.settings().forEach(site::set);
    site.set(StoreFormatter.URL_KEY, storeUrl);
    site.set("dfs.varve.namenode.lease", LEASE.toSeconds() + "s");
    site.set("dfs.varve.store.postgresql.stall.timeout", "3s");
    site.setInt("dfs.varve.store.connections", 12);

    site.set("dfs.namenode.fs-limits.min-block-size", "0");
    site.set("dfs.datanode.hostname", ClusterLayout.HOST);
    for (String server : List.of("address", "ipc.address", "http.address")) {
      site.set("dfs.datanode." + server, ClusterLayout.HOST + ":0");
    }
    settings.forEach(site::set);
    conf.addResource(site);
    // Idle connections stay open, so that what a client finds after a restart is not down to
    // timing.
    conf.setInt(CommonConfigurationKeys.IPC_CLIENT_CONNECTION_MAXIDLETIME_KEY, 600_000);
    Path directory = Files.createDirectory(terminal.home().resolve("etc"));
    try (OutputStream file = Files.newOutputStream(directory.resolve("core-site.xml"))) {
      site.writeXml(file);
    }
    Files.copy(directory.resolve("core-site.xml"), directory.resolve("hdfs-site.xml"));
    terminal.export("HADOOP_CONF_DIR", directory);
  }

  /** Starts a NameNode, without waiting for it. */
  void launchNameNode(int index) throws Exception {
    nameNodes.put(
        index,
        terminal.hdfs("namenode", "-D", "dfs.ha.namenode.id=" + ClusterLayout.nameNodeId(index)));
  }

  private void awaitNameNode(int index) throws Exception {
    nameNode(index).awaitReady();
    DistributedFileSystem fs = direct(index);
    // A DataNode that was killed counts as live for a while, so require a new heartbeat from each.
    long since = System.currentTimeMillis();
    awaitServed(
        "the DataNodes are live and safe mode is off",
        () ->
            Stream.of(fs.getDataNodeStats(HdfsConstants.DatanodeReportType.LIVE))
                        .filter(node -> node.getCapacity() > 0 && node.getLastUpdate() >= since)
                        .count()
                    == layout.dataNodes()
                && !fs.isInSafeMode());
  }

  /** Opened only on demand, since an embedded store admits one process. */
  private TransactionRunner observer() throws IOException {
    if (observer == null) {
      observer = new TransactionRunner(clients.register(StoreFactory.open(storeUrl, conf)));
    }
    return observer;
  }

  private Configuration shortTimeoutConf() {
    Configuration own = new Configuration(conf);
    own.setLong(CommonConfigurationKeys.IPC_CLIENT_RPC_TIMEOUT_KEY, 2 * LEASE.toMillis());
    return own;
  }

  /** Waits for a condition, and tolerates the exceptions on which a stock client retries. */
  private static void awaitServed(String what, Callable<Boolean> condition) throws Exception {
    Await.until(
        what,
        () -> {
          try {
            return condition.call();
          } catch (RemoteException e) {
            assertThat(e.getClassName())
                .isIn(StandbyException.class.getName(), RetriableException.class.getName());
            return false;
          }
        });
  }

  /**
   * Hadoop shares a connection among the clients of one user object, and notices that the server
   * has closed it only when the next call fails. A new user object keeps a new client from
   * inheriting a connection to a NameNode that has been restarted since.
   */
  private DistributedFileSystem client(URI uri, Configuration settings) throws IOException {
    UserGroupInformation user =
        UserGroupInformation.createRemoteUser(UserGroupInformation.getCurrentUser().getUserName());
    PrivilegedExceptionAction<FileSystem> open = () -> FileSystem.newInstance(uri, settings);
    try {
      return clients.register((DistributedFileSystem) user.doAs(open));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while connecting to " + uri);
    }
  }

  private String address(int index) {
    return ClusterLayout.HOST + ":" + layout.rpcAddress(index).getPort();
  }

  private int indexOf(StoreMembership.Member member) {
    return NetUtils.createSocketAddr(member.address()).getPort() - layout.port();
  }
}
