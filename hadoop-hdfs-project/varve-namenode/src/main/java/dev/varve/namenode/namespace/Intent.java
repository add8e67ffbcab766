package dev.varve.namenode.namespace;

/**
 * Why a path is resolved, like Apache's {@code DirOp}. It decides whether a symbolic link at the
 * end is followed, and which exception reports a file in the middle of the path.
 */
public enum Intent {
  /**
   * To use an existing inode. If the path ends in a symbolic link, the client is told to follow it.
   */
  TARGET,
  /** To use an existing inode, even if that is a symbolic link. */
  ENTRY,
  /** Like {@link #TARGET}, to create an inode. */
  NEW_TARGET,
  /** Like {@link #ENTRY}, to create an inode. */
  NEW_ENTRY;

  boolean followsLink() {
    return this == TARGET || this == NEW_TARGET;
  }

  boolean creates() {
    return this == NEW_TARGET || this == NEW_ENTRY;
  }
}
