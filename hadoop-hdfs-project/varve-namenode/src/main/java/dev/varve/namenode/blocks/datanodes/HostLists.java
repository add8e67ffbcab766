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
  private record ResolvedEntry(HostsFileParser.Entry entry, Set<String> addresses) {
    boolean matches(DatanodeRowOrBuilder node) {
      return (entry.port() == 0 || entry.port() == node.getTransferPort())
          && (addresses.contains(node.getIp()) || entry.host().equalsIgnoreCase(node.getHost()));
    }
  }

  private final List<ResolvedEntry> included;
  private final List<ResolvedEntry> excluded;

  private HostLists(List<ResolvedEntry> included, List<ResolvedEntry> excluded) {
    this.included = included;
    this.excluded = excluded;
  }

  /** Reads both files. An error names the file that is invalid. */
  public static HostLists read(Configuration conf) throws IOException {
    return new HostLists(
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS, "")),
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS_EXCLUDE, "")));
  }

  public boolean isIncluded(DatanodeRowOrBuilder node) {
    return included.isEmpty() || included.stream().anyMatch(resolved -> resolved.matches(node));
  }

  /**
   * Starts or ends the DataNode's decommissioning or maintenance as the files say. A DataNode that
   * the include file omits is marked dead and retired.
   */
  public void applyTo(DatanodeRow.Builder node, long date) {
    if (!isIncluded(node)) {
      node.setRetired(true).setLiveness(Liveness.DEAD);
      return;
    }
    Optional<HostsFileParser.Entry> entry =
        included.stream()
            .filter(resolved -> resolved.matches(node))
            .map(ResolvedEntry::entry)
            .findFirst();
    AdminStates state = entry.map(HostsFileParser.Entry::state).orElse(AdminStates.NORMAL);
    long until = entry.map(HostsFileParser.Entry::maintenanceUntil).orElse(0L);
    node.setUpgradeDomain(entry.map(HostsFileParser.Entry::upgradeDomain).orElse(""))
        .clearMaintenanceUntil();
    if (state == AdminStates.IN_MAINTENANCE && until > date) {
      node.setMaintenanceUntil(until);
      if (node.getDuty() != DatanodeAdminState.IN_MAINTENANCE) {
        node.setDuty(DatanodeAdminState.ENTERING_MAINTENANCE);
      }
    } else if (state == AdminStates.DECOMMISSIONED
        || excluded.stream().anyMatch(resolved -> resolved.matches(node))) {
      if (node.getDuty() != DatanodeAdminState.DECOMMISSIONED) {
        node.setDuty(DatanodeAdminState.DECOMMISSIONING);
      }
    } else {
      node.setDuty(DatanodeAdminState.IN_SERVICE);
    }
  }

  /** The included hosts that match none of these DataNodes. DataNode reports list them as dead. */
  public List<DatanodeInfo> unregisteredHosts(Collection<DatanodeDescriptor> nodes) {
    return included.stream()
        .filter(resolved -> nodes.stream().noneMatch(node -> resolved.matches(node.row())))
        .map(
            resolved ->
                new DatanodeInfo.DatanodeInfoBuilder()
                    .setIpAddr(Iterables.getFirst(resolved.addresses(), resolved.entry().host()))
                    .setHostName(resolved.entry().host())
                    .setDatanodeUuid("")
                    .setXferPort(
                        resolved.entry().port() == 0
                            ? DFSConfigKeys.DFS_DATANODE_DEFAULT_PORT
                            : resolved.entry().port())
                    .build())
        .toList();
  }

  private static List<ResolvedEntry> resolve(String file) throws IOException {
    List<ResolvedEntry> resolved = new ArrayList<>();
    for (HostsFileParser.Entry entry : HostsFileParser.read(file)) {
      Set<String> addresses = new LinkedHashSet<>();
      try {
        for (InetAddress address : InetAddress.getAllByName(entry.host())) {
          addresses.add(address.getHostAddress());
        }
      } catch (UnknownHostException e) {
        LOG.warn(
            "The host {} in {} has no address, so only its name is matched", entry.host(), file);
      }
      resolved.add(new ResolvedEntry(entry, addresses));
    }
    return resolved;
  }
}
