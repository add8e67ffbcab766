package dev.varve.namenode.blocks.upkeep;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.ReplicaState;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.settings.BlockSettings;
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
public final class Repair {
  /**
   * What all blocks share in one round of the redundancy monitor.
   *
   * @param parkedAt the due time that puts a block at the end of the postponed queue
   * @param safeMode if true, blocks are counted and queued, but no work is scheduled
   */
  record Turn(long now, long parkedAt, boolean safeMode) {}

  private final BlockTable table;
  private final TargetChooser chooser;
  private final Recoveries recoveries;
  private final BlockSettings.Repairs settings;

  public Repair(
      BlockTable table, TargetChooser chooser, Recoveries recoveries, BlockSettings settings) {
    this.table = table;
    this.chooser = chooser;
    this.recoveries = recoveries;
    this.settings = settings.repairs();
  }

  /** Schedules the work that the block needs, and saves or removes the block. */
  void mend(Transaction tx, StoredBlock block, Turn turn, CopyBudget budget) throws IOException {
    BlockRow.Builder row = block.row();
    if (StoredBlock.isUnused(row)) {
      row.clearAilments();
      if (turn.now() < row.getKeptUntil()) {
        block.queue(Lane.CHECK, row.getKeptUntil());
      } else if (turn.safeMode()) {
        block.queue(Lane.PARKED, turn.parkedAt());
      } else {
        table.remove(tx, block);
        return;
      }
    } else {
      if (row.getPhase() == Phase.AT_REST) {
        stopWaiting(tx, block, turn.now());
      }
      if (!turn.safeMode()) {
        recoverIfNeeded(tx, block);
      }
      if (row.getPhase() == Phase.AT_REST && row.getReferencesCount() > 0) {
        mendAtRest(tx, block, turn, budget);
      } else {
        watchInUse(tx, block, turn);
      }
    }
    table.saveAsQueued(tx, block);
  }

  private void recoverIfNeeded(Transaction tx, StoredBlock block) throws StoreException {
    Phase phase = block.row().getPhase();
    if (phase == Phase.AT_REST) {
      recoverAtRest(tx, block);
    } else if (phase != Phase.WRITING) {
      recoveries.advance(tx, block);
    }
  }

  private void recoverAtRest(Transaction tx, StoredBlock block) throws StoreException {
    Census census = table.census(tx, block);
    Census.Copy last = census.outdatedInStampOnly().orElse(null);
    if (last != null) {
      block.row().setStamp(last.entry().getStamp());
      census = table.census(tx, block);
    }
    if (census.canBeSalvaged()) {
      recoveries.advance(tx, block);
    } else if (census.live().size() < census.needed() && !census.doomedButSound().isEmpty()) {
      recoveries.keepDoomed(tx, block);
    }
  }

  /**
   * Updates the counters and queue of a block that is not complete or has no reference. While any
   * of its replicas is not live the block stays queued, so that its next change is checked.
   */
  private void watchInUse(Transaction tx, StoredBlock block, Turn turn) throws StoreException {
    BlockRow.Builder row = block.row().clearAilments();
    Census census = table.census(tx, block);
    if (row.getLength() > 0 && census.isMissing()) {
      row.addAllAilments(census.ailments());
    }
    if (row.getRecovery().getDeadline() > turn.now()) {
      block.queue(Lane.CHECK, row.getRecovery().getDeadline());
    } else if (row.getPhase() == Phase.WRITING
        && row.getAilmentsCount() == 0
        && census.live().size() == row.getReplicasCount()) {
      block.queue(Lane.UNQUEUED, 0);
    } else {
      block.queue(Lane.PARKED, turn.parkedAt());
    }
  }

  private void mendAtRest(Transaction tx, StoredBlock block, Turn turn, CopyBudget budget)
      throws IOException {
    boolean awaitsTurn = false;
    if (!turn.safeMode()) {
      dropUnwanted(block, table.census(tx, block));
      awaitsTurn = !copy(block, table.census(tx, block), turn, budget);
    }
    Census census = table.census(tx, block);
    block.row().clearAilments().addAllAilments(census.ailments());
    OptionalLong deadline =
        block.row().getReplicasList().stream()
            .mapToLong(ReplicaEntry::getDeadline)
            .filter(time -> time != 0)
            .min();
    if (awaitsTurn) {
      Lane lane = laneOf(census);
      // A block whose sources were too busy goes to the back, so that it holds up no other block.
      if (lane != block.row().getLane() || budget.left() > 0) {
        block.queue(lane, turn.now());
      }
    } else if (deadline.isPresent()) {
      block.queue(Lane.CHECK, deadline.getAsLong());
    } else if (census.isSettled()) {
      block.queue(Lane.UNQUEUED, 0);
    } else {
      block.queue(Lane.PARKED, turn.parkedAt());
    }
  }

  /**
   * Gives up on pending reconstructions and expected replicas that are overdue, and on
   * reconstructions whose source or target is lost.
   */
  private void stopWaiting(Transaction tx, StoredBlock block, long now) throws StoreException {
    Census census = table.census(tx, block);
    Set<Long> present = new HashSet<>();
    census.where(copy -> !copy.isLost()).forEach(copy -> present.add(copy.node().id()));
    for (ReplicaEntry.Builder replica : block.row().getReplicasBuilderList()) {
      boolean hopeless =
          replica.getSource() != 0
              && !present.containsAll(List.of(replica.getNode(), replica.getSource()));
      if (hopeless || (replica.getDeadline() != 0 && replica.getDeadline() <= now)) {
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
  private void dropUnwanted(StoredBlock block, Census census) {
    List<Census.Copy> kept = new ArrayList<>(census.certain());
    if (!census.confirmed().isEmpty()) {
      doom(block, census.reachable(ReplicaState.STALE));
    }
    if (kept.size() >= census.needed()) {
      doom(block, census.reachable(ReplicaState.CORRUPT));
      census.where(Census.Copy::isLost).forEach(lost -> forget(block, lost));
    }
    // After a balancer move, wait until every live replica is confirmed before choosing the excess.
    if (kept.size() == census.live().size()
        || census.where(copy -> copy.entry().getMoved()).isEmpty()) {
      while (kept.size() > census.replication()) {
        Census.Copy surplus =
            Surplus.among(
                kept, census.replication(), chooser.policy(block.row().getStoragePolicy()));
        kept.remove(surplus);
        block.doom(surplus.node().id());
      }
      block.row().getReplicasBuilderList().forEach(ReplicaEntry.Builder::clearMoved);
    }
  }

  /**
   * Removes a lost replica from the row, unless it is corrupt. A block report would not show the
   * corruption if the replica came back, so that mark must stay.
   */
  private static void forget(StoredBlock block, Census.Copy lost) {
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
  private boolean copy(StoredBlock block, Census census, Turn turn, CopyBudget budget)
      throws StoreException {
    List<Census.Copy> incoming = census.reachable(ReplicaState.INCOMING);
    boolean forRack = census.live().size() >= census.needed() && census.isOnOneRack();
    int lacking = (forRack ? 1 : census.needed() - census.live().size()) - incoming.size();
    if (lacking <= 0 || census.sources().isEmpty()) {
      return true;
    }
    if (budget.left() <= 0) {
      return false;
    }
    List<Site> targets = chooser.choose(requestFor(block, census, lacking));
    if (targets.isEmpty()) {
      makeRoom(block, census);
    }

    if (targets.isEmpty()
        || (forRack && targets.get(0).rack().equals(census.live().get(0).site().rack()))) {
      return true;
    }
    Site source =
        budget.freeSource(Census.sites(census.sources()), laneOf(census) == Lane.LAST_COPY);
    if (source == null) {
      return false;
    }
    budget.spend(source);
    for (Site target : targets) {
      block.removeReplicas(replica -> replica.getNode() == target.node().id());
      block
          .replicaAt(target.node().id(), target.volume())
          .setSource(source.node().id())
          .setDeadline(turn.now() + settings.copyTimeout().toMillis());
    }
    return true;
  }

  /**
   * Invalidates corrupt replicas when there is no target, since they may occupy the only DataNodes
   * that could take a healthy one. While only one healthy replica is left they go one at a time,
   * since each may still have bytes that can be saved.
   */
  private static void makeRoom(StoredBlock block, Census census) {
    List<Census.Copy> inTheWay = inService(census.reachable(ReplicaState.CORRUPT));
    if (census.confirmed().size() > 1) {
      doom(block, inTheWay);
    } else if (census.confirmed().size() == 1
        && census.reachable(ReplicaState.INCOMING).isEmpty()
        && inService(census.reachable(ReplicaState.DOOMED)).isEmpty()) {
      doom(block, inTheWay.stream().limit(1).toList());
    }
  }

  private static List<Census.Copy> inService(List<Census.Copy> copies) {
    return copies.stream().filter(copy -> copy.node().isServing()).toList();
  }

  private static TargetChooser.Request requestFor(StoredBlock block, Census census, int more) {
    List<Site> staying = new ArrayList<>(Census.sites(census.live()));
    staying.addAll(Census.sites(census.reachable(ReplicaState.INCOMING)));
    Set<Long> taken = new HashSet<>();
    census.where(copy -> !copy.isLost()).forEach(copy -> taken.add(copy.node().id()));
    BlockRow.Builder row = block.row();
    return new TargetChooser.Request(
        more, row.getLength(), row.getStoragePolicy(), staying, taken, "", List.of(), Set.of());
  }

  private static Lane laneOf(Census census) {
    int live = census.live().size();
    if (live >= census.needed()) {
      return Lane.SHORT;
    }
    if (live <= 1) {
      return Lane.LAST_COPY;
    }
    return live * 3 < census.needed() ? Lane.FEW_COPIES : Lane.SHORT;
  }

  private static void doom(StoredBlock block, List<Census.Copy> copies) {
    copies.forEach(copy -> block.doom(copy.node().id()));
  }
}
