package dev.varve.namenode.namespace;

/**
 * Why a path is resolved, like Apache's {@code DirOp}. It decides whether a symbolic link at the
 * end is followed, and which exception reports a file in the middle of the path.
 */
public enum ResolveMode {
  /**
   * To use an existing inode. If the path ends in a symbolic link, the client is told to follow it.
   */
  FOLLOW_LINK,
  /** To use an existing inode, even if that is a symbolic link. */
  NO_FOLLOW_LINK,
  /** Like {@link #FOLLOW_LINK}, to create an inode. */
  CREATE_FOLLOW_LINK,
  /** Like {@link #NO_FOLLOW_LINK}, to create an inode. */
  CREATE_NO_FOLLOW_LINK;

  boolean followsLink() {
    return this == FOLLOW_LINK || this == CREATE_FOLLOW_LINK;
  }

  boolean creates() {
    return this == CREATE_FOLLOW_LINK || this == CREATE_NO_FOLLOW_LINK;
  }
}
