package dev.varve.namenode.http.fsck;

import dev.varve.namenode.blocks.BlockInspector.Details;
import dev.varve.namenode.blocks.BlockInspector.Replica;
import dev.varve.namenode.blocks.records.ReplicaState;
import java.util.List;
import java.util.Set;

/**
 * A block's replicas as Apache's fsck counts them. Replicas that are still being transferred are
 * left out, and so are those on dead DataNodes that are not in maintenance.
 */
record Replicas(Details block, List<Rated> all) {
  record Rated(Replica replica, Standing standing) {}

  static Replicas of(Details block, Set<String> staleNodes) {
    return new Replicas(
        block,
        block.replicas().stream()
            .filter(replica -> replica.reachable() || replica.node().isInMaintenance())
            .filter(replica -> replica.state() != ReplicaState.INCOMING)
            .map(replica -> new Rated(replica, rate(replica, staleNodes)))
            .toList());
  }

  int count(Standing... standings) {
    List<Standing> wanted = List.of(standings);
    return (int) all.stream().filter(rated -> wanted.contains(rated.standing())).count();
  }

  int live() {
    return count(Standing.LIVE, Standing.ON_STALE_NODE);
  }

  /** The number of replicas that are neither corrupt nor excess. */
  int sound() {
    return all.size() - count(Standing.CORRUPT, Standing.EXCESS);
  }

  /**
   * Whether no usable replica is left. A block is not lost while a replica that is marked for
   * deletion, or one on a DataNode in maintenance, can still save it.
   */
  boolean isLost() {
    return block.missing() && sound() == 0;
  }

  boolean isCorrupt() {
    return isLost() && count(Standing.CORRUPT) > 0;
  }

  private static Standing rate(Replica replica, Set<String> staleNodes) {
    if (replica.state() == ReplicaState.DOOMED) {
      return Standing.EXCESS;
    }
    if (!replica.state().isCurrent()) {
      return Standing.CORRUPT;
    }
    return switch (replica.node().getAdminState()) {
      case DECOMMISSION_INPROGRESS -> Standing.DECOMMISSIONING;
      case DECOMMISSIONED -> Standing.DECOMMISSIONED;
      case ENTERING_MAINTENANCE -> Standing.ENTERING_MAINTENANCE;
      case IN_MAINTENANCE -> Standing.IN_MAINTENANCE;
      case NORMAL ->
          staleNodes.contains(replica.node().getDatanodeUuid())
              ? Standing.ON_STALE_NODE
              : Standing.LIVE;
    };
  }
}
