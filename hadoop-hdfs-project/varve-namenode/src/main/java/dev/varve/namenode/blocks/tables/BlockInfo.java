package dev.varve.namenode.blocks.tables;

import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.apache.hadoop.hdfs.protocol.Block;
import org.jspecify.annotations.Nullable;

/** A block's row while a transaction changes it. {@link BlockTable#save} writes it back. */
public final class BlockInfo {
  /** The length of a replica that was still being written when it was last reported. */
  public static final long UNKNOWN_LENGTH = -1;

  private final long id;
  private final BlockRow.Builder row;

  BlockInfo(long id, BlockRow row) {
    this.id = id;
    this.row = row.toBuilder();
  }

  /** A block that has no row yet. */
  public static BlockInfo create(long id) {
    return new BlockInfo(id, BlockRow.getDefaultInstance());
  }

  /** The highest replication that a reference asks for; 0 if there is none. */
  public static int replication(BlockRowOrBuilder row) {
    int highest = 0;
    for (int replication : row.getReferencesMap().keySet()) {
      highest = Math.max(highest, replication);
    }
    return highest;
  }

  /** Whether no file refers to the block or writes it, and no DataNode copies from it. */
  public static boolean isUnused(BlockRowOrBuilder row) {
    return row.getReferencesCount() == 0
        && row.getWriter() == 0
        && row.getPhase() != BlockPhase.COPYING;
  }

  /**
   * Whether the block was reopened for append under its current generation stamp. If so, the stamp
   * does not show whether a replica has the appended bytes.
   */
  static boolean wasReopenedWithSameStamp(BlockRowOrBuilder row) {
    return row.getReopenedStamp() == row.getStamp();
  }

  /**
   * Whether the replica's last report dates from before an append that kept the generation stamp.
   */
  static boolean predatesAppend(BlockRowOrBuilder row, ReplicaEntryOrBuilder replica) {
    return wasReopenedWithSameStamp(row)
        && replica.getFinalized()
        && replica.getStamp() == row.getStamp()
        && replica.getLength() < row.getLength();
  }

  /** Whether no writer or recovery can change the length any more. */
  public static boolean hasFinalLength(BlockRowOrBuilder row) {
    return row.getPhase() == BlockPhase.AT_REST
        || row.getPhase() == BlockPhase.COPYING
        || row.getRecovery().getLengthIsFinal();
  }

  public long id() {
    return id;
  }

  public BlockRow.Builder row() {
    return row;
  }

  public ReplicaEntry.@Nullable Builder findReplica(long node) {
    for (ReplicaEntry.Builder replica : row.getReplicasBuilderList()) {
      if (replica.getNode() == node) {
        return replica;
      }
    }
    return null;
  }

  /**
   * Returns the DataNode's replica, after adding one if there is none. A DataNode never has two.
   */
  public ReplicaEntry.Builder getOrAddReplica(long node, int storageIndex) {
    ReplicaEntry.Builder replica = findReplica(node);
    return replica != null
        ? replica
        : row.addReplicasBuilder().setNode(node).setVolume(storageIndex);
  }

  public void editReplica(long node, Consumer<ReplicaEntry.Builder> change) {
    ReplicaEntry.Builder replica = findReplica(node);
    if (replica != null) {
      change.accept(replica);
    }
  }

  public void removeReplicas(Predicate<ReplicaEntry> test) {
    for (int i = row.getReplicasCount() - 1; i >= 0; i--) {
      if (test.test(row.getReplicas(i))) {
        row.removeReplicas(i);
      }
    }
  }

  /**
   * Invalidates the DataNode's replica. A replica that was never reported is only removed from the
   * row, and is dealt with if a report ever names it.
   */
  public void invalidateReplica(long node) {
    editReplica(node, replica -> replica.setDoomed(true).clearVouched().clearDeadline());
    removeReplicas(replica -> replica.getNode() == node && replica.getStamp() == 0);
  }

  /**
   * Makes these storages the block's expected locations, in this order. Other replicas stay only if
   * they have been reported, and are judged by their last report.
   */
  public void setExpectedLocations(List<DatanodeStorageInfo> storages) {
    Map<Long, ReplicaEntry> others = new LinkedHashMap<>();
    row.getReplicasList().forEach(replica -> others.put(replica.getNode(), replica));
    row.clearReplicas();
    for (DatanodeStorageInfo storage : storages) {
      ReplicaEntry old = others.remove(storage.node().id());
      if (findReplica(storage.node().id()) == null) {
        ReplicaEntry.Builder replica =
            getOrAddReplica(storage.node().id(), storage.storageIndex()).setVouched(true);
        // A corrupt replica that stays in the pipeline is still corrupt under a new stamp.
        replica.setCorrupt(old != null && old.getVouched() && old.getCorrupt());
        if (old != null && old.getStamp() != 0) {
          replica
              .setVolume(old.getVolume())
              .setStamp(old.getStamp())
              .setLength(old.getLength())
              .setFinalized(old.getFinalized());
        }
      }
    }
    for (ReplicaEntry other : others.values()) {
      if (other.getStamp() != 0) {
        row.addReplicas(other.toBuilder().clearVouched().clearSource().clearDeadline());
      }
    }
  }

  /**
   * Handles a generation stamp above any that this store issued for the block, which means that the
   * store has lost the commits of an append. Blocks only grow, so a replica that is long enough has
   * the bytes that files see. The block takes that replica's stamp and is recovered.
   */
  public void adoptFutureStamp(long stamp, long length) {
    row.setIssuedStamp(stamp);
    if (length >= row.getLength()) {
      row.setStamp(stamp).setPhase(BlockPhase.RECOVERING).clearRecovery();
      row.getReplicasBuilderList().forEach(replica -> replica.clearSource().clearDeadline());
    }
  }

  /** Marks the block complete at this length, which ends a write, a recovery or a prefix copy. */
  public void complete(long length) {
    row.setPhase(BlockPhase.AT_REST).setLength(length).clearRecovery();
    row.getReplicasBuilderList().forEach(this::clearExpectedIfReported);
  }

  /**
   * Clears the replica's mark as an expected location once it has been reported finalized with the
   * complete block's generation stamp. From then on the reported length decides whether it is good.
   */
  public void clearExpectedIfReported(ReplicaEntry.Builder replica) {
    boolean isComplete =
        row.getPhase() == BlockPhase.AT_REST || row.getPhase() == BlockPhase.COPYING;
    if (isComplete
        && replica.getFinalized()
        && replica.getStamp() == row.getStamp()
        && !predatesAppend(row, replica)) {
      replica.clearVouched().clearDeadline();
    }
  }

  /** Puts the block in one of the redundancy monitor's queues. */
  public void enqueue(BlockQueue queue, long due) {
    row.setLane(queue).setDue(due);
  }

  @Override
  public String toString() {
    return Block.BLOCK_FILE_PREFIX + id + "_" + row.getStamp();
  }
}
