package dev.varve.namenode.blocks.redundancy;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.StorageEntry;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import java.util.Comparator;
import java.util.Set;
import java.util.stream.Collectors;

/** Limits the walks of DataNodes that are leaving service: how many at a time, and how fast. */
final class DecommissionThrottle {
  private final BlockContext context;
  private final BlockSettings.Decommission settings;
  private final WorkShare share;
  private long intervalEnd;
  private int remaining;

  DecommissionThrottle(BlockContext context, WorkShare share) {
    this.context = context;
    this.settings = context.settings().decommission();
    this.share = share;
  }

  /** Whether the DataNode's walk can wait. One that may find lost replicas cannot. */
  static boolean appliesTo(DatanodeDescriptor node) {
    boolean hasLostReplicas =
        node.row().getLiveness() == Liveness.DEAD
            || node.row().getVolumesList().stream().anyMatch(StorageEntry::getFailed);
    return node.isLeavingService() && (node.row().getWalk().getCounting() || !hasLostReplicas);
  }

  /**
   * The leaving DataNodes that may be walked now: live ones first, in the order in which they
   * began.
   */
  Set<Long> admittedNodes() {
    long now = context.clock().millis();
    if (now >= intervalEnd) {
      intervalEnd = now + settings.interval().toMillis();
      remaining = share.partOf(settings.blocksPerInterval());
    }
    return context.nodes().matching(DatanodeDescriptor::isLeavingService).stream()
        .sorted(
            Comparator.comparing((DatanodeDescriptor node) -> !node.isLive())
                .thenComparingLong(node -> node.row().getWalk().getAskedIn())
                .thenComparingLong(DatanodeDescriptor::id))
        .limit(remaining > 0 ? settings.maxTrackedNodes() : 0)
        .map(DatanodeDescriptor::id)
        .collect(Collectors.toSet());
  }

  /** How many of that many replicas may still be visited in this interval. */
  int limit(int replicas) {
    return Math.min(replicas, remaining);
  }

  void recordVisited(int replicas) {
    remaining -= replicas;
  }
}
