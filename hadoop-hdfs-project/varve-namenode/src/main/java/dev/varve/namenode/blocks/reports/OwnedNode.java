package dev.varve.namenode.blocks.reports;

import dev.varve.namenode.blocks.records.DeletionRow;
import java.time.Duration;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/** What the owner of a DataNode remembers between calls. Losing it costs only repeated commands. */
final class OwnedNode {
  private static final int SENDS_BEFORE_DOUBT = 3;

  private final long epoch;
  private final AtomicLong replicaDrift = new AtomicLong();
  private final AtomicBoolean reporting = new AtomicBoolean();
  private final NavigableMap<Long, SentDeletion> deletions = new TreeMap<>();
  private Set<SentOrder> orders = Set.of();
  private long deletionCursor = Long.MIN_VALUE;
  private boolean ignoresDeletions;

  /** An order is told from the next for the same block by its deadline. */
  record SentOrder(long block, long deadline) {}

  private record SentDeletion(long stamp, long at, int times) {}

  OwnedNode(long epoch) {
    this.epoch = epoch;
  }

  long epoch() {
    return epoch;
  }

  /** Replicas gained less replicas lost, since the row was last told. */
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

  /** Takes the orders now in force, and returns those that had been sent before. */
  synchronized Set<SentOrder> exchangeOrders(Set<SentOrder> current) {
    Set<SentOrder> sent = orders;
    orders = current;
    return sent;
  }

  synchronized long deletionCursor() {
    return deletionCursor;
  }

  /** Moves the cursor past a page, and forgets what was sent there and is gone from the store. */
  synchronized void passed(NavigableMap<Long, DeletionRow> page, boolean last) {
    long end = last ? Long.MAX_VALUE : page.lastKey();
    if (deletionCursor < end) {
      deletions.subMap(deletionCursor, false, end, true).keySet().retainAll(page.keySet());
    }
    deletionCursor = last ? Long.MIN_VALUE : end;
  }

  /** Notes that a deletion is sent now, unless the same one was sent within the patience. */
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
   * A DataNode says nothing when it lacks the replica or has it under another stamp, and not every
   * change of stamp is reported. Only a full report clears that up.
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
