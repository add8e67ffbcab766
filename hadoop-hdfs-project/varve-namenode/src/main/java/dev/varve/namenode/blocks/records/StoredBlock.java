package dev.varve.namenode.blocks.records;

import dev.varve.namenode.blocks.datanodes.Site;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.apache.hadoop.hdfs.protocol.Block;
import org.jspecify.annotations.Nullable;

/** A block's row while a transaction changes it. {@link BlockTable#save} writes it back. */
public final class StoredBlock {
  /** The length of a replica that was growing when it was last heard of. */
  public static final long UNKNOWN_LENGTH = -1;

  private final long id;
  private final BlockRow.Builder row;

  StoredBlock(long id, BlockRow row) {
    this.id = id;
    this.row = row.toBuilder();
  }

  /** A block that has no row yet. */
  public static StoredBlock fresh(long id) {
    return new StoredBlock(id, BlockRow.getDefaultInstance());
  }

  /** The highest replication that a reference asks for; 0 if there is none. */
  public static int replication(BlockRowOrBuilder row) {
    return row.getReferencesMap().keySet().stream().mapToInt(each -> each).max().orElse(0);
  }

  /** Whether no file refers to the block or writes it, and no DataNode copies from it. */
  public static boolean isUnused(BlockRowOrBuilder row) {
    return row.getReferencesCount() == 0 && row.getWriter() == 0 && row.getPhase() != Phase.COPYING;
  }

  /** Whether it has been reopened under its present stamp, which then does not date a replica. */
  static boolean wasReopenedUnderItsStamp(BlockRowOrBuilder row) {
    return row.getReopenedStamp() == row.getStamp();
  }

  /**
   * Whether the last report of a replica shows it as it was before an append that kept the stamp.
   */
  static boolean predatesAppend(BlockRowOrBuilder row, ReplicaEntryOrBuilder replica) {
    return wasReopenedUnderItsStamp(row)
        && replica.getFinalized()
        && replica.getStamp() == row.getStamp()
        && replica.getLength() < row.getLength();
  }

  /** Whether no writer or recovery can change the length any more. */
  public static boolean hasFinalLength(BlockRowOrBuilder row) {
    return row.getPhase() == Phase.AT_REST
        || row.getPhase() == Phase.COPYING
        || row.getRecovery().getLengthIsFinal();
  }

  public long id() {
    return id;
  }

  public BlockRow.Builder row() {
    return row;
  }

  public ReplicaEntry.@Nullable Builder replicaOn(long node) {
    for (ReplicaEntry.Builder replica : row.getReplicasBuilderList()) {
      if (replica.getNode() == node) {
        return replica;
      }
    }
    return null;
  }

  /** The DataNode's replica, which is added if it has none. A DataNode never has two. */
  public ReplicaEntry.Builder replicaAt(long node, int volume) {
    ReplicaEntry.Builder replica = replicaOn(node);
    return replica != null ? replica : row.addReplicasBuilder().setNode(node).setVolume(volume);
  }

  public void editReplica(long node, Consumer<ReplicaEntry.Builder> change) {
    ReplicaEntry.Builder replica = replicaOn(node);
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

  /** Has the replica deleted. One that was never reported is forgotten until it is. */
  public void doom(long node) {
    editReplica(node, replica -> replica.setDoomed(true).clearVouched().clearDeadline());
    removeReplicas(replica -> replica.getNode() == node && replica.getStamp() == 0);
  }

  /** Makes these the current replicas, in this order. The others stand on their last report. */
  public void vouchFor(List<Site> sites) {
    Map<Long, ReplicaEntry> others = new LinkedHashMap<>();
    row.getReplicasList().forEach(replica -> others.put(replica.getNode(), replica));
    row.clearReplicas();
    for (Site site : sites) {
      ReplicaEntry old = others.remove(site.node().id());
      if (replicaOn(site.node().id()) == null) {
        ReplicaEntry.Builder replica = replicaAt(site.node().id(), site.volume()).setVouched(true);
        // A new stamp does not mend a replica that stays in the pipeline.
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

  /** Ends a write or a recovery. */
  public void rest(long length) {
    row.setPhase(Phase.AT_REST).setLength(length).clearRecovery();
    row.getReplicasBuilderList().forEach(this::dropNeedlessVouch);
  }

  /** Once a report bears out or belies the writer's word, only the report counts. */
  public void dropNeedlessVouch(ReplicaEntry.Builder replica) {
    boolean resting = row.getPhase() == Phase.AT_REST || row.getPhase() == Phase.COPYING;
    if (resting
        && replica.getFinalized()
        && replica.getStamp() == row.getStamp()
        && !predatesAppend(row, replica)) {
      replica.clearVouched().clearDeadline();
    }
  }

  /** Puts the block in the work queue. */
  public void queue(Lane lane, long due) {
    row.setLane(lane).setDue(due);
  }

  @Override
  public String toString() {
    return Block.BLOCK_FILE_PREFIX + id + "_" + row.getStamp();
  }
}
