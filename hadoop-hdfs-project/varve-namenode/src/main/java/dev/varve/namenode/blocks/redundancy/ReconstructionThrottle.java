package dev.varve.namenode.blocks.redundancy;

import com.google.common.primitives.Ints;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Limits how many more reconstructions one run may schedule, in total and from each source
 * DataNode.
 */
final class ReconstructionThrottle {
  private final BlockSettings.Redundancy settings;
  private final Map<Long, Integer> streamsBySource = new HashMap<>();
  private int remaining;

  ReconstructionThrottle(BlockSettings.Redundancy settings, int maxReconstructions) {
    this.settings = settings;
    this.remaining = maxReconstructions;
  }

  int remaining() {
    return remaining;
  }

  /** Reads how busy the sources of these blocks are, once for each DataNode. */
  void countStreams(Transaction tx, Collection<BlockReplicas> blocks) throws StoreException {
    List<Long> unknown =
        blocks.stream()
            .flatMap(replicas -> replicas.sources().stream())
            .map(source -> source.node().id())
            .filter(node -> !streamsBySource.containsKey(node))
            .distinct()
            .toList();
    int limit = Ints.constrainToRange(settings.maxStreamsHardLimit(), 1, StoreLimits.MAX_SCAN_ROWS);
    streamsBySource.putAll(BlockIndexes.countPendingCommands(tx, unknown, limit));
  }

  /**
   * Takes a stream of the block's least busy source, unless all are too busy or the budget is
   * spent.
   */
  OptionalLong reserveSource(BlockReplicas replicas) {
    if (remaining <= 0) {
      return OptionalLong.empty();
    }
    List<BlockReplicas.Replica> sources = new ArrayList<>(replicas.sources());
    Collections.shuffle(sources, ThreadLocalRandom.current());
    boolean urgent = replicas.priority() == BlockQueue.LAST_COPY;
    OptionalLong best = OptionalLong.empty();
    int fewest = Integer.MAX_VALUE;
    for (BlockReplicas.Replica source : sources) {
      int limit =
          urgent || source.node().isLeavingService()
              ? settings.maxStreamsHardLimit()
              : settings.maxStreams();
      int busy = streamsBySource.getOrDefault(source.node().id(), 0);
      if (busy < limit && busy < fewest) {
        best = OptionalLong.of(source.node().id());
        fewest = busy;
      }
    }
    best.ifPresent(source -> add(source, 1));
    return best;
  }

  /** Gives back a stream that was not used. */
  void release(long source) {
    add(source, -1);
  }

  private void add(long source, int streams) {
    remaining -= streams;
    streamsBySource.merge(source, streams, Integer::sum);
  }
}
