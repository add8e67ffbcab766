package dev.varve.namenode.diff;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import java.util.function.Supplier;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Refuses a diff that would show a name which the caller could not have found by listing. Apache
 * HDFS requires the whole subtree to be readable, but checking that would take a walk of the
 * subtree.
 */
record DiffPermissionChecker(NamespaceReader reader, HdfsPath scope) {
  /** Checks that the caller may read the top of the compared subtree, in one of the two states. */
  void checkReadable(DiffNode top) throws AccessControlException {
    check(top, top.isDirectory() ? FsAction.READ_EXECUTE : FsAction.READ);
  }

  /**
   * Checks that the caller may traverse a snapshot from its root to the compared subtree. A refusal
   * names only the path that the caller gave, so that it reveals no name from the snapshot.
   */
  void checkTraverse(DiffNode top) throws AccessControlException {
    for (DiffNode above = top.parent(); above != null; above = above.parent()) {
      check(above, FsAction.EXECUTE);
    }
  }

  /**
   * Checks that the caller may list a directory and its ancestors in the subtree. It goes from the
   * top down, so that a refusal names only a path that the caller is allowed to see.
   */
  void checkListable(@Nullable DiffNode directory) throws AccessControlException {
    if (directory == null || !reader.caller().isPermissionChecked()) {
      return;
    }
    for (DiffNode node : directory.ancestorsAndSelf()) {
      check(node, FsAction.READ_EXECUTE, () -> scope.resolve(node.path()).toString());
    }
  }

  private void check(DiffNode node, FsAction access) throws AccessControlException {
    check(node, access, scope::toString);
  }

  private void check(DiffNode node, FsAction access, Supplier<String> path)
      throws AccessControlException {
    reader.permissions().checkInode(node.inode(), path, access, " in one of the states compared");
  }
}
