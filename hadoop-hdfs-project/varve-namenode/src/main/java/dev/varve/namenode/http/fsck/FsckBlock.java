package dev.varve.namenode.http.fsck;

import dev.varve.namenode.blocks.BlockInspector.BlockDetails;
import dev.varve.namenode.blocks.BlockInspector.ReplicaDetails;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.util.List;
import java.util.Set;

/**
 * A block's replicas as Apache's fsck counts them. Replicas that are still being transferred are
 * left out, and so are those on dead DataNodes that are not in maintenance.
 */
record FsckBlock(BlockDetails details, List<FsckReplica> replicas) {
  record FsckReplica(ReplicaDetails details, FsckReplicaStatus status) {}

  static FsckBlock of(BlockDetails block, Set<String> staleNodes) {
    return new FsckBlock(
        block,
        block.replicas().stream()
            .filter(replica -> replica.reachable() || replica.node().isInMaintenance())
            .filter(replica -> replica.state() != StoredReplicaState.INCOMING)
            .map(replica -> new FsckReplica(replica, statusOf(replica, staleNodes)))
            .toList());
  }

  int count(FsckReplicaStatus... statuses) {
    List<FsckReplicaStatus> wanted = List.of(statuses);
    return (int) replicas.stream().filter(replica -> wanted.contains(replica.status())).count();
  }

  int live() {
    return count(FsckReplicaStatus.LIVE, FsckReplicaStatus.ON_STALE_NODE);
  }

  /** The number of replicas that are neither corrupt nor excess. */
  int usable() {
    return replicas.size() - count(FsckReplicaStatus.CORRUPT, FsckReplicaStatus.EXCESS);
  }

  /**
   * Whether no usable replica is left. A block is not lost while a replica that is marked for
   * deletion, or one on a DataNode in maintenance, can still save it.
   */
  boolean isLost() {
    return details.missing() && usable() == 0;
  }

  boolean isCorrupt() {
    return isLost() && count(FsckReplicaStatus.CORRUPT) > 0;
  }

  private static FsckReplicaStatus statusOf(ReplicaDetails replica, Set<String> staleNodes) {
    if (replica.state() == StoredReplicaState.DOOMED) {
      return FsckReplicaStatus.EXCESS;
    }
    if (!replica.state().isCurrent()) {
      return FsckReplicaStatus.CORRUPT;
    }
    return switch (replica.node().getAdminState()) {
      case DECOMMISSION_INPROGRESS -> FsckReplicaStatus.DECOMMISSIONING;
      case DECOMMISSIONED -> FsckReplicaStatus.DECOMMISSIONED;
      case ENTERING_MAINTENANCE -> FsckReplicaStatus.ENTERING_MAINTENANCE;
      case IN_MAINTENANCE -> FsckReplicaStatus.IN_MAINTENANCE;
      case NORMAL ->
          staleNodes.contains(replica.node().getDatanodeUuid())
              ? FsckReplicaStatus.ON_STALE_NODE
              : FsckReplicaStatus.LIVE;
    };
  }
}
