package dev.varve.disk.index;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.Pointer;
import java.io.IOException;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Applies pending changes to the index by copy-on-write: the new index shares its unchanged blocks
 * with the old one.
 */
final class IndexMerger {
  private final IndexTree tree;
  private final PendingChanges pending;
  private final Set<Integer> segmentsToVacate;
  private final IndexSink sink;

  IndexMerger(
      IndexTree tree, PendingChanges pending, Set<Integer> segmentsToVacate, IndexSink sink) {
    this.tree = tree;
    this.pending = pending;
    this.segmentsToVacate = segmentsToVacate;
    this.sink = sink;
  }

  Pointer mergeInto(Pointer root) throws IOException {
    Pointer[] top = {root};
    mergeBlocks(top, tree.superblock().rootLevel(), 0);
    return top[0];
  }

  /**
   * Merges the changes into sibling blocks, stores those that changed in one batch, and updates
   * {@code pointers} in place.
   */
  private void mergeBlocks(Pointer[] pointers, int level, long firstPage) throws IOException {
    long span = IndexBlock.pagesPerSlot(level + 1);
    Map<Integer, IndexBlock> changed = new LinkedHashMap<>();
    for (int slot = 0; slot < pointers.length; slot++) {
      long first = firstPage + slot * span;
      Pointer old = pointers[slot];
      boolean mustMove = segmentsToVacate.contains(old.segment());
      boolean childMayMove = level > 0 && !old.isEmpty() && !segmentsToVacate.isEmpty();
      if (pending.holeEnd(first) >= first + span) {
        pointers[slot] = Pointer.EMPTY;
      } else if (mustMove || childMayMove || pending.nextChanged(first) < first + span) {
        IndexBlock before = tree.readBlock(old, level);
        IndexBlock after = mergeBlock(before, level, first);
        if (after.isEmpty()) {
          pointers[slot] = Pointer.EMPTY;
        } else if (mustMove || !after.bytes().equals(before.bytes())) {
          changed.put(slot, after);
        }
      }
    }
    Iterator<Pointer> stored = sink.store(List.copyOf(changed.values())).iterator();
    changed.forEach(
        (slot, block) -> {
          Pointer old = pointers[slot];
          pointers[slot] = stored.next();
          tree.replaceInCache(old, pointers[slot], block);
        });
  }

  private IndexBlock mergeBlock(IndexBlock block, int level, long firstPage) throws IOException {
    Pointer[] slots = block.slots();
    if (level == 0) {
      pending.applyTo(firstPage, slots);
    } else {
      mergeBlocks(slots, level - 1, firstPage);
    }
    return IndexBlock.of(slots, level, tree.superblock().pageSize());
  }
}
