package dev.varve.namenode.blocks.datanodes;

import com.google.common.base.Strings;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.net.InetAddress;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.server.common.IncorrectVersionException;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.util.VersionUtil;

/** Refuses a DataNode whose software is too old, or whose address has no name. */
final class RegistrationChecks {
  private final BlockSettings.Registration settings;
  private final DatanodeTable nodes;

  RegistrationChecks(BlockSettings.Registration settings, DatanodeTable nodes) {
    this.settings = settings;
    this.nodes = nodes;
  }

  /** May wait for DNS, so it is called outside any transaction. */
  void check(DatanodeRegistration node) throws IOException {
    String version = Strings.nullToEmpty(node.getSoftwareVersion());
    if (VersionUtil.compareVersions(version, settings.minVersion()) < 0) {
      throw new IncorrectVersionException(settings.minVersion(), version, "DataNode", "NameNode");
    }
    InetAddress remote = Server.getRemoteIp();
    // A refused DataNode shuts down. One that the store knows may hold replicas, which neither an
    // upgrade from a release without this check nor an outage of DNS may put out of reach.
    if (settings.needsHostName()
        && remote != null
        && nodes.fetch(DatanodeDescriptor.idOf(node)) == null
        && !NetUtils.isLocalAddress(remote)
        && remote.getHostName().equals(remote.getHostAddress())) {
      throw new DisallowedDatanodeException(
          node,
          "its address %s has no host name, which %s requires"
              .formatted(
                  remote.getHostAddress(),
                  DFSConfigKeys.DFS_NAMENODE_DATANODE_REGISTRATION_IP_HOSTNAME_CHECK_KEY));
    }
  }
}
