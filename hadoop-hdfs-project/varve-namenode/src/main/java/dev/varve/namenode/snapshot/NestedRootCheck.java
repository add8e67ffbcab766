package dev.varve.namenode.snapshot;

import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.undolog.ContainingSnapshots;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Finds the nested snapshot roots that a rollback would remove. An inode with snapshots cannot be
 * deleted, so the rollback has to delete their snapshots first, which needs {@code -force}.
 */
public final class NestedRootCheck {
  private static final int MAX_ROOTS = 1_000;
  private static final int MAX_ROOTS_IN_MESSAGE = 20;
  private static final int PAGE_SIZE = 500;

  private NestedRootCheck() {}

  /**
   * Returns the nested snapshot roots that rolling back to the snapshot would remove.
   *
   * @throws SnapshotException if there are any without {@code force}, or too many, or one of their
   *     snapshots cannot be deleted, or a snapshot root lies too deep
   */
  public static List<ResolvedInode> rootsToRemove(
      NamespaceReader reader, ResolvedInode root, Snapshot snapshot, boolean force)
      throws IOException {
    checkDepth(root, SnapshotLimits.depthOf(root));
    List<ResolvedInode> toRemove = new ArrayList<>();
    if (root.isDirectory() && reader.live().directory(root.id()).getSnapshotRoots() > 0) {
      SnapshotRoots.visitMany(
          reader,
          nested -> {
            if (nested.liveState().getSnapshotCount() > 0 && nested.isWithin(root.id())) {
              checkDepth(root, SnapshotLimits.depthOf(nested));
              if (!survives(reader, root, snapshot, nested)) {
                toRemove.add(nested);
              }
            }
            return toRemove.size() <= MAX_ROOTS;
          });
    }
    if (toRemove.size() > (force ? MAX_ROOTS : 0)) {
      String named =
          toRemove.stream()
              .limit(MAX_ROOTS_IN_MESSAGE)
              .map(ResolvedInode::path)
              .collect(Collectors.joining(", "));
      throw new SnapshotException(
          "Rolling %s back to %s would remove %s%s, with snapshots of their own. %s"
              .formatted(
                  root.path(),
                  snapshot.getName(),
                  named,
                  toRemove.size() > MAX_ROOTS_IN_MESSAGE ? " and more" : "",
                  force
                      ? "Even -force deletes those of at most " + MAX_ROOTS + " roots."
                      : "Delete those first, or use -force."));
    }
    for (ResolvedInode nested : toRemove) {
      requireDeletable(reader, nested);
    }
    return toRemove;
  }

  /**
   * Whether a nested snapshot root keeps its inode. It does if the snapshot contains it, and none
   * of its ancestors in the snapshot has moved out. Such an ancestor comes back as a copy, with all
   * beneath it.
   */
  private static boolean survives(
      NamespaceReader reader, ResolvedInode root, Snapshot snapshot, ResolvedInode nested)
      throws IOException {
    if (!ContainingSnapshots.contains(
        nested.containingSnapshots().rangesOf(root.id()), snapshot.getId())) {
      return false;
    }
    RowView then = reader.viewOf(root.id(), snapshot.getId());
    int depth = SnapshotLimits.depthOf(root);
    for (long id = nested.id(); id != root.id(); depth++) {
      ResolvedInode now = reader.findById(id);
      if (now != null && !InodeDeleter.isDeleted(now) && !now.isWithin(root.id())) {
        return false;
      }
      InodeLocation location = then.read(NamespaceTables.LOCATIONS, Key.of(id));
      if (location == null) {
        throw new RestartTransactionException();
      }
      id = location.getParent();
    }
    checkDepth(root, depth);
    return true;
  }

  /**
   * Refuses the rollback if a snapshot root lies too deep for one step to move it. The first
   * release did not limit that depth.
   */
  private static void checkDepth(ResolvedInode root, int depth) throws SnapshotException {
    SnapshotLimits.checkRootDepth("roll back " + root.path(), depth);
  }

  private static void requireDeletable(NamespaceReader reader, ResolvedInode root)
      throws IOException {
    List<Snapshot> page = List.of();
    do {
      page =
          reader
              .catalog()
              .listBefore(
                  root.id(),
                  page.isEmpty() ? Long.MAX_VALUE : page.get(page.size() - 1).getId(),
                  PAGE_SIZE);
      for (Snapshot snapshot : page) {
        SnapshotManager.requireDeletable(root, snapshot);
      }
    } while (page.size() == PAGE_SIZE);
  }
}
