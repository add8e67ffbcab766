package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.net.InetAddresses;
import java.io.IOException;
import java.net.InetAddress;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.server.blockmanagement.UnresolvedTopologyException;
import org.apache.hadoop.hdfs.server.common.IncorrectVersionException;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.util.VersionInfo;
import org.junit.Rule;
import org.junit.Test;

/** The settings by which a NameNode refuses a DataNode. */
public class RegistrationTest {
  /** Reserved for documentation. It is only named here: nothing looks it up or connects to it. */
  private static final String REMOTE = "192.0.2.7";

  private static final String HOST_NAME_CHECK =
      DFSConfigKeys.DFS_NAMENODE_DATANODE_REGISTRATION_IP_HOSTNAME_CHECK_KEY;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void aNewDataNodeNeedsAHostNameUnlessItIsOnThisMachine() throws IOException {
    cluster.conf.setBoolean(HOST_NAME_CHECK, true);
    cluster.start(0);

    assertThatThrownBy(() -> register(0, REMOTE, REMOTE))
        .isInstanceOf(DisallowedDatanodeException.class)
        .hasMessageContainingAll(REMOTE, HOST_NAME_CHECK);
    register(1, "worker.example", REMOTE);
    register(2, "127.0.0.1", "127.0.0.1");
    assertThat(registered()).map(DatanodeInfo::getHostName).containsOnly("host1", "host2");
  }

  @Test
  public void aDataNodeNeedsNoHostNameByDefaultOrOnceItIsKnown() throws IOException {
    cluster.conf.addResource("hdfs-default.xml");
    cluster.start(0);
    register(0, REMOTE, REMOTE);

    cluster.conf.setBoolean(HOST_NAME_CHECK, true);
    cluster.restartAll();
    register(0, REMOTE, REMOTE);
    assertThat(registered()).map(DatanodeInfo::getIpAddr).containsExactly(REMOTE);
  }

  @Test
  public void aDataNodeWithoutARackIsRefusedOnlyIfSoConfigured() throws IOException {
    cluster.conf.set(
        DFSConfigKeys.NET_TOPOLOGY_SCRIPT_FILE_NAME_KEY,
        cluster.stores.newDirectory().resolve("absent.sh").toString());
    cluster.conf.setBoolean(DFSConfigKeys.DFS_REJECT_UNRESOLVED_DN_TOPOLOGY_MAPPING_KEY, true);
    cluster.start(0);
    assertThatThrownBy(() -> register(0, "127.0.0.1", "127.0.0.1"))
        .isInstanceOf(UnresolvedTopologyException.class);
    assertThat(registered()).isEmpty();

    cluster.conf.setBoolean(DFSConfigKeys.DFS_REJECT_UNRESOLVED_DN_TOPOLOGY_MAPPING_KEY, false);
    cluster.restartAll();
    register(0, "127.0.0.1", "127.0.0.1");
    assertThat(registered()).map(DatanodeInfo::getNetworkLocation).containsExactly("/default-rack");
  }

  @Test
  public void aDataNodeWithARackIsLetInWhenOneIsRequired() throws IOException {
    cluster.conf.setBoolean(DFSConfigKeys.DFS_REJECT_UNRESOLVED_DN_TOPOLOGY_MAPPING_KEY, true);
    cluster.startOnRacks("/a");

    assertThat(registered()).map(DatanodeInfo::getNetworkLocation).containsExactly("/a");
  }

  @Test
  public void aDataNodeBelowTheMinimumVersionIsRefused() throws IOException {
    String key = DFSConfigKeys.DFS_NAMENODE_MIN_SUPPORTED_DATANODE_VERSION_KEY;
    cluster.conf.set(key, VersionInfo.getVersion());
    cluster.start(1);
    cluster.conf.set(key, "10.0.0");
    cluster.restartAll();

    assertThatThrownBy(() -> register(1, "127.0.0.1", "127.0.0.1"))
        .isInstanceOf(IncorrectVersionException.class);
    assertThat(registered()).map(DatanodeInfo::getHostName).containsExactly("host0");
  }

  /** Registers as if over RPC, from an address for which DNS has given this name. */
  private void register(int number, String name, String ip) throws IOException {
    InetAddress from = InetAddress.getByAddress(name, InetAddresses.forString(ip).getAddress());
    DatanodeProtocol nameNode = cluster.service().datanodeProtocol();
    Server.getCurCall()
        .set(
            new Server.Call(0, 0, null, null, RPC.RpcKind.RPC_PROTOCOL_BUFFER, new byte[0]) {
              @Override
              public InetAddress getHostInetAddress() {
                return from;
              }
            });
    try {
      nameNode.registerDatanode(
          new SimulatedDataNode(number, StorageType.DISK, nameNode.versionRequest()).id());
    } finally {
      Server.getCurCall().remove();
    }
  }

  private List<DatanodeInfo> registered() throws IOException {
    return Stream.of(cluster.service().adminCalls().getDatanodeReport(DatanodeReportType.ALL))
        .toList();
  }
}
