package dev.varve.namenode.ops;

import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.snapshot.Snapshots;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/** Finds and locks the snapshot root that a call names. */
final class Roots {
  static final String MISSING = "Directory does not exist: ";

  private static final int MAX_SNAPSHOTS_NAMED = 1_000;

  private Roots() {}

  /**
   * Finds a snapshot root without locking it. Makes the call wait if an ancestor is being rolled
   * back: reads beneath that ancestor are served from its snapshot, which does not record the
   * snapshots of nested roots.
   */
  static Node find(Tree tree, String path) throws IOException {
    Node root = tree.look(path, Intent.TARGET).existing(MISSING);
    for (Node above = root.parent(); above != null; above = above.parent()) {
      if (above.live().getRestoring() != 0) {
        throw new FrozenException(above.live().getFrozenBy());
      }
    }
    return root;
  }

  /**
   * Like {@link #lockOwn}, and makes the inode snapshottable if it is not, which takes a superuser.
   */
  static Node lockAndAllow(Namespace namespace, String path) throws IOException {
    Node root = lockOwn(namespace, path);
    if (!root.live().getSnapshottable()) {
      namespace.permissions().checkSuperuser("allowSnapshot");
      Snapshots.allow(namespace, root);
    }
    return root;
  }

  static Node lock(Namespace namespace, String path) throws IOException {
    return namespace.lock().path(path, Intent.TARGET).existing(MISSING);
  }

  /** Locks a snapshot root, and checks that the caller owns it. */
  static Node lockOwn(Namespace namespace, String path) throws IOException {
    Node root = lock(namespace, path);
    namespace.permissions().check(root, RequiredAccess.OWNER);
    return root;
  }

  /** Returns {@code ROOT/.snapshot/NAME}. */
  static String pathOf(String root, String name) {
    return root + (root.endsWith("/") ? "" : "/") + HdfsConstants.DOT_SNAPSHOT_DIR + "/" + name;
  }

  /** Limits how many snapshots one call may delete, or ask the reclaimable space of. */
  static void checkSnapshotCount(List<String> names) {
    if (names.isEmpty() || names.size() > MAX_SNAPSHOTS_NAMED) {
      throw new HadoopIllegalArgumentException(
          "Name from 1 to " + MAX_SNAPSHOTS_NAMED + " snapshots to delete");
    }
  }
}
