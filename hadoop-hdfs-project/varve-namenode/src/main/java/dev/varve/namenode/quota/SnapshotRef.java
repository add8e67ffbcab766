package dev.varve.namenode.quota;

/** Identifies a snapshot by its root and its id. Ids rise with time across all snapshot roots. */
record SnapshotRef(long root, long id) {
  static final SnapshotRef NONE = new SnapshotRef(0, 0);

  SnapshotRef orNewer(long otherRoot, long otherId) {
    return otherId > id ? new SnapshotRef(otherRoot, otherId) : this;
  }
}
