package dev.varve.namenode.blocks.redundancy;

import com.google.common.primitives.Ints;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/**
 * Limits how many more reconstructions one transaction may schedule, in total and from each source
 * DataNode.
 */
final class ReconstructionThrottle {
  private final Transaction tx;
  private final BlockSettings.Redundancy settings;
  private final Map<Long, Integer> streamsBySource = new HashMap<>();
  private int remaining;

  ReconstructionThrottle(
      Transaction tx, BlockSettings.Redundancy settings, int maxReconstructions) {
    this.tx = tx;
    this.settings = settings;
    this.remaining = maxReconstructions;
  }

  int remaining() {
    return remaining;
  }

  /** The least busy of the sources, or null if all are too busy. */
  @Nullable DatanodeStorageInfo chooseSource(List<DatanodeStorageInfo> sources, boolean urgent)
      throws StoreException {
    List<DatanodeStorageInfo> shuffled = new ArrayList<>(sources);
    Collections.shuffle(shuffled, ThreadLocalRandom.current());
    DatanodeStorageInfo best = null;
    int fewest = Integer.MAX_VALUE;
    for (DatanodeStorageInfo storage : shuffled) {
      int limit =
          urgent || storage.node().isLeavingService()
              ? settings.maxStreamsHardLimit()
              : settings.maxStreams();
      int busy = streamsOf(storage.node().id());
      if (busy < limit && busy < fewest) {
        best = storage;
        fewest = busy;
      }
    }
    return best;
  }

  void recordScheduled(DatanodeStorageInfo source) {
    remaining--;
    streamsBySource.merge(source.node().id(), 1, Integer::sum);
  }

  private int streamsOf(long node) throws StoreException {
    Integer known = streamsBySource.get(node);
    if (known == null) {
      int limit =
          Ints.constrainToRange(settings.maxStreamsHardLimit(), 1, StoreLimits.MAX_SCAN_ROWS);
      known = BlockIndexes.pendingCommandsFor(tx, node, limit).size();
      streamsBySource.put(node, known);
    }
    return known;
  }
}
