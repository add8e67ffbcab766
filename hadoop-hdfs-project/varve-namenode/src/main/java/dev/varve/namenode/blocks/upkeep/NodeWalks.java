package dev.varve.namenode.blocks.upkeep;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.TooLargeException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Duty;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.NodeRow;
import dev.varve.namenode.blocks.datanodes.NodeWalk;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockIndexes.Position;
import dev.varve.namenode.blocks.records.DeletionRow;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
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
 * Repair}. A DataNode that is decommissioning or entering maintenance is walked repeatedly, and
 * reaches its final admin state once no block depends on it.
 *
 * <p>Unlike Apache's monitor of decommissioning, it also walks DataNodes that have died, come back,
 * lost a storage or changed rack.
 */
final class NodeWalks {
  private static final Logger LOG = LoggerFactory.getLogger(NodeWalks.class);
  private static final int BATCH = 200;
  private static final int BATCHES_PER_TURN = 200;

  private final Records records;
  private final Membership membership;
  private final Repair repair;

  NodeWalks(Records records, Membership membership, Repair repair) {
    this.records = records;
    this.membership = membership;
    this.repair = repair;
  }

  void advance(Repair.Turn turn) throws IOException {
    Deque<KnownNode> waiting =
        new ArrayDeque<>(records.nodes().matching(node -> isDue(node, turn)));
    for (int i = 0; i < BATCHES_PER_TURN && !waiting.isEmpty(); i++) {
      KnownNode node = step(waiting.remove(), turn, BATCH);
      if (isDue(node, turn)) {
        waiting.add(node);
      }
    }
  }

  private static boolean isDue(KnownNode node, Repair.Turn turn) {
    return node.row().hasWalk() && node.row().getWalk().getNotBefore() <= turn.now();
  }

  /**
   * Processes the next batch of a DataNode's blocks. The position is saved in a separate
   * transaction, so that heartbeats never wait for a batch to release the DataNode's row. Repeating
   * a batch is harmless.
   */
  private KnownNode step(KnownNode node, Repair.Turn turn, int batch) throws IOException {
    NodeWalk walk = node.row().getWalk();
    Position from =
        walk.getStarted() ? new Position(walk.getVolume(), walk.getBlock()) : Position.startOf(0);
    List<Position> page =
        records.runner().read(tx -> BlockIndexes.replicasOn(tx, node.id(), from, batch));
    int holding;
    try {
      holding = records.runner().write(tx -> visit(tx, node, page, turn));
    } catch (TooLargeException e) {
      if (batch == 1) {
        throw e;
      }
      return step(node, turn, batch / 2);
    }
    boolean finished = page.size() < batch;
    if (finished) {
      forgetLostDeletions(node.id());
    }
    NodeWalk.Builder next = walk.toBuilder().setHolding(walk.getHolding() + holding);
    records
        .nodes()
        .edit(
            node.id(),
            row -> {
              if (!row.getWalk().equals(walk)) {
                return;
              }
              if (finished) {
                finish(node, row, next.getHolding(), turn.now());
              } else {
                Position last = page.get(page.size() - 1);
                row.setWalk(next.setStarted(true).setVolume(last.volume()).setBlock(last.block()));
              }
            });
    return requireNonNull(records.nodes().cached(node.id()));
  }

  /** Returns how many of the blocks keep the DataNode from leaving service. */
  private int visit(Transaction tx, KnownNode node, List<Position> page, Repair.Turn turn)
      throws IOException {
    membership.fence(tx);
    CopyBudget none = new CopyBudget(tx, records.settings().repairs(), 0);
    int holding = 0;
    for (StoredBlock block :
        records.blocks().lock(tx, Lists.transform(page, Position::block)).values()) {
      if (node.isLeaving() && records.blocks().census(tx, block).dependsOn(node)) {
        holding++;
      }
      repair.mend(tx, block, turn, none);
    }
    return holding;
  }

  private void finish(KnownNode node, NodeRow.Builder row, long holding, long now) {
    if (!node.isLeaving()) {
      row.clearWalk();
    } else if (holding == 0 && (node.hasReported() || row.getLiveness() == Liveness.DEAD)) {
      row.clearWalk().setDuty(node.isInMaintenance() ? Duty.IN_MAINTENANCE : Duty.DECOMMISSIONED);
      LOG.info("No block depends on DataNode {} any more: it is {}", node, row.getDuty());
    } else {
      long pause = records.settings().repairs().decommissionInterval().toMillis();
      row.setWalk(
          NodeWalk.newBuilder()
              .setAskedIn(row.getWalk().getAskedIn())
              .setNotBefore(now + pause)
              .setHeld(holding));
    }
  }

  /**
   * Removes the invalidations that a dead DataNode or a failed storage will never confirm. If it
   * comes back, its block report causes them to be added again.
   */
  private void forgetLostDeletions(long id) throws IOException {
    long after = Long.MIN_VALUE;
    while (true) {
      long from = after;
      NavigableMap<Long, DeletionRow> page =
          records.runner().read(tx -> records.deletions().page(tx, id, from, BATCH));
      if (page.isEmpty()) {
        return;
      }
      records.runner().update(tx -> forgetLost(tx, id, page));
      after = page.lastKey();
    }
  }

  private void forgetLost(Transaction tx, long id, Map<Long, DeletionRow> page) throws IOException {
    KnownNode node = requireNonNull(records.nodes().lock(tx, id, LockMode.SHARED));
    Set<Long> lost = new HashSet<>();
    page.forEach(
        (block, deletion) -> {
          if (node.row().getLiveness() == Liveness.DEAD || !node.hasWorking(deletion.getVolume())) {
            lost.add(block);
          }
        });
    lost.removeAll(records.blocks().lock(tx, lost).keySet());
    records.deletions().lock(tx, id, lost);
    for (long block : lost) {
      records.deletions().forget(tx, id, block);
    }
  }
}
