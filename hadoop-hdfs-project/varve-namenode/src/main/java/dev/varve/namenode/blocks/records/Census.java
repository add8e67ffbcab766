package dev.varve.namenode.blocks.records;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.datanodes.Site;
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
public final class Census {
  /** A replica and the storage that holds it. */
  public record Copy(ReplicaEntry entry, ReplicaState state, Site site) {
    public KnownNode node() {
      return site.node();
    }

    /** Whether the replica's DataNode is live and its storage has not failed. */
    public boolean isReachable() {
      return node().isLive() && node().hasWorking(site.volume());
    }

    /** Whether the replica's storage has failed, or its DataNode is dead and not in maintenance. */
    public boolean isLost() {
      return !node().hasWorking(site.volume())
          || (node().row().getLiveness() == Liveness.DEAD && !node().isInMaintenance());
    }
  }

  private final BlockRow row;
  private final List<Copy> copies = new ArrayList<>();
  private final List<Copy> live;
  private final NodeTable nodes;
  private final BlockSettings.Repairs settings;

  Census(Transaction tx, BlockRow row, NodeTable nodes, BlockSettings.Repairs settings)
      throws StoreException {
    this.row = row;
    this.nodes = nodes;
    this.settings = settings;
    for (ReplicaEntry replica : row.getReplicasList()) {
      Site site = nodes.site(tx, replica.getNode(), replica.getVolume());
      if (site != null) {
        copies.add(new Copy(replica, ReplicaState.of(row, replica), site));
      }
    }
    live = where(copy -> copy.state().isCurrent() && copy.isReachable() && copy.node().isServing());
  }

  public static List<Site> sites(List<Copy> copies) {
    return copies.stream().map(Copy::site).toList();
  }

  public List<Copy> all() {
    return Collections.unmodifiableList(copies);
  }

  public List<Copy> where(Predicate<Copy> test) {
    List<Copy> found = new ArrayList<>(copies);
    found.removeIf(test.negate());
    return Collections.unmodifiableList(found);
  }

  /** The reachable replicas that are in the given state. */
  public List<Copy> reachable(ReplicaState state) {
    return where(copy -> copy.state() == state && copy.isReachable());
  }

  /** The replicas that count towards replication. */
  public List<Copy> live() {
    return live;
  }

  /**
   * The replicas that a block report has confirmed, on DataNodes that are not stale and have sent
   * their owner a full report. DataNodes that are out of service or leaving it are included.
   */
  public List<Copy> confirmed() {
    return where(
        copy ->
            copy.state() == ReplicaState.GOOD
                && copy.isReachable()
                && copy.node().hasReported()
                && !isStale(copy));
  }

  /**
   * The confirmed replicas on DataNodes in service. Only these justify deleting a healthy replica.
   */
  public List<Copy> certain() {
    return confirmed().stream().filter(copy -> copy.node().isServing()).toList();
  }

  public boolean isStale(Copy copy) {
    return nodes.isStale(copy.node());
  }

  /**
   * The replicas to read or copy from. Invalidated replicas are returned only if there is no other.
   */
  public List<Copy> sources() {
    List<Copy> current = where(copy -> copy.state().isCurrent() && copy.isReachable());
    if (current.isEmpty()) {
      return where(
          copy -> copy.isReachable() && ReplicaState.ofContents(row, copy.entry()).isCurrent());
    }
    List<Copy> pipeline = current.stream().filter(copy -> !isLeftOutOfAppend(copy)).toList();
    return pipeline.isEmpty() ? current : pipeline;
  }

  /** The excess replicas: invalidated but healthy, and not yet deleted by their DataNodes. */
  public List<Copy> doomedButSound() {
    return where(copy -> copy.isReachable() && isDoomedButSound(copy));
  }

  /**
   * The corrupt replicas in the pipeline of a block under construction, if the block has no other
   * current replica. A single bad checksum marks a replica corrupt, so these are recovered rather
   * than given up.
   */
  public List<Copy> suspects() {
    boolean open = row.getPhase() == Phase.WRITING || row.getPhase() == Phase.RECOVERING;
    return open && where(copy -> copy.state().isCurrent()).isEmpty()
        ? where(copy -> copy.entry().getCorrupt() && copy.entry().getVouched())
        : List.of();
  }

  /**
   * Whether a DataNode may be told now to delete its invalidated replica. The replicas that
   * justified the invalidation may have been lost since, so only those on DataNodes with a
   * heartbeat after {@code heardAfter} count.
   */
  public boolean canDoWithout(long node, long heardAfter) {
    List<Copy> kept =
        where(
            copy ->
                (copy.state() == ReplicaState.GOOD || copy.state() == ReplicaState.OPEN)
                    && copy.isReachable()
                    && copy.node().hasReported()
                    && copy.node().row().getHeardAt() > heardAfter);
    boolean isSound = !where(copy -> copy.node().id() == node && isDoomedButSound(copy)).isEmpty();
    return row.getLength() == 0
        || (!kept.isEmpty()
            && (!isSound || kept.stream().filter(live::contains).count() >= needed()));
  }

  public int replication() {
    return StoredBlock.replication(row);
  }

  /**
   * How many live replicas the block should have. Replicas on DataNodes in maintenance lower the
   * number, since they are expected back.
   */
  public int needed() {
    if (row.getLength() == 0
        && row.getReportedLength() == 0
        && copies.stream().noneMatch(copy -> copy.state().isCurrent())) {
      return 0;
    }
    int resting =
        where(copy -> copy.state().isCurrent() && copy.node().isInMaintenance() && !copy.isLost())
            .size();
    return Math.max(
        replication() - resting, Math.min(replication(), settings.maintenanceReplication()));
  }

  public boolean isMissing() {
    return live.size() < needed() && sources().isEmpty();
  }

  /**
   * Whether the block is missing but a recovery could restore it: a reachable replica has all the
   * bytes, though it is not finalized or is longer than the block.
   */
  public boolean canBeSalvaged() {
    return isMissing()
        && copies.stream()
            .filter(Copy::isReachable)
            .map(Copy::entry)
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
  public Optional<Copy> outdatedInStampOnly() {
    return !isMissing()
            || row.getUnchangedSinceStamp() == 0
            || row.getUnchangedLength() != row.getLength()
        ? Optional.empty()
        : where(
                copy ->
                    copy.isReachable()
                        && ReplicaState.ofContents(row, copy.entry()) == ReplicaState.STALE
                        && copy.entry().getFinalized()
                        && copy.entry().getLength() == row.getLength()
                        && copy.entry().getStamp() >= row.getUnchangedSinceStamp())
            .stream()
            .findAny();
  }

  /**
   * Whether the replica surely has every byte that was acknowledged to the writer. An open replica
   * can lose bytes when its DataNode crashes. The full block report after the restart then gives it
   * a length, so a length that is still unknown means that there was no crash.
   */
  public boolean isIntact(Copy copy) {
    return StoredBlock.hasFinalLength(row)
        || (copy.node().hasReported()
            && copy.entry().getStamp() != 0
            && copy.entry().getLength() == StoredBlock.UNKNOWN_LENGTH);
  }

  /**
   * Whether the block has several live replicas, all on one rack, although the cluster has more
   * racks.
   */
  public boolean isOnOneRack() {
    return nodes.hasSeveralRacks()
        && live.size() > 1
        && replication() > 1
        && needed() == replication()
        && live.stream().allMatch(copy -> copy.site().rack().equals(live.get(0).site().rack()));
  }

  /**
   * Whether a complete block has exactly the replicas that it should have, so that the redundancy
   * monitor has nothing to do for it.
   */
  public boolean isSettled() {
    return live.size() >= needed()
        && live.size() <= replication()
        && !isOnOneRack()
        && copies.stream().allMatch(Census::needsNothing);
  }

  /** Whether this block keeps the DataNode from being decommissioned or entering maintenance. */
  public boolean dependsOn(KnownNode leaving) {
    if (StoredBlock.isUnused(row)
        || where(copy -> copy.node().id() == leaving.id() && holdsData(copy)).isEmpty()) {
      return false;
    }
    if (row.getPhase() != Phase.AT_REST) {
      return true;
    }
    int enough =
        leaving.isInMaintenance()
            ? settings.maintenanceReplication()
            : settings.defaultReplication();
    return certain().size() < Math.min(needed(), enough);
  }

  /** The counters, such as missing or low redundancy, that should include this complete block. */
  public List<Tally> ailments() {
    List<Tally> ailments = new ArrayList<>();
    if (isMissing()) {
      ailments.add(Tally.MISSING);
      if (replication() == 1) {
        ailments.add(Tally.MISSING_UNREPLICATED);
      }
    } else if (live.size() < needed()) {
      ailments.add(Tally.LOW_REDUNDANCY);
      if (live.size() <= 1) {
        ailments.add(Tally.ENDANGERED);
      }
    } else if (isOnOneRack()) {
      ailments.add(Tally.ON_ONE_RACK);
    }
    if (!reachable(ReplicaState.CORRUPT).isEmpty()) {
      ailments.add(Tally.WITH_CORRUPT_REPLICA);
    }
    if (!reachable(ReplicaState.INCOMING).isEmpty()) {
      ailments.add(Tally.BEING_COPIED);
    }
    return ailments;
  }

  private boolean isDoomedButSound(Copy copy) {
    return copy.entry().getDoomed()
        && ReplicaState.ofContents(row, copy.entry()) == ReplicaState.GOOD;
  }

  /**
   * Whether the replica was left out of the pipeline of an append that has kept the generation
   * stamp. Such a replica looks current, but a reader would take its length for the block's, and a
   * recovery would drop what the pipeline has flushed since.
   */
  private boolean isLeftOutOfAppend(Copy copy) {
    return copy.state() == ReplicaState.OPEN
        && StoredBlock.wasReopenedUnderItsStamp(row)
        && !copy.entry().getVouched()
        && copy.entry().getStamp() == row.getStamp()
        && copy.entry().getFinalized()
        && copy.entry().getLength() <= row.getLength();
  }

  private boolean holdsData(Copy copy) {
    return copy.state().isCurrent() || sources().contains(copy);
  }

  private static boolean needsNothing(Copy copy) {
    if (copy.isLost()) {
      return copy.entry().getCorrupt() && !copy.entry().getDoomed();
    }
    return copy.entry().getDeadline() == 0
        && !copy.entry().getMoved()
        && (copy.state().isCurrent() || copy.state() == ReplicaState.DOOMED);
  }
}
