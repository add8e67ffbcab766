package dev.varve.namenode.blocks.datanodes;

import com.google.common.hash.Hashing;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Decides when this NameNode claims a DataNode from another: when the owner is gone or silent, or
 * owns more than its share.
 */
final class DatanodeOwnership {
  /** How many heartbeats in a row an owner may fail to record before it loses the DataNode. */
  private static final int MISSED_HEARTBEATS = 4;

  private static final Duration MIN_OWNER_SILENCE = Duration.ofSeconds(3);

  /** The cached row of a healthy DataNode is at most this many heartbeats behind. */
  private static final int CACHE_LAG_HEARTBEATS = 2;

  /** How many more DataNodes than this NameNode another NameNode may own and keep. */
  private static final int TOLERATED_IMBALANCE = 8;

  /** Over how many heartbeat intervals a new NameNode takes its share. */
  private static final int REBALANCE_HEARTBEATS = 15;

  /**
   * How many heartbeats this NameNode has received, and since when, while the owner has recorded
   * none.
   *
   * @param leftToSuccessor whether this NameNode has let another one go first
   */
  private record OwnerSilence(
      long lastHeartbeat, int heartbeats, long since, boolean leftToSuccessor) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final DatanodeCache cache;
  private final BlockSettings settings;
  private final Clock clock;
  private final Map<Long, OwnerSilence> silences = new ConcurrentHashMap<>();
  private volatile long nextRebalanceRound;
  private final AtomicInteger claimsLeftInRound = new AtomicInteger();

  DatanodeOwnership(
      TransactionRunner runner,
      Membership membership,
      DatanodeCache cache,
      BlockSettings settings,
      Clock clock) {
    this.runner = runner;
    this.membership = membership;
    this.cache = cache;
    this.settings = settings;
    this.clock = clock;
    cache.onRemoval(silences::remove);
  }

  boolean owns(DatanodeDescriptor node) {
    return node.row().getOwner() == membership.selfId()
        && node.row().getLiveness() != Liveness.DEAD;
  }

  boolean needsOwner(DatanodeRowOrBuilder row) {
    return row.getLiveness() != Liveness.LIVE || !membership.liveIds().contains(row.getOwner());
  }

  /**
   * Whether the cached row is enough to leave the DataNode to its owner at this heartbeat. If not,
   * ask {@link #shouldClaim} with the stored row.
   */
  boolean declinesFromCache(DatanodeDescriptor cached) {
    OwnerSilence silence = silenceWithThisHeartbeat(cached);
    long age = clock.millis() - cached.row().getHeardAt();
    if (needsOwner(cached.row())
        || !cached.hasSentFullReport()
        || silence.heartbeats() >= CACHE_LAG_HEARTBEATS
        || age > CACHE_LAG_HEARTBEATS * settings.heartbeatInterval().toMillis()
        || isDueForRebalance(cached)) {
      return false;
    }
    silences.put(cached.id(), silence);
    return true;
  }

  /** Whether to claim, at this heartbeat, a DataNode that this NameNode does not own. */
  boolean shouldClaim(DatanodeDescriptor node) throws IOException {
    OwnerSilence silence = silenceWithThisHeartbeat(node);
    if (!needsOwner(node.row()) && !isTooLong(silence)) {
      silences.put(node.id(), silence);
      return isDueForRebalance(node) && takeRebalanceClaim();
    }
    if (!node.isLive() || silence.leftToSuccessor() || successorFor(node) == membership.selfId()) {
      silences.remove(node.id());
      return true;
    }
    // The successor gets one heartbeat. It may be out of the DataNode's reach.
    silences.put(
        node.id(),
        new OwnerSilence(silence.lastHeartbeat(), silence.heartbeats(), silence.since(), true));
    return false;
  }

  private OwnerSilence silenceWithThisHeartbeat(DatanodeDescriptor node) {
    long heardAt = node.row().getHeardAt();
    OwnerSilence old = silences.get(node.id());
    return old != null && old.lastHeartbeat() == heardAt
        ? new OwnerSilence(heardAt, old.heartbeats() + 1, old.since(), old.leftToSuccessor())
        : new OwnerSilence(heardAt, 0, clock.millis(), false);
  }

  /**
   * Whether the owner has stopped recording heartbeats that still arrive here. It may be dead but
   * still hold its NameNode lease, or be cut off from the DataNode.
   */
  private boolean isTooLong(OwnerSilence silence) {
    return silence.heartbeats() >= MISSED_HEARTBEATS
        && clock.millis() - silence.since() >= MIN_OWNER_SILENCE.toMillis();
  }

  /** Spreads a failed owner's DataNodes over the other NameNodes, which all compute the same. */
  private long successorFor(DatanodeDescriptor node) {
    List<Long> others =
        membership.liveIds().stream().filter(id -> id != node.row().getOwner()).sorted().toList();
    return others.isEmpty()
        ? membership.selfId()
        : others.get(Hashing.consistentHash(node.id(), others.size()));
  }

  /**
   * A DataNode moves only from above the even share to below it, so it does not move back. One that
   * has just come up stays, since a cold start would have to wait for another report from it.
   */
  private boolean isDueForRebalance(DatanodeDescriptor node) {
    long now = clock.millis();
    int own = cache.countOwnedBy(membership.selfId());
    int owners = cache.countOwnedBy(node.row().getOwner());
    return owners - own > TOLERATED_IMBALANCE
        && own < evenShare()
        && owners > evenShare()
        && node.hasSentFullReport()
        && now - node.row().getLivenessSince() >= settings.commandTimeout().toMillis()
        && (now >= nextRebalanceRound || claimsLeftInRound.get() > 0);
  }

  /**
   * Limits the rate of rebalancing. Each change of owner costs a full block report, and until the
   * upgrade is finalized all of such a report is read from the store.
   */
  private synchronized boolean takeRebalanceClaim() throws IOException {
    long now = clock.millis();
    if (now >= nextRebalanceRound) {
      boolean isCheap = runner.read(FormatVersion::isFinalized);
      claimsLeftInRound.set(isCheap ? (int) Math.ceil(evenShare() / REBALANCE_HEARTBEATS) : 1);
      nextRebalanceRound =
          now + (isCheap ? settings.heartbeatInterval() : settings.commandTimeout()).toMillis();
    }
    return claimsLeftInRound.getAndDecrement() > 0;
  }

  private double evenShare() {
    return cache.countLive() / (double) Math.max(1, membership.liveIds().size());
  }
}
