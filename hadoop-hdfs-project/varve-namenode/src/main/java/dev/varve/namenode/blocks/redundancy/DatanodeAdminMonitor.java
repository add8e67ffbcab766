package dev.varve.namenode.blocks.redundancy;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.TooLargeException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeBlockWalk;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.ReplicaPosition;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Walks the blocks of each DataNode whose state has changed, and hands each block to {@link
 * RedundancyPlanner}. A DataNode that is decommissioning or entering maintenance is walked
 * repeatedly, and reaches its final admin state once no block depends on it.
 *
 * <p>Unlike Apache's monitor of decommissioning, it also walks DataNodes that have died, come back,
 * lost a storage or changed rack.
 */
final class DatanodeAdminMonitor {
  private static final Logger LOG = LoggerFactory.getLogger(DatanodeAdminMonitor.class);
  private static final int BATCH_SIZE = 200;
  private static final int MAX_BATCHES_PER_ROUND = 200;

  private final BlockContext context;
  private final Membership membership;
  private final RedundancyPlanner planner;

  DatanodeAdminMonitor(BlockContext context, Membership membership, RedundancyPlanner planner) {
    this.context = context;
    this.membership = membership;
    this.planner = planner;
  }

  void runRound(RedundancyPlanner.Round round) throws IOException {
    Deque<DatanodeDescriptor> waiting =
        new ArrayDeque<>(context.nodes().matching(node -> isDue(node, round)));
    for (int i = 0; i < MAX_BATCHES_PER_ROUND && !waiting.isEmpty(); i++) {
      DatanodeDescriptor node = walkBatch(waiting.remove(), round, BATCH_SIZE);
      if (isDue(node, round)) {
        waiting.add(node);
      }
    }
  }

  private static boolean isDue(DatanodeDescriptor node, RedundancyPlanner.Round round) {
    return node.row().hasWalk() && node.row().getWalk().getNotBefore() <= round.now();
  }

  /**
   * Processes the next batch of a DataNode's blocks. The position is saved in a separate
   * transaction, so that heartbeats never wait for a batch to release the DataNode's row. Repeating
   * a batch is harmless.
   */
  private DatanodeDescriptor walkBatch(
      DatanodeDescriptor node, RedundancyPlanner.Round round, int batch) throws IOException {
    DatanodeBlockWalk walk = node.row().getWalk();
    ReplicaPosition from =
        walk.getStarted()
            ? new ReplicaPosition(walk.getVolume(), walk.getBlock())
            : ReplicaPosition.startOf(0);
    List<ReplicaPosition> page =
        context.runner().read(tx -> BlockIndexes.replicasOn(tx, node.id(), from, batch));
    int dependentBlocks;
    try {
      dependentBlocks = context.runner().write(tx -> processBlocks(tx, node, page, round));
    } catch (TooLargeException e) {
      if (batch == 1) {
        throw e;
      }
      return walkBatch(node, round, batch / 2);
    }
    boolean finished = page.size() < batch;
    if (finished) {
      removeLostInvalidations(node.id());
    }
    DatanodeBlockWalk.Builder next =
        walk.toBuilder().setHolding(walk.getHolding() + dependentBlocks);
    context
        .nodes()
        .edit(
            node.id(),
            row -> {
              if (!row.getWalk().equals(walk)) {
                return;
              }
              if (finished) {
                finishWalk(node, row, next.getHolding(), round.now());
              } else {
                ReplicaPosition last = page.get(page.size() - 1);
                row.setWalk(
                    next.setStarted(true).setVolume(last.storageIndex()).setBlock(last.block()));
              }
            });
    return requireNonNull(context.nodes().cached(node.id()));
  }

  /** Returns how many of the blocks keep the DataNode from leaving service. */
  private int processBlocks(
      Transaction tx,
      DatanodeDescriptor node,
      List<ReplicaPosition> page,
      RedundancyPlanner.Round round)
      throws IOException {
    membership.fence(tx);
    ReconstructionThrottle noReconstruction =
        new ReconstructionThrottle(tx, context.settings().redundancy(), 0);
    int dependentBlocks = 0;
    for (BlockInfo block :
        context.blocks().lock(tx, Lists.transform(page, ReplicaPosition::block)).values()) {
      if (node.isLeavingService() && context.blocks().replicasOf(tx, block).dependsOn(node)) {
        dependentBlocks++;
      }
      planner.process(tx, block, round, noReconstruction);
    }
    return dependentBlocks;
  }

  private void finishWalk(
      DatanodeDescriptor node, DatanodeRow.Builder row, long dependentBlocks, long now) {
    if (!node.isLeavingService()) {
      row.clearWalk();
    } else if (dependentBlocks == 0
        && (node.hasSentFullReport() || row.getLiveness() == Liveness.DEAD)) {
      row.clearWalk()
          .setDuty(
              node.isInMaintenance()
                  ? DatanodeAdminState.IN_MAINTENANCE
                  : DatanodeAdminState.DECOMMISSIONED);
      LOG.info("No block depends on DataNode {} any more: it is {}", node, row.getDuty());
    } else {
      long pause = context.settings().redundancy().decommissionInterval().toMillis();
      row.setWalk(
          DatanodeBlockWalk.newBuilder()
              .setAskedIn(row.getWalk().getAskedIn())
              .setNotBefore(now + pause)
              .setHeld(dependentBlocks));
    }
  }

  /**
   * Removes the invalidations that a dead DataNode or a failed storage will never confirm. If it
   * comes back, its block report causes them to be added again.
   */
  private void removeLostInvalidations(long id) throws IOException {
    long after = Long.MIN_VALUE;
    while (true) {
      long from = after;
      NavigableMap<Long, InvalidationRow> page =
          context.runner().read(tx -> context.invalidateBlocks().list(tx, id, from, BATCH_SIZE));
      if (page.isEmpty()) {
        return;
      }
      context.runner().update(tx -> removeLostInPage(tx, id, page));
      after = page.lastKey();
    }
  }

  private void removeLostInPage(Transaction tx, long id, Map<Long, InvalidationRow> page)
      throws IOException {
    DatanodeDescriptor node = requireNonNull(context.nodes().lock(tx, id, LockMode.SHARED));
    Set<Long> lost = new HashSet<>();
    page.forEach(
        (block, invalidation) -> {
          if (node.row().getLiveness() == Liveness.DEAD
              || !node.hasWorkingStorage(invalidation.getVolume())) {
            lost.add(block);
          }
        });
    lost.removeAll(context.blocks().lock(tx, lost).keySet());
    context.invalidateBlocks().lock(tx, id, lost);
    for (long block : lost) {
      context.invalidateBlocks().remove(tx, id, block);
    }
  }
}
