package dev.varve.namenode.namespace;

import dev.varve.dal.Limits;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Span;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Limits how many ranges of snapshot ids are stored with an inode that moves or is deleted. Error
 * messages and the manual call a range a "run of snapshots".
 */
public final class CoverLimits {
  /** The most ranges with which a user may rename an inode. */
  public static final int MOST_RUNS_RENAMED = 500;

  /** The most ranges that a job can handle: a renamed inode with a snapshot root at every level. */
  private static final int MOST_RUNS = 3_500;

  private CoverLimits() {}

  /** What to store with the inode. Ranges without snapshots are dropped only if there are many. */
  static Cover storable(SnapshotCatalog catalog, Inode inode, Cover cover) throws IOException {
    return areFew(cover.spans()) ? cover : cover.only(stillNeeded(catalog, inode, cover));
  }

  /**
   * The ranges that still have a snapshot.
   *
   * @throws SnapshotException if they are too many to store with the inode. A rename cannot see the
   *     ranges of the inodes beneath it, so renames within renames can add up to this
   */
  static List<Span> stillNeeded(SnapshotCatalog catalog, Inode inode, Cover cover)
      throws IOException {
    List<Span> spans = new ArrayList<>();
    for (Span span : cover.spans()) {
      if (cover.endsInHeldSnapshot(span) || catalog.newestIn(span) != 0) {
        spans.add(span);
      }
    }
    if (!areFew(spans)) {
      checkFit(inode, spans);
    }
    return spans;
  }

  private static boolean areFew(List<Span> spans) {
    return spans.size() <= MOST_RUNS_RENAMED;
  }

  private static void checkFit(Inode inode, List<Span> spans) throws SnapshotException {
    Inode.Builder row = inode.toBuilder();
    row.getLiveBuilder().clearCarried().addAllCarried(spans);
    if (spans.size() > MOST_RUNS || row.build().getSerializedSize() > Limits.MAX_VALUE_BYTES) {
      throw new SnapshotException(
          ("Inode %d is in %d separate runs of snapshots, too many to move or erase it. Delete"
                  + " some of the snapshots that contain it, such as those of /.reserved/.inodes/%d")
              .formatted(inode.getId(), spans.size(), spans.get(0).getRoot()));
    }
  }
}
