package dev.varve.namenode.blocks.reports;

import dev.varve.namenode.blocks.records.DeletionRow;
import java.time.Duration;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/**
 * What the owner of a DataNode keeps in memory between calls. If this is lost, some commands are
 * sent again.
 */
final class OwnedNode {
  private static final int SENDS_BEFORE_DOUBT = 3;

  private final long epoch;
  private final AtomicLong replicaDrift = new AtomicLong();
  private final AtomicBoolean reporting = new AtomicBoolean();
  private final NavigableMap<Long, SentDeletion> deletions = new TreeMap<>();
  private Set<SentOrder> orders = Set.of();
  private long deletionCursor = Long.MIN_VALUE;
  private boolean ignoresDeletions;

  /**
   * A transfer or recovery that has been sent. The deadline, or for a recovery its generation
   * stamp, tells it from the next one for the same block.
   */
  record SentOrder(long block, long deadline) {}

  private record SentDeletion(long stamp, long at, int times) {}

  OwnedNode(long epoch) {
    this.epoch = epoch;
  }

  long epoch() {
    return epoch;
  }

  /** Replicas gained minus replicas lost since the DataNode's row was last updated. */
  AtomicLong replicaDrift() {
    return replicaDrift;
  }

  /** Returns false if another report has not ended yet. */
  boolean beginReport() {
    return reporting.compareAndSet(false, true);
  }

  void endReport() {
    reporting.set(false);
  }

  /**
   * Remembers the transfers and recoveries that are now pending, and returns those of the previous
   * heartbeat.
   */
  synchronized Set<SentOrder> exchangeOrders(Set<SentOrder> current) {
    Set<SentOrder> sent = orders;
    orders = current;
    return sent;
  }

  synchronized long deletionCursor() {
    return deletionCursor;
  }

  /**
   * Moves the cursor past a page of invalidations, and forgets the sent ones in that range that are
   * no longer in the store.
   */
  synchronized void passed(NavigableMap<Long, DeletionRow> page, boolean last) {
    long end = last ? Long.MAX_VALUE : page.lastKey();
    if (deletionCursor < end) {
      deletions.subMap(deletionCursor, false, end, true).keySet().retainAll(page.keySet());
    }
    deletionCursor = last ? Long.MIN_VALUE : end;
  }

  /**
   * Records that an invalidation is being sent. Returns false, so that it is not sent, if the same
   * one was sent within the timeout.
   */
  synchronized boolean sendDeletion(long block, long stamp, long now, Duration patience) {
    SentDeletion sent = deletions.get(block);
    if (sent != null && sent.stamp() == stamp && now - sent.at() < patience.toMillis()) {
      return false;
    }
    int times = sent == null ? 1 : sent.times() + 1;
    deletions.put(block, new SentDeletion(stamp, now, times));
    ignoresDeletions |= times > SENDS_BEFORE_DOUBT;
    return true;
  }

  /**
   * Whether an invalidation has been sent repeatedly without being confirmed. A DataNode stays
   * silent if it lacks the replica or has it under another generation stamp, and it does not report
   * every change of stamp. Only a full block report resolves that.
   */
  synchronized boolean ignoresDeletions() {
    return ignoresDeletions;
  }

  synchronized void reportedInFull() {
    replicaDrift.set(0);
    ignoresDeletions = false;
  }

  synchronized void confirmDeletion(long block) {
    deletions.remove(block);
  }
}
