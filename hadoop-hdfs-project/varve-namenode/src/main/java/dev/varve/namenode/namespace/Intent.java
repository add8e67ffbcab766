package dev.varve.namenode.namespace;

/** Why a path is looked up, which decides what a symbolic link or a file along it means. */
public enum Intent {
  /** For what the path names; the client is told to follow a link at its end. */
  TARGET,
  /** For the entry itself, even if it is a link. */
  ENTRY,
  NEW_TARGET,
  NEW_ENTRY;

  boolean followsLink() {
    return this == TARGET || this == NEW_TARGET;
  }

  boolean creates() {
    return this == NEW_TARGET || this == NEW_ENTRY;
  }
}
