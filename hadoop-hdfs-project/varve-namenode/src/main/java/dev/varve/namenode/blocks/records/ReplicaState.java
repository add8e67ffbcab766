package dev.varve.namenode.blocks.records;

/** What a replica is worth to its block, leaving aside how its DataNode is doing. */
public enum ReplicaState {
  /** Reported whole, with the block's stamp and length. */
  GOOD,
  /** Whole by the word of the writer or of a recovery; its report has not come yet. */
  PROMISED,
  /** Part of a block that is being written or recovered. */
  OPEN,
  /** Being copied from another DataNode. */
  INCOMING,
  /** Left behind by a pipeline or a recovery. */
  STALE,
  /** Failed its checksums, or does not fit the block. */
  CORRUPT,
  /** To be deleted. */
  DOOMED;

  public static ReplicaState of(BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    return replica.getDoomed() ? DOOMED : ofContents(block, replica);
  }

  /** The state that the replica would have if it were not doomed. */
  public static ReplicaState ofContents(BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    if (replica.getCorrupt()) {
      return CORRUPT;
    }
    if (replica.getSource() != 0) {
      return INCOMING;
    }
    if (block.getPhase() == Phase.RECOVERING && isCutShort(block, replica)) {
      // A recovery settles on the shortest replica, and would cut committed bytes off the others.
      return CORRUPT;
    }
    if (block.getPhase() == Phase.WRITING || block.getPhase() == Phase.RECOVERING) {
      return replica.getVouched() || replica.getStamp() >= block.getStamp() ? OPEN : STALE;
    }
    if (StoredBlock.predatesAppend(block, replica)) {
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

  private static boolean isCutShort(BlockRowOrBuilder block, ReplicaEntryOrBuilder replica) {
    return replica.getStamp() >= block.getStamp()
        && replica.getLength() != StoredBlock.UNKNOWN_LENGTH
        && replica.getLength() < block.getLength()
        && !(replica.getVouched() && StoredBlock.predatesAppend(block, replica));
  }

  /** Whether it has the block's bytes. */
  public boolean isCurrent() {
    return this == GOOD || this == PROMISED || this == OPEN;
  }
}
