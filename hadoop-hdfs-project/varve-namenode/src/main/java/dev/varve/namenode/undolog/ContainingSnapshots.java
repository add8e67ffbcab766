package dev.varve.namenode.undolog;

import com.google.common.collect.Iterables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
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
public final class ContainingSnapshots {
  public static final ContainingSnapshots NONE = new ContainingSnapshots(List.of(), Map.of());

  private static final Comparator<SnapshotIdRange> ORDER =
      Comparator.comparingLong(SnapshotIdRange::getRoot)
          .thenComparingLong(SnapshotIdRange::getAfter);

  private final List<SnapshotIdRange> ranges;

  /** The state of each snapshot root on the inode's path, which the path's locks keep current. */
  private final Map<Long, LiveState> rootsOnPath;

  private ContainingSnapshots(List<SnapshotIdRange> ranges, Map<Long, LiveState> rootsOnPath) {
    this.ranges = ranges;
    this.rootsOnPath = rootsOnPath;
  }

  public static ContainingSnapshots of(Tombstone tombstone) {
    return new ContainingSnapshots(tombstone.getCarriedList(), Map.of());
  }

  /** The snapshots that contain a child, given that this set contains its parent. */
  public ContainingSnapshots ofChild(Inode child) {
    LiveState live = child.getLive();
    if (live.getCarriedCount() == 0
        && live.getNewestSnapshot() == 0
        && (ranges.isEmpty() || live.getJoined() == 0)) {
      return this;
    }
    List<SnapshotIdRange> found = new ArrayList<>(live.getCarriedList());
    for (SnapshotIdRange range : ranges) {
      found.add(
          range(range.getRoot(), Math.max(range.getAfter(), live.getJoined()), range.getThrough()));
    }
    Map<Long, LiveState> roots = rootsOnPath;
    if (live.getNewestSnapshot() != 0) {
      found.add(range(child.getId(), 0, live.getNewestSnapshot()));
      roots = new HashMap<>(rootsOnPath);
      roots.put(child.getId(), live);
    }
    return new ContainingSnapshots(merged(found, roots), roots);
  }

  public boolean isEmpty() {
    return ranges.isEmpty();
  }

  /** The ranges, in order of snapshot root and then of id. */
  public List<SnapshotIdRange> ranges() {
    return ranges;
  }

  public List<SnapshotIdRange> rangesOf(long root) {
    List<SnapshotIdRange> own = new ArrayList<>(ranges);
    own.removeIf(range -> range.getRoot() != root);
    return own;
  }

  /** How many different snapshot roots the ranges belong to. */
  public long rootCount() {
    return ranges.stream().mapToLong(SnapshotIdRange::getRoot).distinct().count();
  }

  public static boolean contains(List<SnapshotIdRange> ranges, long snapshot) {
    return ranges.stream()
        .anyMatch(range -> range.getAfter() < snapshot && snapshot <= range.getThrough());
  }

  public ContainingSnapshots withoutRoot(long root) {
    return withRanges(ranges.stream().filter(range -> range.getRoot() != root).toList());
  }

  ContainingSnapshots withRanges(List<SnapshotIdRange> some) {
    return new ContainingSnapshots(some, rootsOnPath);
  }

  public long highestId() {
    return ranges.stream().mapToLong(SnapshotIdRange::getThrough).max().orElse(0);
  }

  /**
   * Whether the range ends with the newest snapshot of a snapshot root on the locked path. Such a
   * snapshot cannot be deleted before the transaction ends.
   */
  boolean endsInLockedSnapshot(SnapshotIdRange range) {
    LiveState root = rootsOnPath.get(range.getRoot());
    return root != null && root.getNewestSnapshot() == range.getThrough();
  }

  /**
   * Whether a snapshot root is known never to have had a later snapshot, not even a deleted one.
   */
  boolean isLastTaken(long root, long snapshot) {
    LiveState live = rootsOnPath.get(root);
    return live != null && live.getLastTaken() == snapshot;
  }

  private static List<SnapshotIdRange> merged(
      List<SnapshotIdRange> ranges, Map<Long, LiveState> roots) {
    ranges.sort(ORDER);
    List<SnapshotIdRange> merged = new ArrayList<>(ranges.size());
    for (SnapshotIdRange next : ranges) {
      long after = next.getAfter();
      LiveState root = roots.get(next.getRoot());
      long through =
          root == null ? next.getThrough() : Math.min(next.getThrough(), root.getNewestSnapshot());
      if (through <= after) {
        continue;
      }
      SnapshotIdRange last = Iterables.getLast(merged, null);
      if (last != null && last.getRoot() == next.getRoot() && after <= last.getThrough()) {
        merged.remove(merged.size() - 1);
        after = last.getAfter();
        through = Math.max(through, last.getThrough());
      }
      merged.add(range(next.getRoot(), after, through));
    }
    return merged;
  }

  private static SnapshotIdRange range(long root, long after, long through) {
    return SnapshotIdRange.newBuilder().setRoot(root).setAfter(after).setThrough(through).build();
  }
}
