package dev.varve.namenode.blocks.tables;

/**
 * The state of a replica relative to its block, whatever the state of its DataNode. The names
 * appear in the output of {@code dfsadmin -metasave}.
 */
public enum StoredReplicaState {
  /** Reported as finalized, with the block's generation stamp and length. */
  GOOD,
  /** Complete according to the writer or a recovery, but not yet confirmed by a block report. */
  PROMISED,
  /** Part of a block that is being written or recovered. */
  OPEN,
  /** The target of a pending reconstruction. */
  INCOMING,
  /** Outdated, because a pipeline or a recovery went on without it. */
  STALE,
  /** Failed its checksums, or has a length or generation stamp that the block cannot have. */
  CORRUPT,
  /** Invalidated: its DataNode is to delete it. */
  DOOMED;

  public static StoredReplicaState of(BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    return replica.getDoomed() ? DOOMED : ignoringInvalidation(block, replica);
  }

  /** The state that the replica would have if it had not been invalidated. */
  public static StoredReplicaState ignoringInvalidation(
      BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    if (replica.getCorrupt()) {
      return CORRUPT;
    }
    if (replica.getSource() != 0) {
      return INCOMING;
    }
    if (block.getPhase() == BlockPhase.RECOVERING && lacksCommittedBytes(block, replica)) {
      // A recovery settles on the shortest replica, and would cut committed bytes off the others.
      return CORRUPT;
    }
    if (block.getPhase() == BlockPhase.WRITING || block.getPhase() == BlockPhase.RECOVERING) {
      return replica.getVouched() || replica.getStamp() >= block.getStamp() ? OPEN : STALE;
    }
    if (BlockInfo.predatesAppend(block, replica)) {
      return replica.getVouched() ? PROMISED : STALE;
    }
    if (replica.getFinalized() && replica.getStamp() == block.getStamp()) {
      return replica.getLength() == block.getLength() ? GOOD : CORRUPT;
    }
    if (replica.getVouched()) {
      return PROMISED;
    }
    return replica.getStamp() > block.getStamp() ? CORRUPT : STALE;
  }

  private static boolean lacksCommittedBytes(
      BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    return replica.getStamp() >= block.getStamp()
        && replica.getLength() != BlockInfo.UNKNOWN_LENGTH
        && replica.getLength() < block.getLength()
        && !(replica.getVouched() && BlockInfo.predatesAppend(block, replica));
  }

  /** Whether a replica in this state has the block's current bytes. */
  public boolean isCurrent() {
    return this == GOOD || this == PROMISED || this == OPEN;
  }
}
