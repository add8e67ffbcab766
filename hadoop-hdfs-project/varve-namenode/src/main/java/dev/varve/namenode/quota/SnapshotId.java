package dev.varve.namenode.quota;

/** Identifies a snapshot by its root and its id. Ids rise with time across all snapshot roots. */
record SnapshotId(long root, long id) {
  static final SnapshotId NONE = new SnapshotId(0, 0);

  SnapshotId orNewer(long otherRoot, long otherId) {
    return otherId > id ? new SnapshotId(otherRoot, otherId) : this;
  }
}
