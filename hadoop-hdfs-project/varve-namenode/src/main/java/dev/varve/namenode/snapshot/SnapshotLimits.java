package dev.varve.namenode.snapshot;

import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.undolog.SnapshotRangeLimits;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Refuses a rename, a snapshot or a rollback after which a write would no longer fit in one
 * transaction. A write locks one snapshot for each range of snapshots that contains its inode, and
 * a new snapshot root is counted in the row of every directory above it.
 */
public final class SnapshotLimits {
  private static final int MAX_ROOT_DEPTH = 3_000;

  private SnapshotLimits() {}

  /**
   * Throws if the rename that this transaction has just made leaves the inode in too many ranges of
   * snapshots, or leaves a snapshot root too deep.
   */
  public static void checkRenamed(
      NamespaceWriter namespace, ResolvedInode node, ResolvedInode oldParent) throws IOException {
    if (node.liveState().getCarriedCount() > SnapshotRangeLimits.MAX_RANGES_RENAMED) {
      throw new SnapshotException(
          ("Cannot rename to %s: it would be in more than %d separate runs of snapshots."
                  + " Copy it instead, or delete some of the snapshots that contain it")
              .formatted(node.path(), SnapshotRangeLimits.MAX_RANGES_RENAMED));
    }
    long roots = depthOf(node) > depthOf(oldParent) + 1 ? namespace.snapshotRootsWithin(node) : 0;
    if (roots == 1 && node.liveState().getSnapshotCount() > 0) {
      checkRootDepth("rename to " + node.path(), depthOf(node));
    } else if (roots > 0) {
      AtomicLong unseen = new AtomicLong(roots);
      SnapshotRoots.visitMany(
          namespace.reader(),
          root -> {
            if (root.liveState().getSnapshotCount() > 0 && root.isWithin(node.id())) {
              checkRootDepth("rename to " + node.path(), depthOf(root));
              unseen.decrementAndGet();
            }
            return unseen.get() > 0;
          });
    }
  }

  /**
   * Refuses an action that would leave a snapshot root too deep in the tree.
   *
   * @param action follows "Cannot" in the message
   */
  public static void checkRootDepth(String action, int depth) throws SnapshotException {
    if (depth > MAX_ROOT_DEPTH) {
      throw new SnapshotException(
          "Cannot %s: a snapshot root may lie at most %d levels deep, not %d"
              .formatted(action, MAX_ROOT_DEPTH, depth));
    }
  }

  public static int depthOf(ResolvedInode node) {
    return node.pathInodes().size() - 1;
  }
}
