package dev.varve.namenode.cluster;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;

/**
 * What the clock that a NameNode hands to its parts knows besides its reading. That reading, the
 * <i>cluster time</i>, is for deadlines, stamps and ids: it never goes back, so it can be far from
 * the date. Whatever a user sees or supplies is a <i>date</i>, and comes from {@link #calendar}.
 */
public interface ClusterTime {
  /** Any clock but a {@link ClusterClock} is taken to be right, and to have run for ever. */
  static ClusterTime of(Clock clock) {
    return clock instanceof ClusterTime time ? time : new TrustedTime(clock);
  }

  /** The date that the NameNodes agree on. It steps, either way, when their clocks are set. */
  Clock calendar();

  /** Cluster time less the date, in milliseconds. */
  long offsetMillis();

  /**
   * A date that has been past while the cluster ran for that long. What is dated earlier is that
   * old at least, even if the calendar has stepped in the meantime.
   */
  long dateBefore(Duration age);

  /** The cluster time of the last outage or step. Silence before it is nobody's fault. */
  long runningSince(Transaction tx) throws StoreException;

  /** Steps cluster time beyond a time that a history which the store has lost had reached. */
  void skipPast(long millis) throws IOException;
}
