package dev.varve.namenode.blocks.redundancy;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import java.io.IOException;
import java.util.HashSet;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;

/**
 * Removes the invalidations that a dead DataNode or a failed storage will never confirm. If it
 * comes back, its block report causes them to be added again.
 */
final class LostInvalidationCleaner {
  private final BlockContext context;

  LostInvalidationCleaner(BlockContext context) {
    this.context = context;
  }

  void removeLostInvalidations(long id) throws IOException {
    long after = Long.MIN_VALUE;
    while (true) {
      long from = after;
      NavigableMap<Long, InvalidationRow> page =
          context
              .runner()
              .read(tx -> context.invalidateBlocks().list(tx, id, from, BatchExecutor.BATCH_SIZE));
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
