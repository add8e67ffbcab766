package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Comparators;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;

/**
 * Works through this NameNode's share of the block queues. A block is queued only when something
 * has happened to it, so the cost depends on the damage and not on the size of the file system.
 *
 * <p>Walks, checks, reconstruction and removal each have threads of their own, so that none waits
 * behind another.
 */
public final class RedundancyMonitor {
  private static final Duration MAX_POLL_INTERVAL = Duration.ofSeconds(1);
  private static final int MAX_PAGES_PER_RUN = 100;

  /** Postponed blocks are many only if something is badly wrong, and then others need the time. */
  private static final int MAX_POSTPONED_PAGES_PER_RUN = 4;

  /**
   * How many blocks this NameNode has scheduled for reconstruction, and removed, since it started.
   */
  public record Stats(long scheduled, long removed) {}

  private final BlockContext context;
  private final SafeMode safeMode;
  private final WorkShare share;
  private final BlockProcessor processor;
  private final ClusterChangeTracker changes;
  private final DatanodeAdminMonitor adminMonitor;
  private final ReconstructionMonitor reconstructionMonitor;
  private final BatchExecutor checkers = new BatchExecutor("Block check");
  private final BatchExecutor recheckers = new BatchExecutor("Postponed block check");
  private final BatchExecutor removers = new BatchExecutor("Block removal");

  public RedundancyMonitor(
      BlockContext context, Membership membership, SafeMode safeMode, RedundancyPlanner planner) {
    this.context = context;
    this.safeMode = safeMode;
    this.share = new WorkShare(context, membership);
    this.processor = new BlockProcessor(context, share, safeMode, planner);
    this.changes = new ClusterChangeTracker(context);

    this.reconstructionMonitor = new ReconstructionMonitor(context, share, processor, changes);
    this.adminMonitor = new DatanodeAdminMonitor(context, share, reconstructionMonitor);
  }

  public void scheduleOn(PeriodicTasks tasks) {
    Duration interval = context.settings().redundancy().interval();
    Duration poll = Comparators.min(interval, MAX_POLL_INTERVAL);
    tasks.schedule(poll, "DataNode walks", this::walk);
    tasks.schedule(poll, "block checks", this::checkDueBlocks);
    tasks.schedule(interval, "postponed blocks", this::checkPostponedBlocks);
    tasks.scheduleAtRate(interval, "block reconstruction", this::reconstruct);
    tasks.schedule(poll, "block removal", this::removeUnusedBlocks);
  }

  public Stats stats() {
    return processor.stats();
  }

  /**
   * Saves locked blocks to which a block report has been applied. Those that were waiting for a
   * report, as after a copy, are checked in the same transaction, which spares each another pass
   * through a queue.
   */
  public void saveReported(Transaction tx, Collection<BlockInfo> blocks, boolean inSafeMode)
      throws IOException {
    processor.saveReported(tx, blocks, inSafeMode);
  }

  private void walk() throws IOException {
    if (!context.upgrade().isKnownFinalized()) {
      context.runner().read(context.upgrade()::isFinalized);
    }
    adminMonitor.run();
  }

  private void checkDueBlocks() throws IOException {
    drain(BlockQueue.CHECK, context.clock().millis() + 1, checkers, MAX_PAGES_PER_RUN);
  }

  private void checkPostponedBlocks() throws IOException {
    long before = changes.recheckBefore(safeMode.isOn(), share.partitions());
    drain(BlockQueue.PARKED, before, recheckers, MAX_POSTPONED_PAGES_PER_RUN);
  }

  private void reconstruct() throws IOException {
    if (!safeMode.isOn()) {
      reconstructionMonitor.run();
    }
  }

  private void removeUnusedBlocks() throws IOException {
    if (context.upgrade().isKnownFinalized() && !safeMode.isOn()) {
      drain(BlockQueue.REMOVAL, context.clock().millis() + 1, removers, MAX_PAGES_PER_RUN);
    }
  }

  /** Processes the blocks whose due time is earlier than {@code before}, which moves them on. */
  private void drain(BlockQueue queue, long before, BatchExecutor executor, int maxPages)
      throws IOException {
    QueueCursor cursor = new QueueCursor(context.runner(), queue);
    cursor.begin(share.partitions());
    for (int i = 0; i < maxPages && cursor.hasNext(); i++) {
      List<Long> page = cursor.next(before, BatchExecutor.BATCH_SIZE);
      if (!page.isEmpty()) {
        share.refreshDatanodes();
        executor.run(page, batch -> processor.process(batch, changes.postponedAt(), Map.of()));
      }
    }
  }
}
