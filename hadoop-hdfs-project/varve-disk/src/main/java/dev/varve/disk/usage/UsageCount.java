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
public final class UsageCount {
  private final IndexTree tree;
  private final long firstPage;
  private final long endPage;
  private final Runnable progress;
  private final Map<Integer, Usage> usage = new HashMap<>();

  private UsageCount(IndexTree tree, long firstPage, long endPage, Runnable progress) {
    this.tree = tree;
    this.firstPage = firstPage;
    this.endPage = endPage;
    this.progress = progress;
  }

  /**
   * Returns the usage of every segment with live bytes. Runs {@code progress} after each index
   * block.
   */
  public static Map<Integer, Usage> of(IndexTree tree, Roots roots, Runnable progress)
      throws IOException {
    return ofRange(tree, roots, 0, tree.superblock().pages(), progress);
  }

  /** Counts a range of pages and the index blocks that start in it, so that ranges add up. */
  static Map<Integer, Usage> ofRange(
      IndexTree tree, Roots roots, long firstPage, long endPage, Runnable progress)
      throws IOException {
    UsageCount count = new UsageCount(tree, firstPage, endPage, progress);
    count.visit(roots.present(), roots.kept(), tree.superblock().rootLevel(), 0);
    return count.usage;
  }

  /** Visits the blocks at one place in the tree; level -1 stands for the data. */
  private void visit(Pointer present, Set<Pointer> kept, int level, long page) throws IOException {
    if (page >= firstPage) {
      kept.forEach(pointer -> add(pointer, pointer.length()));
      if (!kept.contains(present)) {
        add(present, 0);
      }
    }
    if (level < 0) {
      return;
    }
    IndexBlock presentBlock = tree.block(present, level);
    List<IndexBlock> keptBlocks = new ArrayList<>();
    for (Pointer pointer : kept) {
      keptBlocks.add(tree.block(pointer, level));
    }
    long span = IndexBlock.pagesPerSlot(level);
    for (int slot = 0; slot < IndexBlock.SLOTS && page + slot * span < endPage; slot++) {
      Pointer child = presentBlock.get(slot);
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
