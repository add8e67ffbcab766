package dev.varve.namenode.blocks.datanodes;

import com.google.common.collect.Iterables;
import java.io.IOException;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the include and exclude files say of each DataNode. */
public final class HostLists {
  private static final Logger LOG = LoggerFactory.getLogger(HostLists.class);

  /** An entry, with the addresses that its host had when the file was read. */
  private record Listed(HostsFile.Entry entry, Set<String> addresses) {
    boolean names(NodeRowOrBuilder node) {
      return (entry.port() == 0 || entry.port() == node.getTransferPort())
          && (addresses.contains(node.getIp()) || entry.host().equalsIgnoreCase(node.getHost()));
    }
  }

  private final List<Listed> included;
  private final List<Listed> excluded;

  private HostLists(List<Listed> included, List<Listed> excluded) {
    this.included = included;
    this.excluded = excluded;
  }

  /** Reads both files. An error names the file that is invalid. */
  public static HostLists read(Configuration conf) throws IOException {
    return new HostLists(
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS, "")),
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS_EXCLUDE, "")));
  }

  public boolean admits(NodeRowOrBuilder node) {
    return included.isEmpty() || included.stream().anyMatch(listed -> listed.names(node));
  }

  /**
   * Starts or ends the DataNode's decommissioning or maintenance as the files say. A DataNode that
   * the include file omits is marked dead and retired.
   */
  public void applyTo(NodeRow.Builder node, long date) {
    if (!admits(node)) {
      node.setRetired(true).setLiveness(Liveness.DEAD);
      return;
    }
    Optional<HostsFile.Entry> entry =
        included.stream().filter(listed -> listed.names(node)).map(Listed::entry).findFirst();
    AdminStates state = entry.map(HostsFile.Entry::state).orElse(AdminStates.NORMAL);
    long until = entry.map(HostsFile.Entry::maintenanceUntil).orElse(0L);
    node.setUpgradeDomain(entry.map(HostsFile.Entry::domain).orElse("")).clearMaintenanceUntil();
    if (state == AdminStates.IN_MAINTENANCE && until > date) {
      node.setMaintenanceUntil(until);
      if (node.getDuty() != Duty.IN_MAINTENANCE) {
        node.setDuty(Duty.ENTERING_MAINTENANCE);
      }
    } else if (state == AdminStates.DECOMMISSIONED
        || excluded.stream().anyMatch(listed -> listed.names(node))) {
      if (node.getDuty() != Duty.DECOMMISSIONED) {
        node.setDuty(Duty.DECOMMISSIONING);
      }
    } else {
      node.setDuty(Duty.IN_SERVICE);
    }
  }

  /** The included hosts that match none of these DataNodes. DataNode reports list them as dead. */
  public List<DatanodeInfo> absentFrom(Collection<KnownNode> nodes) {
    return included.stream()
        .filter(listed -> nodes.stream().noneMatch(node -> listed.names(node.row())))
        .map(
            listed ->
                new DatanodeInfo.DatanodeInfoBuilder()
                    .setIpAddr(Iterables.getFirst(listed.addresses(), listed.entry().host()))
                    .setHostName(listed.entry().host())
                    .setDatanodeUuid("")
                    .setXferPort(
                        listed.entry().port() == 0
                            ? DFSConfigKeys.DFS_DATANODE_DEFAULT_PORT
                            : listed.entry().port())
                    .build())
        .toList();
  }

  private static List<Listed> resolve(String file) throws IOException {
    List<Listed> listed = new ArrayList<>();
    for (HostsFile.Entry entry : HostsFile.read(file)) {
      Set<String> addresses = new LinkedHashSet<>();
      try {
        for (InetAddress address : InetAddress.getAllByName(entry.host())) {
          addresses.add(address.getHostAddress());
        }
      } catch (UnknownHostException e) {
        LOG.warn(
            "The host {} in {} has no address, so only its name is matched", entry.host(), file);
      }
      listed.add(new Listed(entry, addresses));
    }
    return listed;
  }
}
