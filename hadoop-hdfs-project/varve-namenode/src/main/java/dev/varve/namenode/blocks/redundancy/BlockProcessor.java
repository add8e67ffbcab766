package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Lists;
import dev.varve.dal.ConflictException;
import dev.varve.dal.TooLargeException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.LongAdder;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Locks a batch of blocks and hands each to {@link RedundancyPlanner}, in one transaction if it
 * fits.
 */
final class BlockProcessor {
  private static final Logger LOG = LoggerFactory.getLogger(BlockProcessor.class);
  private static final int MAX_REFRESHES = 10;

  /** The blocks of a batch that got a reconstruction, and how many were removed. */
  private record Result(List<Long> scheduled, int removed) {}

  private final BlockContext context;
  private final WorkShare share;
  private final SafeMode safeMode;
  private final RedundancyPlanner planner;
  private final LongAdder scheduled = new LongAdder();
  private final LongAdder removed = new LongAdder();

  BlockProcessor(
      BlockContext context, WorkShare share, SafeMode safeMode, RedundancyPlanner planner) {
    this.context = context;
    this.share = share;
    this.safeMode = safeMode;
    this.planner = planner;
  }

  RedundancyMonitor.Stats stats() {
    return new RedundancyMonitor.Stats(scheduled.sum(), removed.sum());
  }

  /**
   * Returns the blocks for which a reconstruction was scheduled.
   *
   * @param postponedAt the due time of those that have to be postponed
   * @param sources for each block that may be reconstructed now, the DataNode to copy it from
   */
  List<Long> process(List<Long> ids, long postponedAt, Map<Long, Long> sources) throws IOException {
    try {
      Result result = commit(ids, postponedAt, sources);
      scheduled.add(result.scheduled().size());
      removed.add(result.removed());
      return result.scheduled();
    } catch (TooLargeException e) {
      if (ids.size() == 1) {
        throw e;
      }
      LOG.debug("Splitting a batch of {} widely replicated blocks", ids.size());
      List<Long> all = new ArrayList<>();
      for (List<Long> half : Lists.partition(ids, (ids.size() + 1) / 2)) {
        all.addAll(process(half, postponedAt, sources));
      }
      return all;
    }
  }

  /** See {@link RedundancyMonitor#saveReported}. */
  void saveReported(Transaction tx, Collection<BlockInfo> blocks, boolean inSafeMode)
      throws IOException {
    boolean mayCheck =
        share.isShared()
            && blocks.stream().anyMatch(BlockProcessor::awaitsReport)
            && context.nodes().hasAllChanges(tx);
    RedundancyPlanner.Round round =
        new RedundancyPlanner.Round(
            context.clock().millis(), ClusterChangeTracker.LONG_AGO, inSafeMode, Map.of());
    for (BlockInfo block : blocks) {
      if (mayCheck && awaitsReport(block)) {
        planner.process(tx, block, round);
      } else {
        context.blocks().save(tx, block);
      }
    }
  }

  private static boolean awaitsReport(BlockInfo block) {
    return block.row().getLane() == BlockQueue.CHECK
        && block.row().getPhase() == BlockPhase.AT_REST
        && !BlockInfo.isUnused(block.row());
  }

  private Result commit(List<Long> ids, long postponedAt, Map<Long, Long> sources)
      throws IOException {
    for (int i = 0; i < MAX_REFRESHES; i++) {
      RedundancyPlanner.Round round =
          new RedundancyPlanner.Round(
              context.clock().millis(), postponedAt, safeMode.isOn(), sources);
      Optional<Result> result = context.runner().write(tx -> plan(tx, ids, round));
      if (result.isPresent()) {
        return result.get();
      }
      context.nodes().refreshIfChanged();
    }
    throw new ConflictException("The DataNodes kept changing", null);
  }

  /** Does nothing if the cache of DataNodes is too old to judge the blocks by. */
  private Optional<Result> plan(Transaction tx, List<Long> ids, RedundancyPlanner.Round round)
      throws IOException {
    share.fence(tx);
    Collection<BlockInfo> blocks = context.blocks().lock(tx, ids).values();
    if (!context.nodes().hasAllChanges(tx)) {
      return Optional.empty();
    }
    List<Long> scheduledNow = new ArrayList<>();
    int removedNow = 0;
    for (BlockInfo block : blocks) {
      switch (planner.process(tx, block, round)) {
        case SCHEDULED -> scheduledNow.add(block.id());
        case REMOVED -> removedNow++;
        case CHECKED -> {}
      }
    }
    return Optional.of(new Result(scheduledNow, removedNow));
  }
}
