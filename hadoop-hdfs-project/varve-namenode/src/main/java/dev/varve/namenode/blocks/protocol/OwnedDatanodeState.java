package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.tables.InvalidationRow;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/**
 * What the owner of a DataNode keeps in memory between calls. If this is lost, some commands are
 * sent again.
 */
final class OwnedDatanodeState {
  private static final int MAX_UNCONFIRMED_SENDS = 3;

  private final long epoch;
  private final AtomicLong replicaCountDelta = new AtomicLong();
  private final AtomicBoolean reporting = new AtomicBoolean();
  private final FullReportTracker fullReports = new FullReportTracker();
  private final NavigableMap<Long, SentInvalidation> sentInvalidations = new TreeMap<>();
  private Set<SentWork> sentWork = Set.of();
  private long invalidationCursor = Long.MIN_VALUE;
  private long lastInvalidationSent;
  private boolean ignoresInvalidations;

  /**
   * A transfer or recovery that has been sent. The deadline, or for a recovery its generation
   * stamp, tells it from the next one for the same block.
   */
  record SentWork(long block, long deadline) {}

  private record SentInvalidation(long stamp, long at, int times) {}

  OwnedDatanodeState(long epoch) {
    this.epoch = epoch;
  }

  long epoch() {
    return epoch;
  }

  /** Replicas gained minus replicas lost since the DataNode's row was last updated. */
  AtomicLong replicaCountDelta() {
    return replicaCountDelta;
  }

  FullReportTracker fullReports() {
    return fullReports;
  }

  /** Returns false if the call of another report has not ended yet. */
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
  synchronized Set<SentWork> replaceSentWork(Set<SentWork> current) {
    Set<SentWork> sent = sentWork;
    sentWork = current;
    return sent;
  }

  synchronized long invalidationCursor() {
    return invalidationCursor;
  }

  /**
   * Moves the cursor past a page of invalidations, and forgets the sent ones in that range that are
   * no longer in the store.
   */
  synchronized void advanceCursor(NavigableMap<Long, InvalidationRow> page, boolean last) {
    long end = last ? Long.MAX_VALUE : page.lastKey();
    if (invalidationCursor < end) {
      sentInvalidations
          .subMap(invalidationCursor, false, end, true)
          .keySet()
          .retainAll(page.keySet());
    }
    invalidationCursor = last ? Long.MIN_VALUE : end;
  }

  /** How many invalidations await their reports; none if nothing was sent after that time. */
  synchronized int countUnconfirmedInvalidations(long sentAfter) {
    return lastInvalidationSent > sentAfter ? sentInvalidations.size() : 0;
  }

  synchronized boolean wasInvalidationSentAfter(long block, long stamp, long time) {
    SentInvalidation sent = sentInvalidations.get(block);
    return sent != null && sent.stamp() == stamp && sent.at() > time;
  }

  synchronized void markInvalidationSent(long block, long stamp, long now) {
    SentInvalidation sent = sentInvalidations.get(block);

    int times = sent == null ? 1 : sent.times() + 1;
    sentInvalidations.put(block, new SentInvalidation(stamp, now, times));
    lastInvalidationSent = now;
    ignoresInvalidations |= times > MAX_UNCONFIRMED_SENDS;
  }

  /**
   * Whether an invalidation has been sent repeatedly without being confirmed. A DataNode stays
   * silent if it lacks the replica or has it under another generation stamp, and it does not report
   * every change of stamp. Only a full block report resolves that.
   */
  synchronized boolean ignoresInvalidations() {
    return ignoresInvalidations;
  }

  synchronized void onFullReport() {
    replicaCountDelta.set(0);
    ignoresInvalidations = false;
  }

  synchronized void confirmInvalidation(long block) {
    sentInvalidations.remove(block);
  }
}
