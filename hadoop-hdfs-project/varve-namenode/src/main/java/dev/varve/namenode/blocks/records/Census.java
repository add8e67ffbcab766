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

/** A block's replicas, seen together with the state of their DataNodes. */
public final class Census {
  /** A replica and where it is. */
  public record Copy(ReplicaEntry entry, ReplicaState state, Site site) {
    public KnownNode node() {
      return site.node();
    }

    /** Whether its DataNode is live and its volume works. */
    public boolean isReachable() {
      return node().isLive() && node().hasWorking(site.volume());
    }

    /** Whether its DataNode is dead or its volume has failed, and neither is expected back. */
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

  /** Those in the state that can be reached. */
  public List<Copy> reachable(ReplicaState state) {
    return where(copy -> copy.state() == state && copy.isReachable());
  }

  /** The replicas that count towards replication. */
  public List<Copy> live() {
    return live;
  }

  /** The replicas that reports vouch for, on DataNodes that are heard from, even if leaving. */
  public List<Copy> confirmed() {
    return where(
        copy ->
            copy.state() == ReplicaState.GOOD
                && copy.isReachable()
                && copy.node().hasReported()
                && !isStale(copy));
  }

  /** The live replicas on whose account a sound one may be deleted. */
  public List<Copy> certain() {
    return confirmed().stream().filter(copy -> copy.node().isServing()).toList();
  }

  public boolean isStale(Copy copy) {
    return nodes.isStale(copy.node());
  }

  /** The replicas to read or copy from. A doomed one serves only where there is no other. */
  public List<Copy> sources() {
    List<Copy> current = where(copy -> copy.state().isCurrent() && copy.isReachable());
    if (current.isEmpty()) {
      return where(
          copy -> copy.isReachable() && ReplicaState.ofContents(row, copy.entry()).isCurrent());
    }
    List<Copy> pipeline = current.stream().filter(copy -> !isLeftOutOfAppend(copy)).toList();
    return pipeline.isEmpty() ? current : pipeline;
  }

  /** The surplus replicas that are whole, and that their DataNodes have not deleted yet. */
  public List<Copy> doomedButSound() {
    return where(copy -> copy.isReachable() && isDoomedButSound(copy));
  }

  /**
   * The pipeline of an open block, if all that is left of it is marked corrupt. A mark can stand
   * for one bad checksum, so these replicas are recovered and not given up.
   */
  public List<Copy> suspects() {
    boolean open = row.getPhase() == Phase.WRITING || row.getPhase() == Phase.RECOVERING;
    return open && where(copy -> copy.state().isCurrent()).isEmpty()
        ? where(copy -> copy.entry().getCorrupt() && copy.entry().getVouched())
        : List.of();
  }

  /**
   * Whether a DataNode may be told now to delete its doomed replica. The others on whose account it
   * was doomed may have been lost since, so only DataNodes that were heard after the time count.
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

  /** How many live replicas it should have. Those in maintenance are expected back. */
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
   * Whether it is missing only for want of a recovery: a replica has the bytes, but is unfinalized
   * or went on to get more.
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

  /** A replica of a missing block that lacks only the stamp of a recovery which changed no byte. */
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
   * Whether a replica has all that its writer was told is written. A crash can take bytes from one
   * that is open, but then the DataNode's next full report gives it a length.
   */
  public boolean isIntact(Copy copy) {
    return StoredBlock.hasFinalLength(row)
        || (copy.node().hasReported()
            && copy.entry().getStamp() != 0
            && copy.entry().getLength() == StoredBlock.UNKNOWN_LENGTH);
  }

  /** Whether one rack holds all of several replicas, though the cluster has more racks. */
  public boolean isOnOneRack() {
    return nodes.hasSeveralRacks()
        && live.size() > 1
        && replication() > 1
        && needed() == replication()
        && live.stream().allMatch(copy -> copy.site().rack().equals(live.get(0).site().rack()));
  }

  /** Whether a block at rest has just the replicas that it should have. */
  public boolean isSettled() {
    return live.size() >= needed()
        && live.size() <= replication()
        && !isOnOneRack()
        && copies.stream().allMatch(Census::needsNothing);
  }

  /** Whether the DataNode, which is on its way out, has to stay for this block's sake. */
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

  /** The counts of ill blocks in which a block at rest belongs. */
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
   * Until the writer takes a new stamp, such a replica looks current. A reader would take its
   * length for the block's, and a recovery would drop what the pipeline has flushed since.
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
