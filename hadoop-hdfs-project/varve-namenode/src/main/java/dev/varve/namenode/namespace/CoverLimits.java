package dev.varve.namenode.namespace;

import dev.varve.dal.Limits;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Span;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Bounds the runs of snapshots that contain an inode, and the depth of a snapshot root. A change
 * locks a snapshot of each run, and counts a root in each directory above it, in one transaction.
 */
public final class CoverLimits {
  /** The most runs that an inode which is renamed may carry along. */
  private static final int MOST_RUNS_RENAMED = 500;

  /** The most runs that a job can deal with: every level a root, above a renamed inode. */
  private static final int MOST_RUNS = 3_500;

  private static final int DEEPEST_ROOT = 3_000;

  private CoverLimits() {}

  /** Refuses a rename that has just been made. */
  public static void checkRenamed(Namespace namespace, Node node, Node oldParent)
      throws IOException {
    if (node.live().getCarriedCount() > MOST_RUNS_RENAMED) {
      throw new SnapshotException(
          ("Cannot rename to %s: it would be in more than %d separate runs of snapshots."
                  + " Copy it instead, or delete some of the snapshots that contain it")
              .formatted(node.path(), MOST_RUNS_RENAMED));
    }
    long roots = depthOf(node) > depthOf(oldParent) + 1 ? namespace.snapshotRootsWithin(node) : 0;
    if (roots == 1 && node.live().getSnapshotCount() > 0) {
      checkRootDepth("rename to " + node.path(), depthOf(node));
    } else if (roots > 0) {
      AtomicLong unseen = new AtomicLong(roots);
      SnapshotRoots.visitMany(
          namespace.tree(),
          root -> {
            if (root.live().getSnapshotCount() > 0 && root.isWithin(node.id())) {
              checkRootDepth("rename to " + node.path(), depthOf(root));
              unseen.decrementAndGet();
            }
            return unseen.get() > 0;
          });
    }
  }

  /**
   * Refuses what would have a snapshot root lie too deep.
   *
   * @param action follows "Cannot" in the message
   */
  public static void checkRootDepth(String action, int depth) throws SnapshotException {
    if (depth > DEEPEST_ROOT) {
      throw new SnapshotException(
          "Cannot %s: a snapshot root may lie at most %d levels deep, not %d"
              .formatted(action, DEEPEST_ROOT, depth));
    }
  }

  public static int depthOf(Node node) {
    return node.lineage().size() - 1;
  }

  /** Whether a row may name so many runs without a look at which of them still have snapshots. */
  static boolean areFew(List<Span> runs) {
    return runs.size() <= MOST_RUNS_RENAMED;
  }

  /**
   * Refuses to store so many runs, which all have snapshots, with an inode. A rename cannot see the
   * runs of what lies beneath it, so renames within renames can add up to this.
   */
  static List<Span> checkRuns(Inode inode, List<Span> runs) throws SnapshotException {
    if (areFew(runs)) {
      return runs;
    }
    Inode.Builder row = inode.toBuilder();
    row.getLiveBuilder().clearCarried().addAllCarried(runs);
    if (runs.size() > MOST_RUNS || row.build().getSerializedSize() > Limits.MAX_VALUE_BYTES) {
      throw new SnapshotException(
          ("Inode %d is in %d separate runs of snapshots, too many to move or erase it. Delete"
                  + " some of the snapshots that contain it, such as those of /.reserved/.inodes/%d")
              .formatted(inode.getId(), runs.size(), runs.get(0).getRoot()));
    }
    return runs;
  }
}
