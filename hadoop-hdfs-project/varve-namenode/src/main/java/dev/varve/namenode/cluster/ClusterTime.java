package dev.varve.namenode.cluster;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;

/**
 * Relates the two kinds of time that a NameNode uses.
 *
 * <p><i>Cluster time</i> is the reading of the {@link Clock} that each component is given. It is
 * for deadlines, generation stamps and ids. It never goes back, so it can be far from the real
 * date.
 *
 * <p>Any time that a user sees or supplies, such as a modification time, is a <i>date</i> and comes
 * from {@link #calendar}. Never compare a date with cluster time.
 */
public interface ClusterTime {
  /**
   * Returns the clock itself if it implements this interface. Any other clock serves as both
   * cluster time and date, and is assumed to have had no outage or step.
   */
  static ClusterTime of(Clock clock) {
    return clock instanceof ClusterTime time ? time : new StandaloneTime(clock);
  }

  /**
   * The date that the NameNodes agree on. It can jump either way when their wall clocks are set.
   */
  Clock calendar();

  /** Cluster time minus the date, in milliseconds. */
  long offsetMillis();

  /**
   * A cut-off date for expiry: anything dated earlier is at least the given age, counting only the
   * time that the cluster has run. This holds even if the date has jumped in the meantime.
   */
  long dateBefore(Duration age);

  /**
   * The cluster time at which the last outage or clock step ended. Time before that must not count
   * towards a timeout, such as the expiry of a writer's lease.
   */
  long runningSince(Transaction tx) throws StoreException;

  /**
   * Moves cluster time past the given time. Call it on finding that the cluster had once reached
   * that time and the store has lost the fact, for example in a restore from a backup.
   */
  void advancePast(long millis) throws IOException;
}
