package dev.varve.namenode.diff;

import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Refuses a diff that would show a name which the caller could not have found by listing. Apache
 * HDFS asks for the whole tree to be readable, which only a walk could tell.
 */
record Guard(Caller caller, HdfsPath scope) {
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
    if (directory == null || !caller.isChecked()) {
      return;
    }
    for (Spot spot : directory.lineage()) {
      if (!caller.may(spot.inode(), FsAction.READ_EXECUTE)) {
        throw refusal(FsAction.READ_EXECUTE, scope.resolve(spot.path()));
      }
    }
  }

  private void require(Spot spot, FsAction access) throws AccessControlException {
    if (!caller.may(spot.inode(), access)) {
      throw refusal(access, scope);
    }
  }

  private AccessControlException refusal(FsAction access, HdfsPath path) {
    return new AccessControlException(
        "Permission denied: user=%s, access=%s, inode=\"%s\" in one of the states compared"
            .formatted(caller.user(), access, path));
  }
}
