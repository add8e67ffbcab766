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
import java.util.OptionalLong;
import java.util.Set;

/**
 * Decides what one locked block needs: removal, recovery, reconstruction, or invalidation of
 * corrupt, outdated and excess replicas. It records that work in the block's row, from which
 * DataNode commands are built, and chooses when the block is checked again.
 */
public final class RedundancyPlanner {
  /**
   * What all blocks share in one round of the redundancy monitor.
   *
   * @param postponedAt the due time that puts a block at the end of the postponed queue
   * @param safeMode if true, blocks are counted and queued, but no work is scheduled
   */
  record Round(long now, long postponedAt, boolean safeMode) {}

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
  void process(Transaction tx, BlockInfo block, Round round, ReconstructionThrottle throttle)
      throws IOException {
    BlockRow.Builder row = block.row();
    if (BlockInfo.isUnused(row)) {
      row.clearAilments();
      if (round.now() < row.getKeptUntil()) {
        block.enqueue(BlockQueue.CHECK, row.getKeptUntil());
      } else if (round.safeMode()) {
        block.enqueue(BlockQueue.PARKED, round.postponedAt());
      } else {
        table.remove(tx, block);
        return;
      }
    } else {
      if (row.getPhase() == BlockPhase.AT_REST) {
        expirePendingReplicas(tx, block, round.now());
      }
      if (!round.safeMode()) {
        recoverIfNeeded(tx, block);
      }
      if (row.getPhase() == BlockPhase.AT_REST && row.getReferencesCount() > 0) {
        processCompleteBlock(tx, block, round, throttle);
      } else {
        requeueIncompleteBlock(tx, block, round);
      }
    }
    table.saveWithoutRequeue(tx, block);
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

  private void processCompleteBlock(
      Transaction tx, BlockInfo block, Round round, ReconstructionThrottle throttle)
      throws IOException {
    boolean isThrottled = false;
    if (!round.safeMode()) {
      invalidateUnneededReplicas(block, table.replicasOf(tx, block));
      isThrottled = !scheduleReconstruction(block, table.replicasOf(tx, block), round, throttle);
    }
    BlockReplicas replicas = table.replicasOf(tx, block);
    block.row().clearAilments().addAllAilments(replicas.healthCounters());
    OptionalLong deadline =
        block.row().getReplicasList().stream()
            .mapToLong(ReplicaEntry::getDeadline)
            .filter(time -> time != 0)
            .min();
    if (isThrottled) {
      BlockQueue queue = priorityOf(replicas);
      // A block whose sources were too busy goes to the back, so that it holds up no other block.
      if (queue != block.row().getLane() || throttle.remaining() > 0) {
        block.enqueue(queue, round.now());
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

  /**
   * Schedules reconstruction of the replicas that the block lacks. Returns false if the throttle
   * makes the block wait.
   */
  private boolean scheduleReconstruction(
      BlockInfo block, BlockReplicas replicas, Round round, ReconstructionThrottle throttle)
      throws StoreException {
    List<BlockReplicas.Replica> incoming = replicas.reachable(StoredReplicaState.INCOMING);
    boolean forRack = replicas.live().size() >= replicas.expectedLive() && replicas.isOnOneRack();
    int lacking =
        (forRack ? 1 : replicas.expectedLive() - replicas.live().size()) - incoming.size();
    if (lacking <= 0 || replicas.sources().isEmpty()) {
      return true;
    }
    if (throttle.remaining() <= 0) {
      return false;
    }
    List<DatanodeStorageInfo> targets =
        placementPolicy.chooseTargets(requestFor(block, replicas, lacking));
    if (targets.isEmpty()) {
      invalidateCorruptToMakeRoom(block, replicas);
    }

    if (targets.isEmpty()
        || (forRack && targets.get(0).rack().equals(replicas.live().get(0).storage().rack()))) {
      return true;
    }
    DatanodeStorageInfo source =
        throttle.chooseSource(
            BlockReplicas.storagesOf(replicas.sources()),
            priorityOf(replicas) == BlockQueue.LAST_COPY);
    if (source == null) {
      return false;
    }
    throttle.recordScheduled(source);
    for (DatanodeStorageInfo target : targets) {
      block.removeReplicas(replica -> replica.getNode() == target.node().id());
      block
          .getOrAddReplica(target.node().id(), target.storageIndex())
          .setSource(source.node().id())
          .setDeadline(round.now() + settings.pendingTimeout().toMillis());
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

  private static BlockPlacementPolicy.Request requestFor(
      BlockInfo block, BlockReplicas replicas, int numTargets) {
    List<DatanodeStorageInfo> staying = new ArrayList<>(BlockReplicas.storagesOf(replicas.live()));
    staying.addAll(BlockReplicas.storagesOf(replicas.reachable(StoredReplicaState.INCOMING)));
    Set<Long> taken = new HashSet<>();
    replicas.where(replica -> !replica.isLost()).forEach(replica -> taken.add(replica.node().id()));
    BlockRow.Builder row = block.row();
    return new BlockPlacementPolicy.Request(
        numTargets,
        row.getLength(),
        row.getStoragePolicy(),
        staying,
        taken,
        "",
        List.of(),
        Set.of());
  }

  private static BlockQueue priorityOf(BlockReplicas replicas) {
    int live = replicas.live().size();
    if (live >= replicas.expectedLive()) {
      return BlockQueue.SHORT;
    }
    if (live <= 1) {
      return BlockQueue.LAST_COPY;
    }
    return live * 3 < replicas.expectedLive() ? BlockQueue.FEW_COPIES : BlockQueue.SHORT;
  }

  private static void invalidate(BlockInfo block, List<BlockReplicas.Replica> replicas) {
    replicas.forEach(replica -> block.invalidateReplica(replica.node().id()));
  }
}
