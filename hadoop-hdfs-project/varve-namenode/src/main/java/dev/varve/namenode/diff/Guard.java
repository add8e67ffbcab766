package dev.varve.namenode.diff;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Tree;
import java.util.function.Supplier;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Refuses a diff that would show a name which the caller could not have found by listing. Apache
 * HDFS asks for the whole tree to be readable, which only a walk could tell.
 */
record Guard(Tree tree, HdfsPath scope) {
  /** The scope itself, in one of the states. */
  void requireReadable(Spot top) throws AccessControlException {
    require(top, top.isDirectory() ? FsAction.READ_EXECUTE : FsAction.READ);
  }

  /** The way from the root of a snapshot to the scope, whose names are none of the caller's. */
  void requireReachable(Spot top) throws AccessControlException {
    for (Spot above = top.parent(); above != null; above = above.parent()) {
      require(above, FsAction.EXECUTE);
    }
  }

  /** Goes from the top down, so that a refusal names only what the caller may know of. */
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
