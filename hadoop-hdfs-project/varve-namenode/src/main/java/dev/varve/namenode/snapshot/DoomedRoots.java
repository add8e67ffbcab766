package dev.varve.namenode.snapshot;

import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.namenode.files.Graveyard;
import dev.varve.namenode.namespace.Cover;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Finds the nested snapshot roots that a rollback would remove. An inode with snapshots cannot be
 * deleted, so the rollback has to delete their snapshots first, which needs {@code -force}.
 */
public final class DoomedRoots {
  private static final int MOST = 1_000;
  private static final int MOST_NAMED = 20;
  private static final int PAGE = 500;

  private DoomedRoots() {}

  /**
   * Returns the nested snapshot roots that rolling back to the snapshot would remove.
   *
   * @throws SnapshotException if there are any without {@code force}, or too many, or one of their
   *     snapshots cannot be deleted, or a snapshot root lies too deep
   */
  public static List<Node> of(Tree tree, Node root, Snapshot snapshot, boolean force)
      throws IOException {
    requireInReach(root, SnapshotLimits.depthOf(root));
    List<Node> doomed = new ArrayList<>();
    if (root.isDirectory() && tree.live().directory(root.id()).getSnapshotRoots() > 0) {
      SnapshotRoots.visitMany(
          tree,
          nested -> {
            if (nested.live().getSnapshotCount() > 0 && nested.isWithin(root.id())) {
              requireInReach(root, SnapshotLimits.depthOf(nested));
              if (!survives(tree, root, snapshot, nested)) {
                doomed.add(nested);
              }
            }
            return doomed.size() <= MOST;
          });
    }
    if (doomed.size() > (force ? MOST : 0)) {
      String named =
          doomed.stream().limit(MOST_NAMED).map(Node::path).collect(Collectors.joining(", "));
      throw new SnapshotException(
          "Rolling %s back to %s would remove %s%s, with snapshots of their own. %s"
              .formatted(
                  root.path(),
                  snapshot.getName(),
                  named,
                  doomed.size() > MOST_NAMED ? " and more" : "",
                  force
                      ? "Even -force deletes those of at most " + MOST + " roots."
                      : "Delete those first, or use -force."));
    }
    for (Node nested : doomed) {
      requireDeletable(tree, nested);
    }
    return doomed;
  }

  /**
   * Whether a nested snapshot root keeps its inode. It does if the snapshot contains it, and none
   * of its ancestors in the snapshot has moved out. Such an ancestor comes back as a copy, with all
   * beneath it.
   */
  private static boolean survives(Tree tree, Node root, Snapshot snapshot, Node nested)
      throws IOException {
    if (!Cover.contains(nested.cover().spansOf(root.id()), snapshot.getId())) {
      return false;
    }
    View then = tree.viewOf(root.id(), snapshot.getId());
    int depth = SnapshotLimits.depthOf(root);
    for (long id = nested.id(); id != root.id(); depth++) {
      Node now = tree.find(id);
      if (now != null && !Graveyard.isDeleted(now) && !now.isWithin(root.id())) {
        return false;
      }
      Place place = then.read(Tables.PLACES, Key.of(id));
      if (place == null) {
        throw new Restart();
      }
      id = place.getParent();
    }
    requireInReach(root, depth);
    return true;
  }

  /**
   * Refuses the rollback if a snapshot root lies too deep for one step to move it. The first
   * release did not limit that depth.
   */
  private static void requireInReach(Node root, int depth) throws SnapshotException {
    SnapshotLimits.checkRootDepth("roll back " + root.path(), depth);
  }

  private static void requireDeletable(Tree tree, Node root) throws IOException {
    List<Snapshot> page = List.of();
    do {
      page =
          tree.catalog()
              .before(
                  root.id(),
                  page.isEmpty() ? Long.MAX_VALUE : page.get(page.size() - 1).getId(),
                  PAGE);
      for (Snapshot snapshot : page) {
        Snapshots.requireDeletable(root, snapshot);
      }
    } while (page.size() == PAGE);
  }
}
