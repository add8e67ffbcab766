package dev.varve.namenode.namespace;

import com.google.common.collect.Iterables;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * The snapshots that contain an inode, as ranges of snapshot ids for each snapshot root. A change
 * to the inode must leave an undo record for each of those roots.
 *
 * <p>The set is worked out while a path is resolved, from the parent's set and the inode's own
 * entry. Moving the inode does not change it. A range may also take in the ids of snapshots that
 * have been deleted, or that belong to other roots.
 */
public final class Cover {
  static final Cover NONE = new Cover(List.of(), Map.of());

  private static final Comparator<Span> ORDER =
      Comparator.comparingLong(Span::getRoot).thenComparingLong(Span::getAfter);

  private final List<Span> spans;

  /** The state of each snapshot root on the inode's path, which the path's locks keep current. */
  private final Map<Long, LiveState> rootsOnPath;

  private Cover(List<Span> spans, Map<Long, LiveState> rootsOnPath) {
    this.spans = spans;
    this.rootsOnPath = rootsOnPath;
  }

  static Cover of(Tombstone tombstone) {
    return new Cover(tombstone.getCarriedList(), Map.of());
  }

  /** The snapshots that contain a child, given that this set contains its parent. */
  Cover ofChild(Inode child) {
    LiveState live = child.getLive();
    if (live.getCarriedCount() == 0
        && live.getNewestSnapshot() == 0
        && (spans.isEmpty() || live.getJoined() == 0)) {
      return this;
    }
    List<Span> found = new ArrayList<>(live.getCarriedList());
    for (Span span : spans) {
      found.add(
          span(span.getRoot(), Math.max(span.getAfter(), live.getJoined()), span.getThrough()));
    }
    Map<Long, LiveState> roots = rootsOnPath;
    if (live.getNewestSnapshot() != 0) {
      found.add(span(child.getId(), 0, live.getNewestSnapshot()));
      roots = new HashMap<>(rootsOnPath);
      roots.put(child.getId(), live);
    }
    return new Cover(merged(found, roots), roots);
  }

  public boolean isEmpty() {
    return spans.isEmpty();
  }

  /** The ranges, in order of snapshot root and then of id. */
  public List<Span> spans() {
    return spans;
  }

  public List<Span> spansOf(long root) {
    List<Span> own = new ArrayList<>(spans);
    own.removeIf(span -> span.getRoot() != root);
    return own;
  }

  /** How many different snapshot roots the ranges belong to. */
  public long rootCount() {
    return spans.stream().mapToLong(Span::getRoot).distinct().count();
  }

  public static boolean contains(List<Span> spans, long snapshot) {
    return spans.stream()
        .anyMatch(span -> span.getAfter() < snapshot && snapshot <= span.getThrough());
  }

  Cover without(long root) {
    return only(spans.stream().filter(span -> span.getRoot() != root).toList());
  }

  Cover only(List<Span> some) {
    return new Cover(some, rootsOnPath);
  }

  long highestId() {
    return spans.stream().mapToLong(Span::getThrough).max().orElse(0);
  }

  /**
   * Whether the range ends with the newest snapshot of a snapshot root on the locked path. Such a
   * snapshot cannot be deleted before the transaction ends.
   */
  boolean endsInHeldSnapshot(Span span) {
    LiveState root = rootsOnPath.get(span.getRoot());
    return root != null && root.getNewestSnapshot() == span.getThrough();
  }

  /**
   * Whether a snapshot root is known never to have had a later snapshot, not even a deleted one.
   */
  boolean isLastTaken(long root, long snapshot) {
    LiveState live = rootsOnPath.get(root);
    return live != null && live.getLastTaken() == snapshot;
  }

  private static List<Span> merged(List<Span> spans, Map<Long, LiveState> roots) {
    spans.sort(ORDER);
    List<Span> merged = new ArrayList<>(spans.size());
    for (Span next : spans) {
      long after = next.getAfter();
      LiveState root = roots.get(next.getRoot());
      long through =
          root == null ? next.getThrough() : Math.min(next.getThrough(), root.getNewestSnapshot());
      if (through <= after) {
        continue;
      }
      Span last = Iterables.getLast(merged, null);
      if (last != null && last.getRoot() == next.getRoot() && after <= last.getThrough()) {
        merged.remove(merged.size() - 1);
        after = last.getAfter();
        through = Math.max(through, last.getThrough());
      }
      merged.add(span(next.getRoot(), after, through));
    }
    return merged;
  }

  private static Span span(long root, long after, long through) {
    return Span.newBuilder().setRoot(root).setAfter(after).setThrough(through).build();
  }
}
