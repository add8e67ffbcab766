package dev.varve.namenode.undolog;

import dev.varve.dal.StoreLimits;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Limits how many ranges of snapshot ids are stored with an inode that moves or is deleted. Error
 * messages and the manual call a range a "run of snapshots".
 */
public final class SnapshotRangeLimits {
  /** The most ranges with which a user may rename an inode. */
  public static final int MAX_RANGES_RENAMED = 500;

  /** The most ranges that a job can handle: a renamed inode with a snapshot root at every level. */
  private static final int MAX_RANGES = 3_500;

  private SnapshotRangeLimits() {}

  /**
   * The containing snapshots to store with the inode. Ranges whose snapshots have all been deleted
   * are dropped only if there are many ranges.
   */
  public static ContainingSnapshots storable(
      SnapshotCatalog catalog, Inode inode, ContainingSnapshots containing) throws IOException {
    return areFew(containing.ranges())
        ? containing
        : containing.withRanges(stillNeeded(catalog, inode, containing));
  }

  /**
   * The ranges that still have a snapshot.
   *
   * @throws SnapshotException if they are too many to store with the inode. A rename cannot see the
   *     ranges of the inodes beneath it, so renames within renames can add up to this
   */
  public static List<SnapshotIdRange> stillNeeded(
      SnapshotCatalog catalog, Inode inode, ContainingSnapshots containing) throws IOException {
    List<SnapshotIdRange> ranges = new ArrayList<>();
    for (SnapshotIdRange range : containing.ranges()) {
      if (containing.endsInLockedSnapshot(range) || catalog.newestIn(range) != 0) {
        ranges.add(range);
      }
    }
    if (!areFew(ranges)) {
      checkFit(inode, ranges);
    }
    return ranges;
  }

  private static boolean areFew(List<SnapshotIdRange> ranges) {
    return ranges.size() <= MAX_RANGES_RENAMED;
  }

  private static void checkFit(Inode inode, List<SnapshotIdRange> ranges) throws SnapshotException {
    Inode.Builder row = inode.toBuilder();
    row.getLiveBuilder().clearCarried().addAllCarried(ranges);
    if (ranges.size() > MAX_RANGES
        || row.build().getSerializedSize() > StoreLimits.MAX_VALUE_BYTES) {
      throw new SnapshotException(
          ("Inode %d is in %d separate runs of snapshots, too many to move or erase it. Delete"
                  + " some of the snapshots that contain it, such as those of /.reserved/.inodes/%d")
              .formatted(inode.getId(), ranges.size(), ranges.get(0).getRoot()));
    }
  }
}
