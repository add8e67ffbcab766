package dev.varve.namenode.blocks.redundancy;

import com.google.common.math.IntMath;
import com.google.common.primitives.Ints;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import java.io.IOException;
import java.math.RoundingMode;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * Schedules the reconstructions that the throttles allow in each interval, the most urgent first.
 * It reads the waiting blocks without locks, and locks only those for which a source is free. What
 * the queues leave of an interval's allowance goes to the walks, whose blocks then skip the queues.
 */
final class ReconstructionMonitor {
  private static final int MIN_PAGE_SIZE = 200;
  private static final int MAX_PAGE_SIZE = StoreLimits.MAX_SCAN_ROWS;
  private static final int MAX_PAGES_PER_QUEUE = 100;

  private final BlockContext context;
  private final WorkShare share;
  private final BlockProcessor processor;
  private final ClusterChangeTracker changes;
  private final ReconstructionThrottle throttle;
  private final BatchExecutor executor = new BatchExecutor("Block reconstruction");
  private final List<QueueCursor> queues;

  ReconstructionMonitor(
      BlockContext context,
      WorkShare share,
      BlockProcessor processor,
      ClusterChangeTracker changes) {
    this.context = context;
    this.share = share;
    this.processor = processor;
    this.changes = changes;
    this.throttle = new ReconstructionThrottle(context);
    this.queues =
        Stream.of(BlockQueue.LAST_COPY, BlockQueue.FEW_COPIES, BlockQueue.SHORT)
            .map(queue -> new QueueCursor(context.runner(), queue))
            .toList();
  }

  /** Begins an interval, and works through the queues. */
  synchronized void run() throws IOException {
    long liveNodes = context.nodes().matching(DatanodeDescriptor::isLive).size();
    throttle.startInterval(
        share.partOf(context.settings().redundancy().workMultiplier() * liveNodes));
    for (QueueCursor queue : queues) {
      if (throttle.admits(queue.queue())) {
        schedule(queue);
      }
      throttle.onQueueServed(queue.queue());
    }
  }

  /** Processes blocks that a walk has found, and schedules those that need not wait their turn. */
  void processFound(Map<Long, BlockReplicas> blocks) throws IOException {
    Map<Long, Long> sources = throttle.reserveUnqueued(blocks);
    releaseUnused(
        sources,
        processor.process(List.copyOf(blocks.keySet()), ClusterChangeTracker.LONG_AGO, sources));
  }

  /** Goes on until the budget is spent, the queue ends, or a whole page has only busy sources. */
  private void schedule(QueueCursor queue) throws IOException {
    queue.begin(share.partitions());
    for (int i = 0; i < MAX_PAGES_PER_QUEUE && throttle.remaining() > 0 && queue.hasNext(); i++) {
      int pageSize = Ints.constrainToRange(throttle.remaining(), MIN_PAGE_SIZE, MAX_PAGE_SIZE);
      List<Long> page =
          queue.next(
              Long.MAX_VALUE,
              IntMath.divide(pageSize, queue.openPartitions(), RoundingMode.CEILING));
      if (page.isEmpty()) {
        continue;
      }
      share.refreshDatanodes();
      if (executor.run(page, this::scheduleBatch).isEmpty() && page.size() >= pageSize) {
        return;
      }
    }
  }

  /** Returns the blocks that could be worked on. */
  private List<Long> scheduleBatch(List<Long> batch) throws IOException {
    Map<Long, BlockReplicas> blocks =
        context.runner().read(tx -> context.blocks().readReplicas(tx, batch));
    Map<Long, Long> sources = throttle.reserve(blocks);
    long now = context.clock().millis();
    List<Long> ready = new ArrayList<>();
    blocks.forEach(
        (id, replicas) -> {
          // An overdue copy holds a stream of its source until the planner gives it up.
          if (sources.containsKey(id)
              || !replicas.needsReconstruction()
              || replicas.isOverdue(now)) {
            ready.add(id);
          }
        });
    if (!ready.isEmpty()) {
      releaseUnused(sources, processor.process(ready, changes.postponedAt(), sources));
    }
    return ready;
  }

  private void releaseUnused(Map<Long, Long> sources, List<Long> scheduled) {
    scheduled.forEach(sources::remove);
    sources.values().forEach(throttle::release);
  }
}
