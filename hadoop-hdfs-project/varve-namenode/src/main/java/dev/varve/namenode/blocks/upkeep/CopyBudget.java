package dev.varve.namenode.blocks.upkeep;

import com.google.common.primitives.Ints;
import dev.varve.dal.Limits;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.settings.BlockSettings;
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
final class CopyBudget {
  private final Transaction tx;
  private final BlockSettings.Repairs settings;
  private final Map<Long, Integer> sending = new HashMap<>();
  private int left;

  CopyBudget(Transaction tx, BlockSettings.Repairs settings, int blocks) {
    this.tx = tx;
    this.settings = settings;
    this.left = blocks;
  }

  int left() {
    return left;
  }

  /** The least busy of the sources, or null if all are too busy. */
  @Nullable Site freeSource(List<Site> sources, boolean urgent) throws StoreException {
    List<Site> shuffled = new ArrayList<>(sources);
    Collections.shuffle(shuffled, ThreadLocalRandom.current());
    Site best = null;
    int fewest = Integer.MAX_VALUE;
    for (Site site : shuffled) {
      int limit = urgent || site.node().isLeaving() ? settings.urgentStreams() : settings.streams();
      int busy = streamsOf(site.node().id());
      if (busy < limit && busy < fewest) {
        best = site;
        fewest = busy;
      }
    }
    return best;
  }

  void spend(Site source) {
    left--;
    sending.merge(source.node().id(), 1, Integer::sum);
  }

  private int streamsOf(long node) throws StoreException {
    Integer known = sending.get(node);
    if (known == null) {
      int limit = Ints.constrainToRange(settings.urgentStreams(), 1, Limits.MAX_SCAN_ROWS);
      known = BlockIndexes.ordersFor(tx, node, limit).size();
      sending.put(node, known);
    }
    return known;
  }
}
