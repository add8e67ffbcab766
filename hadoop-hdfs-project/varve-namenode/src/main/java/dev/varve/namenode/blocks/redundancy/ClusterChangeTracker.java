package dev.varve.namenode.blocks.redundancy;

import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Notices the changes in the cluster that are a reason to check the postponed blocks again. */
final class ClusterChangeTracker {
  /**
   * The due time for a block that is postponed outside its partition's NameNode, which knows other
   * changes and so checks the block once more.
   */
  static final long LONG_AGO = 0;

  private static final Duration MAX_POSTPONEMENT = Duration.ofMinutes(10);

  private record NodeState(
      long id,
      Liveness liveness,
      DatanodeAdminState adminState,
      boolean reported,
      boolean stale,
      long workingStorages) {}

  /** The partitions count too, since another NameNode may have left blocks postponed in them. */
  private record ClusterState(Set<NodeState> nodes, boolean safeMode, List<Integer> partitions) {}

  private final BlockContext context;
  private @Nullable ClusterState lastState;
  private long lastChange;

  ClusterChangeTracker(BlockContext context) {
    this.context = context;
  }

  /** The due time that puts a block at the end of the postponed queue. */
  synchronized long postponedAt() {
    return Math.max(context.clock().millis(), lastChange);
  }

  /** Looks for changes, and returns the due time below which postponed blocks are to be checked. */
  synchronized long recheckBefore(boolean safeMode, List<Integer> partitions) {
    Set<NodeState> nodes =
        context.nodes().all().stream().map(this::stateOf).collect(Collectors.toSet());
    ClusterState state = new ClusterState(nodes, safeMode, partitions);
    if (!state.equals(lastState)) {
      lastChange = postponedAt() + 1;
      lastState = state;
    }
    return Math.max(lastChange, context.clock().millis() - MAX_POSTPONEMENT.toMillis());
  }

  private NodeState stateOf(DatanodeDescriptor node) {
    return new NodeState(
        node.id(),
        node.row().getLiveness(),
        node.row().getDuty(),
        node.hasSentFullReport(),
        context.nodes().isStale(node),
        node.sumOverStorages(storageEntry -> 1));
  }
}
