package dev.varve.namenode.blocks.datanodes;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.ListMultimap;
import java.io.IOException;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the include and exclude files say of each DataNode. */
public final class HostLists {
  private static final Logger LOG = LoggerFactory.getLogger(HostLists.class);

  /**
   * An entry, with its place in the file and the addresses that its host had when that was read.
   */
  private record ResolvedEntry(int position, HostsFileParser.Entry entry, Set<String> addresses) {}

  /** The entries of one file, indexed by host name and by address. */
  private static final class HostSet {
    private final List<ResolvedEntry> entries;
    private final ListMultimap<String, ResolvedEntry> byName = ArrayListMultimap.create();
    private final ListMultimap<String, ResolvedEntry> byAddress = ArrayListMultimap.create();

    HostSet(List<ResolvedEntry> entries) {
      this.entries = entries;
      for (ResolvedEntry resolved : entries) {
        byName.put(resolved.entry().host().toLowerCase(Locale.ROOT), resolved);
        resolved.addresses().forEach(address -> byAddress.put(address, resolved));
      }
    }

    Stream<ResolvedEntry> matching(DatanodeRowOrBuilder node) {
      return Stream.concat(
              byName.get(node.getHost().toLowerCase(Locale.ROOT)).stream(),
              byAddress.get(node.getIp()).stream())
          .filter(
              resolved ->
                  resolved.entry().port() == 0
                      || resolved.entry().port() == node.getTransferPort());
    }

    boolean contains(DatanodeRowOrBuilder node) {
      return matching(node).findAny().isPresent();
    }
  }

  private final HostSet included;
  private final HostSet excluded;

  private HostLists(List<ResolvedEntry> included, List<ResolvedEntry> excluded) {
    this.included = new HostSet(included);
    this.excluded = new HostSet(excluded);
  }

  /** Reads both files. An error names the file that is invalid. */
  public static HostLists read(Configuration conf) throws IOException {
    return new HostLists(
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS, "")),
        resolve(conf.getTrimmed(DFSConfigKeys.DFS_HOSTS_EXCLUDE, "")));
  }

  public boolean isIncluded(DatanodeRowOrBuilder node) {
    return included.entries.isEmpty() || included.contains(node);
  }

  /** Whether either file has an entry for the DataNode. */
  public boolean isListed(DatanodeRowOrBuilder node) {
    return included.contains(node) || excluded.contains(node);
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
        included
            .matching(node)
            .min(Comparator.comparing(ResolvedEntry::position))
            .map(ResolvedEntry::entry);
    AdminStates state = entry.map(HostsFileParser.Entry::state).orElse(AdminStates.NORMAL);
    long until = entry.map(HostsFileParser.Entry::maintenanceUntil).orElse(0L);
    node.setUpgradeDomain(entry.map(HostsFileParser.Entry::upgradeDomain).orElse(""))
        .clearMaintenanceUntil();
    if (state == AdminStates.IN_MAINTENANCE && until > date) {
      node.setMaintenanceUntil(until);
      if (node.getDuty() != DatanodeAdminState.IN_MAINTENANCE) {
        node.setDuty(DatanodeAdminState.ENTERING_MAINTENANCE);
      }
    } else if (state == AdminStates.DECOMMISSIONED || excluded.contains(node)) {
      if (node.getDuty() != DatanodeAdminState.DECOMMISSIONED) {
        node.setDuty(DatanodeAdminState.DECOMMISSIONING);
      }
    } else {
      node.setDuty(DatanodeAdminState.IN_SERVICE);
    }
  }

  /** The included hosts that match none of these DataNodes. DataNode reports list them as dead. */
  public List<DatanodeInfo> unregisteredHosts(Collection<DatanodeDescriptor> nodes) {
    Set<ResolvedEntry> registered =
        nodes.stream().flatMap(node -> included.matching(node.row())).collect(Collectors.toSet());
    return included.entries.stream()
        .filter(resolved -> !registered.contains(resolved))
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
      resolved.add(new ResolvedEntry(resolved.size(), entry, addresses));
    }
    return resolved;
  }
}
