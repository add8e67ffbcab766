package dev.varve.namenode.quota;

/** Names a snapshot. Ids rise with time across all roots. */
record SnapshotId(long root, long id) {
  static final SnapshotId NONE = new SnapshotId(0, 0);

  SnapshotId orNewer(long otherRoot, long otherId) {
    return otherId > id ? new SnapshotId(otherRoot, otherId) : this;
  }
}
