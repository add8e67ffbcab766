package dev.varve.namenode.blocks.datanodes;

import com.google.common.base.Ascii;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableListMultimap;
import com.google.common.collect.ImmutableSet;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * The ids of the DataNodes by rack and by host. It is immutable, and heartbeats do not outdate it,
 * so that placing a block need not look at every DataNode.
 */
final class ClusterTopology {
  private final ImmutableListMultimap<String, Long> inServiceByRack;
  private final ImmutableList<Long> inService;
  private final ImmutableListMultimap<String, Long> byHost;
  private final boolean severalRacks;

  ClusterTopology(Collection<DatanodeDescriptor> nodes) {
    ImmutableListMultimap.Builder<String, Long> racks = ImmutableListMultimap.builder();
    ImmutableListMultimap.Builder<String, Long> hosts = ImmutableListMultimap.builder();
    Set<String> expectedRacks = new HashSet<>();
    for (DatanodeDescriptor node : nodes) {
      DatanodeRow row = node.row();
      ImmutableSet.of(row.getIp(), row.getHost())
          .forEach(name -> hosts.put(Ascii.toLowerCase(name), node.id()));
      if (node.isLiveAndInService()) {
        racks.put(node.rack(), node.id());
      }
      if (row.getLiveness() != Liveness.DEAD && row.getDuty() == DatanodeAdminState.IN_SERVICE) {
        expectedRacks.add(node.rack());
      }
    }
    inServiceByRack = racks.build();
    inService = ImmutableList.copyOf(inServiceByRack.values());
    byHost = hosts.build();
    severalRacks = expectedRacks.size() > 1;
  }

  /** Whether a change of a DataNode's row outdates the topology. */
  static boolean isAffected(DatanodeRow before, DatanodeRow after) {
    return before.getLiveness() != after.getLiveness()
        || before.getDuty() != after.getDuty()
        || !before.getRack().equals(after.getRack())
        || !before.getIp().equals(after.getIp())
        || !before.getHost().equals(after.getHost());
  }

  /** The DataNodes that are live and in service. */
  List<Long> inService() {
    return inService;
  }

  List<Long> inServiceOn(String rack) {
    return inServiceByRack.get(rack);
  }

  /** How many racks have a DataNode that is live and in service. */
  int rackCount() {
    return inServiceByRack.keySet().size();
  }

  /** Unlike {@link #rackCount}, this counts the DataNodes that a cold start still waits for. */
  boolean hasSeveralRacks() {
    return severalRacks;
  }

  /** The DataNodes, in any state, on the machine with this IP address or host name. */
  List<Long> onHost(String machine) {
    return byHost.get(Ascii.toLowerCase(machine));
  }
}
