package dev.varve.disk.index;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.Pointer;
import java.io.IOException;
import java.util.List;
import java.util.Set;

/**
 * Maps each page to its current log address. Recent changes take precedence over those that a
 * checkpoint is merging, and both over the stored index. Thread-safe, with one merge at a time.
 */
public final class PageMap {
  private final IndexTree tree;
  private final int pageSize;
  private Pointer root;
  private PendingChanges merging;
  private PendingChanges recent;

  public PageMap(IndexTree tree, Pointer root) {
    this.tree = tree;
    this.pageSize = tree.superblock().pageSize();
    this.root = root;
    this.merging = new PendingChanges(pageSize);
    this.recent = new PendingChanges(pageSize);
  }

  /** Makes changes visible, all at once. */
  public synchronized void apply(List<IndexChange> changes) {
    changes.forEach(recent::add);
  }

  public synchronized boolean hasRecentChanges() {
    return !recent.isEmpty();
  }

  /** The pointers of consecutive pages, as of one moment. */
  public Pointer[] lookUp(long first, int count) throws IOException {
    Pointer[] pointers = new Pointer[count];
    Pointer stored;
    synchronized (this) {
      stored = root;
      merging.applyTo(first, pointers);
      recent.applyTo(first, pointers);
    }
    IndexBlock leaf = null;
    for (int i = 0; i < count; i++) {
      int slot = IndexTree.slotOf(first + i, 0);
      leaf = slot == 0 ? null : leaf;
      if (pointers[i] == null) {
        leaf = leaf == null ? tree.readLeaf(stored, first + i) : leaf;
        pointers[i] = leaf.get(slot);
      }
    }
    return pointers;
  }

  /**
   * Returns a page such that all from {@code page} up to it are holes. It may be {@code page}
   * itself, and more holes may follow it.
   */
  public long skipHoles(long page) throws IOException {
    Pointer stored;
    long changed;
    synchronized (this) {
      if (recent.holeEnd(page) > page) {
        return recent.holeEnd(page);
      }
      stored = root;
      changed = Math.min(recent.nextChanged(page), merging.nextChanged(page));
    }
    return Math.min(changed, tree.skipHoles(stored, page));
  }

  /** Sets the changes so far aside for {@link #merge}. */
  public synchronized void startMerge() {
    checkState(merging.isEmpty(), "A merge is unfinished");
    merging = recent;
    recent = new PendingChanges(pageSize);
  }

  /**
   * Stores a new index with the changes that {@link #startMerge} set aside, and returns its root.
   * Index blocks in the given segments are rewritten elsewhere.
   */
  public Pointer merge(Set<Integer> segmentsToVacate, IndexSink sink) throws IOException {
    Pointer old;
    PendingChanges toMerge;
    synchronized (this) {
      old = root;
      toMerge = merging;
    }
    Pointer merged = new IndexMerger(tree, toMerge, segmentsToVacate, sink).mergeInto(old);
    synchronized (this) {
      root = merged;
      merging = new PendingChanges(pageSize);
    }
    return merged;
  }
}
