package dev.varve.namenode.blocks.redundancy;

import com.google.common.math.IntMath;
import com.google.common.primitives.Ints;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import java.io.IOException;
import java.math.RoundingMode;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * Schedules the reconstructions that the throttles allow in one interval, the most urgent first. It
 * reads the waiting blocks without locks, and locks only those for which a source is free.
 */
final class ReconstructionMonitor {
  private static final int MIN_PAGE_SIZE = 200;
  private static final int MAX_PAGE_SIZE = StoreLimits.MAX_SCAN_ROWS;
  private static final int MAX_PAGES_PER_QUEUE = 100;

  private final BlockContext context;
  private final WorkShare share;
  private final BlockProcessor processor;
  private final ClusterChangeTracker changes;
  private final BatchExecutor executor = new BatchExecutor("Block reconstruction");
  private final QueueCursor endangered;
  private final List<QueueCursor> lessUrgent;

  ReconstructionMonitor(
      BlockContext context,
      WorkShare share,
      BlockProcessor processor,
      ClusterChangeTracker changes) {
    this.context = context;
    this.share = share;
    this.processor = processor;
    this.changes = changes;
    this.endangered = new QueueCursor(context.runner(), BlockQueue.LAST_COPY);
    this.lessUrgent =
        List.of(
            new QueueCursor(context.runner(), BlockQueue.FEW_COPIES),
            new QueueCursor(context.runner(), BlockQueue.SHORT));
  }

  synchronized void run() throws IOException {
    BlockSettings.Redundancy settings = context.settings().redundancy();
    long liveNodes = context.nodes().matching(DatanodeDescriptor::isLive).size();
    int budget = share.partOf(settings.workMultiplier() * liveNodes);
    ReconstructionThrottle throttle = new ReconstructionThrottle(settings, budget);
    boolean isWalkingDeadNodes = isWalkingDeadNodes();
    schedule(endangered, throttle);
    // Walks that find endangered blocks will find more, which should not meet busy DataNodes.
    if (throttle.remaining() == budget || !isWalkingDeadNodes) {
      for (QueueCursor cursor : lessUrgent) {
        schedule(cursor, throttle);
      }
    }
  }

  private boolean isWalkingDeadNodes() {
    return context.nodes().all().stream()
        .map(DatanodeDescriptor::row)
        .anyMatch(
            row ->
                row.getLiveness() == Liveness.DEAD
                    && row.hasWalk()
                    && !row.getWalk().getCounting());
  }

  /** Goes on until the budget is spent, the queue ends, or a whole page has only busy sources. */
  private void schedule(QueueCursor cursor, ReconstructionThrottle throttle) throws IOException {
    cursor.begin(share.partitions());
    for (int i = 0; i < MAX_PAGES_PER_QUEUE && throttle.remaining() > 0 && cursor.hasNext(); i++) {
      int pageSize = Ints.constrainToRange(throttle.remaining(), MIN_PAGE_SIZE, MAX_PAGE_SIZE);
      List<Long> page =
          cursor.next(
              Long.MAX_VALUE,
              IntMath.divide(pageSize, cursor.openPartitions(), RoundingMode.CEILING));
      if (!page.isEmpty() && !schedule(page, throttle) && page.size() >= pageSize) {
        return;
      }
    }
  }

  /** Returns whether any of the blocks could be worked on. */
  private boolean schedule(List<Long> page, ReconstructionThrottle throttle) throws IOException {
    share.refreshDatanodes();
    Map<Long, BlockReplicas> blocks = context.runner().read(tx -> read(tx, page, throttle));
    long now = context.clock().millis();
    List<Long> ready = new ArrayList<>();
    Map<Long, Long> sources = new HashMap<>();
    blocks.forEach(
        (id, replicas) -> {
          // An overdue copy holds a stream of its source until the planner gives it up.
          if (!replicas.needsReconstruction() || replicas.isOverdue(now)) {
            ready.add(id);
          } else {
            throttle
                .reserveSource(replicas)
                .ifPresent(
                    source -> {
                      sources.put(id, source);
                      ready.add(id);
                    });
          }
        });
    List<Long> scheduled =
        executor.run(ready, batch -> processor.process(batch, changes.postponedAt(), sources));
    scheduled.forEach(sources::remove);
    sources.values().forEach(throttle::release);
    return !ready.isEmpty();
  }

  private Map<Long, BlockReplicas> read(
      Transaction tx, List<Long> page, ReconstructionThrottle throttle) throws IOException {
    Map<Long, BlockReplicas> blocks = new LinkedHashMap<>();
    for (var block : context.blocks().read(tx, page).entrySet()) {
      blocks.put(block.getKey(), context.blocks().replicasOf(tx, block.getValue()));
    }
    throttle.countStreams(tx, blocks.values());
    return blocks;
  }
}
