package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockRowOrBuilder;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import org.apache.hadoop.hdfs.protocol.Block;

/**
 * What a block report says about one replica on one storage.
 *
 * @param movedFrom the DataNode named by the deletion hint, whose replica this one replaces, or 0
 */
record ReportedReplica(
    long block, Kind kind, int storageIndex, long stamp, long length, long movedFrom) {
  enum Kind {
    FINALIZED,
    /** Being written, according to an incremental report, which may be out of date. */
    RECEIVING,
    /** Not finalized, according to a full report. */
    UNFINALIZED,
    DELETED,
    /**
     * Absent from a full report. The report may have been generated before the replica was created.
     */
    UNLISTED
  }

  static ReportedReplica of(Block block, Kind kind, int storageIndex, long movedFrom) {
    return new ReportedReplica(
        block.getBlockId(),
        kind,
        storageIndex,
        block.getGenerationStamp(),
        block.getNumBytes(),
        movedFrom);
  }

  static ReportedReplica unlisted(long block, int storageIndex) {
    return new ReportedReplica(block, Kind.UNLISTED, storageIndex, 0, 0, 0);
  }

  boolean isPresent() {
    return kind != Kind.DELETED && kind != Kind.UNLISTED;
  }

  boolean hasKnownStamp(BlockRowOrBuilder row) {
    return stamp == row.getStamp() || stamp == row.getIssuedStamp();
  }

  /** Whether the rows already say the same and wait for nothing, so that no lock is needed. */
  boolean isRecordedAs(ReplicaEntry replica) {
    return kind == Kind.FINALIZED
        && replica.getFinalized()
        && !replica.getVouched()
        && replica.getStamp() == stamp
        && replica.getLength() == length;
  }

  /** This replica as the rows record it once its block no longer exists. */
  ReplicaEntry toEntry(long node) {
    return ReplicaEntry.newBuilder()
        .setNode(node)
        .setVolume(storageIndex)
        .setStamp(stamp)
        .setLength(length)
        .setFinalized(kind == Kind.FINALIZED)
        .build();
  }

  /**
   * Records this report in the block's row, and returns the change in the DataNode's number of
   * replicas.
   *
   * @param deadline until when to keep waiting for an expected replica that this report does not
   *     confirm
   */
  int applyTo(BlockInfo stored, long node, long deadline) {
    return isPresent() ? applyPresent(stored, node, deadline) : applyAbsent(stored, node, deadline);
  }

  private int applyPresent(BlockInfo stored, long node, long deadline) {
    BlockRow.Builder row = stored.row();
    if (stamp > row.getIssuedStamp()) {
      stored.adoptFutureStamp(stamp, length);
    }
    ReplicaEntry.Builder replica = stored.getOrAddReplica(node, storageIndex);
    if (kind == Kind.RECEIVING
        && stamp == row.getStamp()
        && StoredReplicaState.of(row, replica) == StoredReplicaState.GOOD) {
      return 0; // A late report of an append that kept the stamp, wrote nothing and has ended.
    }
    int gained = replica.getStamp() == 0 ? 1 : 0;
    boolean finalized = kind == Kind.FINALIZED;
    replica.setVolume(storageIndex).setStamp(stamp).setFinalized(finalized);
    replica.setLength(kind == Kind.RECEIVING ? BlockInfo.UNKNOWN_LENGTH : length);
    if (finalized && replica.getSource() != 0) {
      replica.clearSource().clearDeadline();
    }
    stored.clearExpectedIfReported(replica);
    if (kind != Kind.RECEIVING && row.getPhase() == BlockPhase.AT_REST) {
      setReportDeadline(replica, deadline);
    }
    if (movedFrom != 0 && movedFrom != node) {
      stored.editReplica(movedFrom, source -> source.setMoved(true));
    }
    return gained;
  }

  private int applyAbsent(BlockInfo stored, long node, long deadline) {
    ReplicaEntry.Builder replica = stored.findReplica(node);
    if (replica == null || replica.getVolume() != storageIndex || replica.getSource() != 0) {
      return 0;
    }
    if (replica.getStamp() == 0) {
      if (stored.row().getPhase() == BlockPhase.AT_REST) {
        setReportDeadline(replica, deadline);
      }
      return 0;
    }
    stored.removeReplicas(each -> each.getNode() == node);
    return -1;
  }

  private static void setReportDeadline(ReplicaEntry.Builder replica, long deadline) {
    if (replica.getVouched() && replica.getDeadline() == 0) {
      replica.setDeadline(deadline);
    }
  }
}
