package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Maps;
import com.google.common.primitives.Ints;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Limits the reconstructions that this NameNode schedules in an interval, in total and from each
 * source DataNode, and gives them to the most urgent blocks first.
 */
final class ReconstructionThrottle {
  private final BlockContext context;
  private final BlockSettings.Redundancy settings;
  private final Map<Long, Integer> streamsBySource = new HashMap<>();
  private final Set<BlockQueue> servedQueues = EnumSet.noneOf(BlockQueue.class);
  private int remaining;
  private long interval;

  /** The last interval in which an endangered block got a source. */
  private long lastEndangered = Long.MIN_VALUE;

  ReconstructionThrottle(BlockContext context) {
    this.context = context;
    this.settings = context.settings().redundancy();
  }

  synchronized void startInterval(int maxReconstructions) {
    interval++;
    remaining = maxReconstructions;
    streamsBySource.clear();
    servedQueues.clear();
  }

  synchronized int remaining() {
    return remaining;
  }

  /** Notes that the queue's blocks have had their turn in this interval. */
  synchronized void onQueueServed(BlockQueue queue) {
    servedQueues.add(queue);
  }

  /**
   * Whether blocks of this priority may be scheduled now. Walks that have just found endangered
   * blocks will find more, which should not meet busy DataNodes.
   */
  synchronized boolean admits(BlockQueue priority) {
    return priority == BlockQueue.LAST_COPY
        || lastEndangered < interval - 1
        || context.nodes().all().stream()
            .map(DatanodeDescriptor::row)
            .noneMatch(
                row ->
                    row.getLiveness() == Liveness.DEAD
                        && row.hasWalk()
                        && !row.getWalk().getCounting());
  }

  /** Reserves a stream for each block that needs one and can get one, and returns their sources. */
  synchronized Map<Long, Long> reserve(Map<Long, BlockReplicas> blocks) throws IOException {
    Map<Long, Long> reserved = new HashMap<>();
    if (remaining > 0) {
      Map<Long, BlockReplicas> needy =
          new LinkedHashMap<>(Maps.filterValues(blocks, BlockReplicas::needsReconstruction));
      countStreams(needy.values());
      needy.forEach(
          (id, replicas) -> reserveSource(replicas).ifPresent(source -> reserved.put(id, source)));
    }
    return reserved;
  }

  /** Like {@link #reserve}, for blocks that have not waited and must not overtake any that have. */
  synchronized Map<Long, Long> reserveUnqueued(Map<Long, BlockReplicas> blocks) throws IOException {
    Map<Long, Long> reserved = new HashMap<>();
    for (BlockQueue priority : servedQueues) {
      if (admits(priority)) {
        reserved.putAll(
            reserve(Maps.filterValues(blocks, replicas -> replicas.priority() == priority)));
      }
    }
    return reserved;
  }

  /** Gives back a stream that was not used. */
  synchronized void release(long source) {
    remaining++;
    streamsBySource.computeIfPresent(source, (node, streams) -> streams - 1);
  }

  /** Reads how busy the sources of these blocks are, once for each DataNode in an interval. */
  private void countStreams(Collection<BlockReplicas> blocks) throws IOException {
    List<Long> unknown =
        blocks.stream()
            .flatMap(replicas -> replicas.sources().stream())
            .map(source -> source.node().id())
            .filter(node -> !streamsBySource.containsKey(node))
            .distinct()
            .toList();
    if (!unknown.isEmpty()) {
      int limit =
          Ints.constrainToRange(settings.maxStreamsHardLimit(), 1, StoreLimits.MAX_SCAN_ROWS);
      streamsBySource.putAll(
          context.runner().read(tx -> BlockIndexes.countPendingCommands(tx, unknown, limit)));
    }
  }

  /**
   * Takes a stream of the block's least busy source, unless all are too busy or the budget is
   * spent.
   */
  private OptionalLong reserveSource(BlockReplicas replicas) {
    List<BlockReplicas.Replica> sources = new ArrayList<>(replicas.sources());
    Collections.shuffle(sources, ThreadLocalRandom.current());
    boolean isEndangered = replicas.priority() == BlockQueue.LAST_COPY;
    long best = 0;
    int fewest = Integer.MAX_VALUE;
    for (BlockReplicas.Replica source : sources) {
      int limit =
          isEndangered || source.node().isLeavingService()
              ? settings.maxStreamsHardLimit()
              : settings.maxStreams();
      int busy = streamsBySource.getOrDefault(source.node().id(), 0);
      if (busy < limit && busy < fewest) {
        best = source.node().id();
        fewest = busy;
      }
    }
    if (best == 0 || remaining <= 0) {
      return OptionalLong.empty();
    }
    remaining--;
    streamsBySource.put(best, fewest + 1);
    lastEndangered = isEndangered ? interval : lastEndangered;
    return OptionalLong.of(best);
  }
}
