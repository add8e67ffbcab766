package dev.varve.namenode.blocks.tables;

import com.google.common.collect.ImmutableList;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/**
 * A block's replicas, classified by their own state and that of their DataNodes. It answers what
 * Apache asks of NumberReplicas: which replicas are live, corrupt or excess, and how many are
 * required.
 */
public final class BlockReplicas {
  /** A replica and the storage that holds it. */
  public record Replica(ReplicaEntry entry, StoredReplicaState state, DatanodeStorageInfo storage) {
    public DatanodeDescriptor node() {
      return storage.node();
    }

    /** Whether the replica's DataNode is live and its storage has not failed. */
    public boolean isReachable() {
      return node().isLive() && node().hasWorkingStorage(storage.storageIndex());
    }

    /** Whether the replica's storage has failed, or its DataNode is dead and not in maintenance. */
    public boolean isLost() {
      return !node().hasWorkingStorage(storage.storageIndex())
          || (node().row().getLiveness() == Liveness.DEAD && !node().isInMaintenance());
    }
  }

  private final BlockRow row;
  private final List<Replica> replicas = new ArrayList<>();
  private final List<Replica> live;
  private final int replication;
  private final int expectedLive;
  private final DatanodeTable nodes;
  private final BlockSettings.Redundancy settings;

  BlockReplicas(
      Transaction tx, BlockRow row, DatanodeTable nodes, BlockSettings.Redundancy settings)
      throws StoreException {
    this.row = row;
    this.nodes = nodes;
    this.settings = settings;
    for (ReplicaEntry replica : row.getReplicasList()) {
      DatanodeStorageInfo storage = nodes.findStorage(tx, replica.getNode(), replica.getVolume());
      if (storage != null) {
        replicas.add(new Replica(replica, StoredReplicaState.of(row, replica), storage));
      }
    }
    live =
        where(
            replica ->
                replica.state().isCurrent()
                    && replica.isReachable()
                    && replica.node().isLiveAndInService());
    replication = BlockInfo.replication(row);
    expectedLive = countExpectedLive();
  }

  public static List<DatanodeStorageInfo> storagesOf(List<Replica> replicas) {
    return replicas.stream().map(Replica::storage).toList();
  }

  public List<Replica> all() {
    return Collections.unmodifiableList(replicas);
  }

  public List<Replica> where(Predicate<Replica> test) {
    ImmutableList.Builder<Replica> found = ImmutableList.builder();
    for (int i = 0; i < replicas.size(); i++) {
      if (test.test(replicas.get(i))) {
        found.add(replicas.get(i));
      }
    }
    return found.build();
  }

  /** The reachable replicas that are in the given state. */
  public List<Replica> reachable(StoredReplicaState state) {
    return where(replica -> replica.state() == state && replica.isReachable());
  }

  /** The replicas that count towards replication. */
  public List<Replica> live() {
    return live;
  }

  /**
   * The replicas that a block report has confirmed, on DataNodes that are not stale and have sent
   * their owner a full report. DataNodes that are out of service or leaving it are included.
   */
  public List<Replica> confirmed() {
    return where(this::isConfirmed);
  }

  /**
   * The confirmed replicas on DataNodes in service. Only these justify deleting a healthy replica.
   */
  public List<Replica> confirmedLive() {
    return where(replica -> isConfirmed(replica) && replica.node().isLiveAndInService());
  }

  public boolean isStale(Replica replica) {
    return nodes.isStale(replica.node());
  }

  /**
   * The replicas to read or copy from. Invalidated replicas are returned only if there is no other.
   */
  public List<Replica> sources() {
    List<Replica> current = where(replica -> replica.state().isCurrent() && replica.isReachable());
    if (current.isEmpty()) {
      return where(
          replica ->
              replica.isReachable()
                  && StoredReplicaState.ignoringInvalidation(row, replica.entry()).isCurrent());
    }
    if (!BlockInfo.wasReopenedWithSameStamp(row)) {
      return current;
    }
    List<Replica> pipeline =
        current.stream().filter(replica -> !isLeftOutOfAppend(replica)).toList();
    return pipeline.isEmpty() ? current : pipeline;
  }

  /** The excess replicas: invalidated but healthy, and not yet deleted by their DataNodes. */
  public List<Replica> excess() {
    return where(replica -> replica.isReachable() && isExcess(replica));
  }

  /**
   * The corrupt replicas in the pipeline of a block under construction, if the block has no other
   * current replica. A single bad checksum marks a replica corrupt, so these are recovered rather
   * than given up.
   */
  public List<Replica> corruptPipeline() {
    boolean open = row.getPhase() == BlockPhase.WRITING || row.getPhase() == BlockPhase.RECOVERING;
    return open && where(replica -> replica.state().isCurrent()).isEmpty()
        ? where(replica -> replica.entry().getCorrupt() && replica.entry().getVouched())
        : List.of();
  }

  /**
   * Whether a DataNode may be told now to delete its invalidated replica. The replicas that
   * justified the invalidation may have been lost since, so only those on DataNodes with a
   * heartbeat after {@code heardAfter} count.
   */
  public boolean canDelete(long node, long heardAfter) {
    List<Replica> remaining =
        where(
            replica ->
                (replica.state() == StoredReplicaState.GOOD
                        || replica.state() == StoredReplicaState.OPEN)
                    && replica.isReachable()
                    && replica.node().hasSentFullReport()
                    && replica.node().row().getHeardAt() > heardAfter);
    boolean isHealthy =
        !where(replica -> replica.node().id() == node && isExcess(replica)).isEmpty();
    return row.getLength() == 0
        || (!remaining.isEmpty()
            && (!isHealthy || remaining.stream().filter(live::contains).count() >= expectedLive()));
  }

  public int replication() {
    return replication;
  }

  /**
   * How many live replicas the block should have. Replicas on DataNodes in maintenance lower the
   * number, since they are expected back.
   */
  public int expectedLive() {
    return expectedLive;
  }

  /** How many more copies to schedule: up to the replication, or one to reach a second rack. */
  public int lacking() {
    int wanted =
        live.size() < expectedLive() ? expectedLive() - live.size() : isOnOneRack() ? 1 : 0;
    return wanted - reachable(StoredReplicaState.INCOMING).size();
  }

  /** Whether the block lacks replicas, and has one to make them from. */
  public boolean needsReconstruction() {
    return lacking() > 0 && !sources().isEmpty();
  }

  /** Whether a pending or expected replica has not been reported in time. */
  public boolean isOverdue(long now) {
    return row.getReplicasList().stream()
        .anyMatch(replica -> replica.getDeadline() != 0 && replica.getDeadline() <= now);
  }

  /** The queue in which the block waits for its reconstruction. */
  public BlockQueue priority() {
    if (live.size() >= expectedLive()) {
      return BlockQueue.SHORT;
    }
    if (live.size() <= 1) {
      return BlockQueue.LAST_COPY;
    }
    return live.size() * 3 < expectedLive() ? BlockQueue.FEW_COPIES : BlockQueue.SHORT;
  }

  public boolean isMissing() {
    return live.size() < expectedLive() && sources().isEmpty();
  }

  /**
   * Whether the block is missing but a recovery could restore it: a reachable replica has all the
   * bytes, though it is not finalized or is longer than the block.
   */
  public boolean isRecoverable() {
    return isMissing()
        && replicas.stream()
            .filter(Replica::isReachable)
            .map(Replica::entry)
            .anyMatch(
                replica ->
                    !replica.getCorrupt()
                        && replica.getStamp() >= row.getStamp()
                        && replica.getLength() >= row.getLength());
  }

  /**
   * For a missing block, a replica that is outdated only because it missed a recovery which changed
   * the generation stamp and no bytes.
   */
  public Optional<Replica> outdatedInStampOnly() {
    return !isMissing()
            || row.getUnchangedSinceStamp() == 0
            || row.getUnchangedLength() != row.getLength()
        ? Optional.empty()
        : where(
                replica ->
                    replica.isReachable()
                        && StoredReplicaState.ignoringInvalidation(row, replica.entry())
                            == StoredReplicaState.STALE
                        && replica.entry().getFinalized()
                        && replica.entry().getLength() == row.getLength()
                        && replica.entry().getStamp() >= row.getUnchangedSinceStamp())
            .stream()
            .findAny();
  }

  /**
   * Whether the replica surely has every byte that was acknowledged to the writer. An open replica
   * can lose bytes when its DataNode crashes. The full block report after the restart then gives it
   * a length, so a length that is still unknown means that there was no crash.
   */
  public boolean hasAllAckedBytes(Replica replica) {
    return BlockInfo.hasFinalLength(row)
        || (replica.node().hasSentFullReport()
            && replica.entry().getStamp() != 0
            && replica.entry().getLength() == BlockInfo.UNKNOWN_LENGTH);
  }

  /**
   * Whether the block has several live replicas, all on one rack, although the cluster has more
   * racks.
   */
  public boolean isOnOneRack() {
    return nodes.hasSeveralRacks()
        && live.size() > 1
        && replication() > 1
        && expectedLive() == replication()
        && live.stream()
            .allMatch(replica -> replica.storage().rack().equals(live.get(0).storage().rack()));
  }

  /**
   * Whether a complete block has exactly the replicas that it should have, so that the redundancy
   * monitor has nothing to do for it.
   */
  public boolean needsNoWork() {
    return live.size() >= expectedLive()
        && live.size() <= replication()
        && !isOnOneRack()
        && replicas.stream().allMatch(BlockReplicas::replicaNeedsNoWork);
  }

  /** Whether this block keeps the DataNode from being decommissioned or entering maintenance. */
  public boolean dependsOn(DatanodeDescriptor leaving) {
    if (BlockInfo.isUnused(row)
        || where(replica -> replica.node().id() == leaving.id() && holdsData(replica)).isEmpty()) {
      return false;
    }
    if (row.getPhase() != BlockPhase.AT_REST) {
      return true;
    }
    int enough =
        leaving.isInMaintenance()
            ? settings.maintenanceReplication()
            : settings.defaultReplication();
    return confirmedLive().size() < Math.min(expectedLive(), enough);
  }

  /** The counters, such as missing or low redundancy, that should include this complete block. */
  public List<BlockCounterType> healthCounters() {
    List<BlockCounterType> counters = new ArrayList<>();
    if (isMissing()) {
      counters.add(BlockCounterType.MISSING);
      if (replication() == 1) {
        counters.add(BlockCounterType.MISSING_UNREPLICATED);
      }
    } else if (live.size() < expectedLive()) {
      counters.add(BlockCounterType.LOW_REDUNDANCY);
      if (live.size() <= 1) {
        counters.add(BlockCounterType.ENDANGERED);
      }
    } else if (isOnOneRack()) {
      counters.add(BlockCounterType.ON_ONE_RACK);
    }
    if (!reachable(StoredReplicaState.CORRUPT).isEmpty()) {
      counters.add(BlockCounterType.WITH_CORRUPT_REPLICA);
    }
    if (!reachable(StoredReplicaState.INCOMING).isEmpty()) {
      counters.add(BlockCounterType.BEING_COPIED);
    }
    return counters;
  }

  private int countExpectedLive() {
    if (row.getLength() == 0
        && row.getReportedLength() == 0
        && replicas.stream().noneMatch(replica -> replica.state().isCurrent())) {
      return 0;
    }
    int inMaintenance =
        where(
                replica ->
                    replica.state().isCurrent()
                        && replica.node().isInMaintenance()
                        && !replica.isLost())
            .size();
    return Math.max(
        replication() - inMaintenance, Math.min(replication(), settings.maintenanceReplication()));
  }

  private boolean isConfirmed(Replica replica) {
    return replica.state() == StoredReplicaState.GOOD
        && replica.isReachable()
        && replica.node().hasSentFullReport()
        && !isStale(replica);
  }

  private boolean isExcess(Replica replica) {
    return replica.entry().getDoomed()
        && StoredReplicaState.ignoringInvalidation(row, replica.entry()) == StoredReplicaState.GOOD;
  }

  /**
   * Whether the replica was left out of the pipeline of an append that has kept the generation
   * stamp. Such a replica looks current, but a reader would take its length for the block's, and a
   * recovery would drop what the pipeline has flushed since.
   */
  private boolean isLeftOutOfAppend(Replica replica) {
    return replica.state() == StoredReplicaState.OPEN
        && BlockInfo.wasReopenedWithSameStamp(row)
        && !replica.entry().getVouched()
        && replica.entry().getStamp() == row.getStamp()
        && replica.entry().getFinalized()
        && replica.entry().getLength() <= row.getLength();
  }

  private boolean holdsData(Replica replica) {
    return replica.state().isCurrent() || sources().contains(replica);
  }

  private static boolean replicaNeedsNoWork(Replica replica) {
    if (replica.isLost()) {
      return replica.entry().getCorrupt() && !replica.entry().getDoomed();
    }
    // An awaited DataNode is not walked when it returns, though its replica may be excess by then.
    return replica.node().row().getLiveness() != Liveness.AWAITED
        && replica.entry().getDeadline() == 0
        && !replica.entry().getMoved()
        && (replica.state().isCurrent() || replica.state() == StoredReplicaState.DOOMED);
  }
}
