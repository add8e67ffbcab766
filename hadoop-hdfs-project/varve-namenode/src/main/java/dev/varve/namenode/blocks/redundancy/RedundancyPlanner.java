package dev.varve.namenode.blocks.redundancy;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Set;

/**
 * Decides what one locked block needs: removal, recovery, reconstruction, or invalidation of
 * corrupt, outdated and excess replicas. It records that work in the block's row, from which
 * DataNode commands are built, and chooses when the block is checked again.
 */
public final class RedundancyPlanner {
  /**
   * What all blocks of a batch share.
   *
   * @param postponedAt the due time for blocks that are postponed
   * @param safeMode if true, blocks are counted and queued, but no work is scheduled
   * @param sources for each block that may be reconstructed now, the DataNode to copy it from
   */
  record Round(long now, long postponedAt, boolean safeMode, Map<Long, Long> sources) {}

  /** What was done to a block. */
  enum Outcome {
    CHECKED,
    SCHEDULED,
    REMOVED
  }

  private final BlockTable table;
  private final BlockPlacementPolicy placementPolicy;
  private final BlockRecoveryManager recoveryManager;
  private final BlockSettings.Redundancy settings;

  public RedundancyPlanner(
      BlockTable table,
      BlockPlacementPolicy placementPolicy,
      BlockRecoveryManager recoveryManager,
      BlockSettings settings) {
    this.table = table;
    this.placementPolicy = placementPolicy;
    this.recoveryManager = recoveryManager;
    this.settings = settings.redundancy();
  }

  /** Schedules the work that the block needs, and saves or removes the block. */
  Outcome process(Transaction tx, BlockInfo block, Round round) throws IOException {
    BlockRow.Builder row = block.row();
    Outcome outcome = Outcome.CHECKED;
    if (BlockInfo.isUnused(row)) {
      row.clearAilments();
      if (round.now() < row.getKeptUntil()) {
        block.enqueue(BlockQueue.CHECK, row.getKeptUntil());
      } else if (round.safeMode()) {
        block.enqueue(BlockQueue.PARKED, round.postponedAt());
      } else {
        table.remove(tx, block);
        return Outcome.REMOVED;
      }
    } else {
      if (row.getPhase() == BlockPhase.AT_REST) {
        expirePendingReplicas(tx, block, round.now());
      }
      if (!round.safeMode()) {
        recoverIfNeeded(tx, block);
      }
      if (row.getPhase() == BlockPhase.AT_REST && row.getReferencesCount() > 0) {
        outcome = processCompleteBlock(tx, block, round);
      } else {
        requeueIncompleteBlock(tx, block, round);
      }
    }
    table.saveWithoutRequeue(tx, block);
    return outcome;
  }

  private void recoverIfNeeded(Transaction tx, BlockInfo block) throws StoreException {
    BlockPhase phase = block.row().getPhase();
    if (phase == BlockPhase.AT_REST) {
      recoverCompleteBlock(tx, block);
    } else if (phase != BlockPhase.WRITING) {
      recoveryManager.startAttemptIfNeeded(tx, block);
    }
  }

  private void recoverCompleteBlock(Transaction tx, BlockInfo block) throws StoreException {
    BlockReplicas replicas = table.replicasOf(tx, block);
    BlockReplicas.Replica last = replicas.outdatedInStampOnly().orElse(null);
    if (last != null) {
      block.row().setStamp(last.entry().getStamp());
      replicas = table.replicasOf(tx, block);
    }
    if (replicas.isRecoverable()) {
      recoveryManager.startAttemptIfNeeded(tx, block);
    } else if (replicas.live().size() < replicas.expectedLive() && !replicas.excess().isEmpty()) {
      recoveryManager.restoreExcessReplicas(tx, block);
    }
  }

  /**
   * Updates the counters and queue of a block that is not complete or has no reference. While any
   * of its replicas is not live the block stays queued, so that its next change is checked.
   */
  private void requeueIncompleteBlock(Transaction tx, BlockInfo block, Round round)
      throws StoreException {
    BlockRow.Builder row = block.row().clearAilments();
    BlockReplicas replicas = table.replicasOf(tx, block);
    if (row.getLength() > 0 && replicas.isMissing()) {
      row.addAllAilments(replicas.healthCounters());
    }
    if (row.getRecovery().getDeadline() > round.now()) {
      block.enqueue(BlockQueue.CHECK, row.getRecovery().getDeadline());
    } else if (row.getPhase() == BlockPhase.WRITING
        && row.getAilmentsCount() == 0
        && replicas.live().size() == row.getReplicasCount()) {
      block.enqueue(BlockQueue.UNQUEUED, 0);
    } else {
      block.enqueue(BlockQueue.PARKED, round.postponedAt());
    }
  }

  private Outcome processCompleteBlock(Transaction tx, BlockInfo block, Round round)
      throws IOException {
    if (!round.safeMode()) {
      invalidateUnneededReplicas(block, table.replicasOf(tx, block));
    }
    BlockReplicas replicas = table.replicasOf(tx, block);
    boolean isWaiting = replicas.needsReconstruction();
    long source = round.sources().getOrDefault(block.id(), 0L);
    boolean isScheduled = false;
    if (isWaiting
        && !round.safeMode()
        && replicas.sources().stream().anyMatch(replica -> replica.node().id() == source)) {
      isScheduled = scheduleReconstruction(block, replicas, source, round.now());
      isWaiting = false;
      replicas = table.replicasOf(tx, block);
    }
    requeueCompleteBlock(block, replicas, isWaiting, round);
    return isScheduled ? Outcome.SCHEDULED : Outcome.CHECKED;
  }

  /** Updates the counters and queue of a complete block, which may be waiting for a free source. */
  private static void requeueCompleteBlock(
      BlockInfo block, BlockReplicas replicas, boolean isWaiting, Round round) {

    block.row().clearAilments().addAllAilments(replicas.healthCounters());
    OptionalLong deadline =
        block.row().getReplicasList().stream()
            .mapToLong(ReplicaEntry::getDeadline)
            .filter(time -> time != 0)
            .min();
    if (isWaiting) {
      if (replicas.priority() != block.row().getLane()) {
        block.enqueue(replicas.priority(), round.now());
      }

    } else if (deadline.isPresent()) {
      block.enqueue(BlockQueue.CHECK, deadline.getAsLong());
    } else if (replicas.needsNoWork()) {
      block.enqueue(BlockQueue.UNQUEUED, 0);
    } else {
      block.enqueue(BlockQueue.PARKED, round.postponedAt());
    }
  }

  /**
   * Gives up on pending reconstructions and expected replicas that are overdue, and on
   * reconstructions whose source or target is lost.
   */
  private void expirePendingReplicas(Transaction tx, BlockInfo block, long now)
      throws StoreException {
    if (block.row().getReplicasList().stream()
        .allMatch(
            replica ->
                replica.getStamp() != 0
                    && replica.getSource() == 0
                    && replica.getDeadline() == 0)) {
      return;
    }
    BlockReplicas replicas = table.replicasOf(tx, block);
    Set<Long> present = new HashSet<>();
    replicas
        .where(replica -> !replica.isLost())
        .forEach(replica -> present.add(replica.node().id()));
    for (ReplicaEntry.Builder replica : block.row().getReplicasBuilderList()) {
      boolean cannotFinish =
          replica.getSource() != 0
              && !present.containsAll(List.of(replica.getNode(), replica.getSource()));
      if (cannotFinish || (replica.getDeadline() != 0 && replica.getDeadline() <= now)) {
        replica.clearVouched().clearSource().clearDeadline();
      }
    }
    block.removeReplicas(
        replica -> replica.getStamp() == 0 && !replica.getVouched() && replica.getSource() == 0);
  }

  /**
   * Invalidates outdated, corrupt and excess replicas, and forgets lost ones. Only replicas that a
   * block report has confirmed justify that.
   */
  private void invalidateUnneededReplicas(BlockInfo block, BlockReplicas replicas) {
    List<BlockReplicas.Replica> confirmedLive = new ArrayList<>(replicas.confirmedLive());
    if (!replicas.confirmed().isEmpty()) {
      invalidate(block, replicas.reachable(StoredReplicaState.STALE));
    }
    if (confirmedLive.size() >= replicas.expectedLive()) {
      invalidate(block, replicas.reachable(StoredReplicaState.CORRUPT));
      replicas.where(BlockReplicas.Replica::isLost).forEach(lost -> forgetLostReplica(block, lost));
    }
    // After a balancer move, wait until every live replica is confirmed before choosing the excess.
    if (confirmedLive.size() == replicas.live().size()
        || replicas.where(replica -> replica.entry().getMoved()).isEmpty()) {
      while (confirmedLive.size() > replicas.replication()) {
        BlockReplicas.Replica excess =
            ExcessReplicaChooser.chooseReplicaToDelete(
                confirmedLive,
                replicas.replication(),
                placementPolicy.storagePolicy(block.row().getStoragePolicy()));
        confirmedLive.remove(excess);
        block.invalidateReplica(excess.node().id());
      }
      block.row().getReplicasBuilderList().forEach(ReplicaEntry.Builder::clearMoved);
    }
  }

  /**
   * Removes a lost replica from the row, unless it is corrupt. A block report would not show the
   * corruption if the replica came back, so that mark must stay.
   */
  private static void forgetLostReplica(BlockInfo block, BlockReplicas.Replica lost) {
    if (lost.entry().getCorrupt() && lost.entry().getStamp() != 0) {
      block.editReplica(
          lost.node().id(),
          replica -> replica.clearDoomed().clearVouched().clearDeadline().clearMoved());
    } else {
      block.removeReplicas(replica -> replica.getNode() == lost.node().id());
    }
  }

  /** Schedules copies of the replicas that the block lacks. Returns false if there is no target. */
  private boolean scheduleReconstruction(
      BlockInfo block, BlockReplicas replicas, long source, long now) {
    List<DatanodeStorageInfo> targets = placementPolicy.chooseTargets(requestFor(block, replicas));
    if (targets.isEmpty()) {
      invalidateCorruptToMakeRoom(block, replicas);
      return false;
    }
    boolean forRack = replicas.live().size() >= replicas.expectedLive();
    if (forRack && targets.get(0).rack().equals(replicas.live().get(0).storage().rack())) {
      return false;
    }
    for (DatanodeStorageInfo target : targets) {
      block.removeReplicas(replica -> replica.getNode() == target.node().id());
      block
          .getOrAddReplica(target.node().id(), target.storageIndex())
          .setSource(source)
          .setDeadline(now + settings.pendingTimeout().toMillis());
    }
    return true;
  }

  /**
   * Invalidates corrupt replicas when there is no target, since they may occupy the only DataNodes
   * that could take a healthy one. While only one healthy replica is left they go one at a time,
   * since each may still have bytes that can be saved.
   */
  private static void invalidateCorruptToMakeRoom(BlockInfo block, BlockReplicas replicas) {
    List<BlockReplicas.Replica> inTheWay =
        inService(replicas.reachable(StoredReplicaState.CORRUPT));
    if (replicas.confirmed().size() > 1) {
      invalidate(block, inTheWay);
    } else if (replicas.confirmed().size() == 1
        && replicas.reachable(StoredReplicaState.INCOMING).isEmpty()
        && inService(replicas.reachable(StoredReplicaState.DOOMED)).isEmpty()) {
      invalidate(block, inTheWay.stream().limit(1).toList());
    }
  }

  private static List<BlockReplicas.Replica> inService(List<BlockReplicas.Replica> replicas) {
    return replicas.stream().filter(replica -> replica.node().isLiveAndInService()).toList();
  }

  private static BlockPlacementPolicy.Request requestFor(BlockInfo block, BlockReplicas replicas) {
    List<DatanodeStorageInfo> staying = new ArrayList<>(BlockReplicas.storagesOf(replicas.live()));
    staying.addAll(BlockReplicas.storagesOf(replicas.reachable(StoredReplicaState.INCOMING)));
    Set<Long> taken = new HashSet<>();
    replicas.where(replica -> !replica.isLost()).forEach(replica -> taken.add(replica.node().id()));
    BlockRow.Builder row = block.row();
    return new BlockPlacementPolicy.Request(
        replicas.lacking(),
        row.getLength(),
        row.getStoragePolicy(),
        staying,
        taken,
        "",
        List.of(),
        Set.of());
  }

  private static void invalidate(BlockInfo block, List<BlockReplicas.Replica> replicas) {
    replicas.forEach(replica -> block.invalidateReplica(replica.node().id()));
  }
}
