package dev.varve.namenode.diff;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Tree;
import java.util.function.Supplier;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Refuses a diff that would show a name which the caller could not have found by listing. Apache
 * HDFS requires the whole subtree to be readable, but checking that would take a walk of the
 * subtree.
 */
record Guard(Tree tree, HdfsPath scope) {
  /** Checks that the caller may read the top of the compared subtree, in one of the two states. */
  void requireReadable(Spot top) throws AccessControlException {
    require(top, top.isDirectory() ? FsAction.READ_EXECUTE : FsAction.READ);
  }

  /**
   * Checks that the caller may traverse a snapshot from its root to the compared subtree. A refusal
   * names only the path that the caller gave, so that it reveals no name from the snapshot.
   */
  void requireReachable(Spot top) throws AccessControlException {
    for (Spot above = top.parent(); above != null; above = above.parent()) {
      require(above, FsAction.EXECUTE);
    }
  }

  /**
   * Checks that the caller may list a directory and its ancestors in the subtree. It goes from the
   * top down, so that a refusal names only a path that the caller is allowed to see.
   */
  void requireListable(@Nullable Spot directory) throws AccessControlException {
    if (directory == null || !tree.caller().isChecked()) {
      return;
    }
    for (Spot spot : directory.lineage()) {
      require(spot, FsAction.READ_EXECUTE, () -> scope.resolve(spot.path()).toString());
    }
  }

  private void require(Spot spot, FsAction access) throws AccessControlException {
    require(spot, access, scope::toString);
  }

  private void require(Spot spot, FsAction access, Supplier<String> path)
      throws AccessControlException {
    tree.permissions().checkInode(spot.inode(), path, access, " in one of the states compared");
  }
}
