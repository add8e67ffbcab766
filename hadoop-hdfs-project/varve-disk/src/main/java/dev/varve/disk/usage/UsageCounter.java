package dev.varve.disk.usage;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.index.IndexTree;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Counts the live bytes of each segment by walking the indexes of all roots in step. A block that
 * several indexes share is at the same tree position in each, so it is counted once without a set
 * of visited blocks.
 */
public final class UsageCounter {
  private final IndexTree tree;
  private final long firstPage;
  private final long endPage;
  private final Runnable progress;
  private final Map<Integer, Usage> usage = new HashMap<>();

  private UsageCounter(IndexTree tree, long firstPage, long endPage, Runnable progress) {
    this.tree = tree;
    this.firstPage = firstPage;
    this.endPage = endPage;
    this.progress = progress;
  }

  /**
   * Returns the usage of every segment with live bytes. Runs {@code progress} after each index
   * block.
   */
  public static Map<Integer, Usage> count(IndexTree tree, LiveRoots roots, Runnable progress)
      throws IOException {
    return countRange(tree, roots, 0, tree.superblock().pages(), progress);
  }

  /** Counts a range of pages and the index blocks that start in it, so that ranges add up. */
  static Map<Integer, Usage> countRange(
      IndexTree tree, LiveRoots roots, long firstPage, long endPage, Runnable progress)
      throws IOException {
    UsageCounter counter = new UsageCounter(tree, firstPage, endPage, progress);
    counter.visit(roots.current(), roots.kept(), tree.superblock().rootLevel(), 0);
    return counter.usage;
  }

  /** Visits the blocks at one place in the tree; level -1 stands for the data. */
  private void visit(Pointer current, Set<Pointer> kept, int level, long page) throws IOException {
    if (page >= firstPage) {
      kept.forEach(pointer -> add(pointer, pointer.length()));
      if (!kept.contains(current)) {
        add(current, 0);
      }
    }
    if (level < 0) {
      return;
    }
    IndexBlock currentBlock = tree.readBlock(current, level);
    List<IndexBlock> keptBlocks = new ArrayList<>();
    for (Pointer pointer : kept) {
      keptBlocks.add(tree.readBlock(pointer, level));
    }
    long span = IndexBlock.pagesPerSlot(level);
    for (int slot = 0; slot < IndexBlock.SLOTS && page + slot * span < endPage; slot++) {
      Pointer child = currentBlock.get(slot);
      Set<Pointer> keptChildren = children(keptBlocks, slot);
      if (page + (slot + 1) * span > firstPage && !(child.isEmpty() && keptChildren.isEmpty())) {
        visit(child, keptChildren, level - 1, page + slot * span);
      }
    }
    progress.run();
  }

  private static Set<Pointer> children(List<IndexBlock> blocks, int slot) {
    Set<Pointer> children = new HashSet<>();
    blocks.forEach(block -> children.add(block.get(slot)));
    children.remove(Pointer.EMPTY);
    return children;
  }

  private void add(Pointer pointer, long keptBytes) {
    if (!pointer.isEmpty()) {
      usage.merge(pointer.segment(), new Usage(pointer.length(), keptBytes), Usage::plus);
    }
  }
}
