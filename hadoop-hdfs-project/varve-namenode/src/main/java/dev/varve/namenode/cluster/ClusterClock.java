package dev.varve.namenode.cluster;

import static java.util.Objects.requireNonNullElse;

import com.google.common.primitives.Longs;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.time.ZoneId;
import java.time.ZoneOffset;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A NameNode's source of cluster time; see {@link ClusterTime}. It advances with the machine's
 * monotonic clock, and is synchronized through one row of the store twice a second. The NameNodes'
 * wall clocks only vote on the date. Cluster time is slewed towards that date by running slightly
 * fast or slow.
 */
public final class ClusterClock extends Clock implements ClusterTime {
  private static final Logger LOG = LoggerFactory.getLogger(ClusterClock.class);
  private static final Duration SYNC_INTERVAL = Duration.ofMillis(500);

  /** Long enough for ten syncs by another NameNode, or for one DataNode heartbeat with a margin. */
  private static final Duration BOOTSTRAP_TIMEOUT = Duration.ofSeconds(5);

  /** Limits slewing to 1%: far more than clocks drift, and too little to matter to a timeout. */
  private static final int SLEW_DIVISOR = 100;

  /**
   * A generation stamp with a later time is corrupt. Advancing past it would leave no stamps to
   * issue.
   */
  private static final long MAX_MILLIS = Long.MAX_VALUE / 2 / 1000;

  /**
   * Reads times from other tables of the store, which releases without a cluster clock write too.
   */
  public interface StoredTimes {
    /** The time of the highest generation stamp that has been issued or ruled out; 0 if none. */
    long latestStampMillis(Transaction tx) throws StoreException;

    /** The times of the DataNodes' last heartbeats. */
    Set<Long> heartbeatTimes(Transaction tx) throws StoreException;
  }

  /**
   * The state after the last sync, from which the time is extrapolated until the next.
   *
   * @param nanos the monotonic clock just after the sync
   * @param micros cluster time at that moment
   * @param slewMicros how much cluster time has to gain, or lose, to reach the date
   */
  private record LastSync(ClockRow row, long nanos, long micros, long slewMicros) {
    long microsAt(long nowNanos) {
      long elapsed = TimeUnit.NANOSECONDS.toMicros(Math.max(0, nowNanos - nanos));
      // Slewing also moves the date until the next sync corrects that, so it stops soon after the
      // syncs do.
      long maxSlew = Math.min(elapsed, ClockTable.MAX_SYNC_GAP_MILLIS * 1000) / SLEW_DIVISOR;
      return micros + elapsed + Longs.constrainToRange(slewMicros, -maxSlew, maxSlew);
    }

    long dateAt(long nowNanos) {
      return microsAt(nowNanos) / 1000 + row.getCalendarOffset();
    }
  }

  /** The row that a sync wrote, and whether cluster time may be slewed towards the date. */
  private record SyncResult(ClockRow row, boolean maySlew) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final MachineClock machine;
  private final Clock calendar =
      ((InstantSource) () -> Instant.ofEpochMilli(date())).withZone(ZoneOffset.UTC);
  private final AtomicLong lastReturnedMillis = new AtomicLong();
  private volatile LastSync lastSync;
  private long lastLoggedSkew;

  private ClusterClock(
      TransactionRunner runner,
      Membership membership,
      MachineClock machine,
      ClockBootstrap.InitialTime initial) {
    this.runner = runner;
    this.membership = membership;
    this.machine = machine;
    this.lastSync = new LastSync(initial.row(), initial.nanos(), initial.row().getTime() * 1000, 0);
  }

  /**
   * Determines cluster time and schedules the syncs. This takes up to five seconds if crashed
   * NameNodes have left their rows behind.
   */
  public static ClusterClock join(
      TransactionRunner runner,
      Membership membership,
      MachineClock machine,
      StoredTimes storedTimes,
      PeriodicTasks tasks)
      throws IOException {
    return join(runner, membership, machine, storedTimes, tasks, BOOTSTRAP_TIMEOUT);
  }

  static ClusterClock join(
      TransactionRunner runner,
      Membership membership,
      MachineClock machine,
      StoredTimes storedTimes,
      PeriodicTasks tasks,
      Duration timeout)
      throws IOException {
    ClockBootstrap bootstrap =
        new ClockBootstrap(runner, machine, storedTimes, membership.selfId());
    ClusterClock clock = new ClusterClock(runner, membership, machine, bootstrap.run(timeout));
    tasks.schedule(SYNC_INTERVAL, "clock", clock::sync);
    return clock;
  }

  @Override
  public long millis() {
    long now = lastSync.microsAt(machine.monotonicNanos()) / 1000;
    long seen = lastReturnedMillis.get();
    return now <= seen ? seen : lastReturnedMillis.accumulateAndGet(now, Math::max);
  }

  @Override
  public Instant instant() {
    return Instant.ofEpochMilli(millis());
  }

  @Override
  public ZoneId getZone() {
    return ZoneOffset.UTC;
  }

  @Override
  public Clock withZone(ZoneId zone) {
    return ((InstantSource) () -> Instant.ofEpochMilli(millis())).withZone(zone);
  }

  @Override
  public Clock calendar() {
    return calendar;
  }

  @Override
  public long offsetMillis() {
    return millis() - date();
  }

  /** How far this machine's wall clock is ahead of the date that the NameNodes agree on. */
  public long skewMillis() {
    return machine.wallMillis() - lastSync.dateAt(machine.monotonicNanos());
  }

  @Override
  public long dateBefore(Duration age) {
    return ClockTable.dateBefore(lastSync.row(), age.toMillis());
  }

  @Override
  public long runningSince(Transaction tx) throws StoreException {
    ClockRow row = requireNonNullElse(tx.read(ClockTable.TABLE, ClockTable.KEY), lastSync.row());
    long now = millis();
    // An outage or step that no sync has recorded yet.
    return now - row.getTime() > ClockTable.MAX_SYNC_GAP_MILLIS ? now : row.getRunningSince();
  }

  @Override
  public void advancePast(long millis) throws IOException {
    if (millis > millis() && millis < MAX_MILLIS) {
      sync(millis);
    }
  }

  /** Brings this NameNode and the store to the same time. */
  public void sync() throws IOException {
    sync(0);
  }

  private synchronized void sync(long reached) throws IOException {
    ClockRow last = lastSync.row();
    SyncResult result = runner.write(tx -> advance(tx, last, reached));
    ClockRow row = result.row();
    long nanos = machine.monotonicNanos();
    long micros = Math.max(lastSync.microsAt(nanos), row.getTime() * 1000);
    long date = preferLocalClock(micros / 1000 + row.getCalendarOffset());
    lastSync =
        new LastSync(row, nanos, micros, result.maySlew() ? (date - micros / 1000) * 1000 : 0);
    logStepsAndSkew(last, row);
  }

  private SyncResult advance(Transaction tx, ClockRow last, long reached) throws IOException {
    long self = membership.selfId();
    Map<Long, MemberRow> others = StoreMembership.readOtherMembers(tx, self);
    ClockRow locked = tx.lock(ClockTable.TABLE, ClockTable.KEY, LockMode.EXCLUSIVE);
    // The store may have been restored from a backup while this NameNode was running.
    ClockRow newest = locked == null || locked.getTime() < last.getTime() ? last : locked;
    ClockRow row =
        ClockTable.advance(newest, self, others.keySet(), millis(), machine.wallMillis());
    if (reached > row.getTime()) {
      row =
          ClockTable.stepForward(
              row, ClockTable.timeSafelyAfter(reached, row.getTime()) - row.getTime());
    }
    ClockTable.save(tx, locked, row);
    // A NameNode of an older release uses its wall clock: it has no vote, and would not slew along.
    return new SyncResult(row, others.values().stream().allMatch(MemberRow::getKeepsClusterTime));
  }

  private long date() {
    return preferLocalClock(lastSync.dateAt(machine.monotonicNanos()));
  }

  /**
   * Returns the local wall clock if it is within tolerance of the agreed date, since it is then
   * more precise than a date that came through the store.
   */
  private long preferLocalClock(long agreedDate) {
    long wall = machine.wallMillis();
    return ClockTable.areWithinTolerance(wall, agreedDate) ? wall : agreedDate;
  }

  private void logStepsAndSkew(ClockRow last, ClockRow row) {
    long step = row.getCalendarOffset() - last.getCalendarOffset();
    if (!ClockTable.areWithinTolerance(step, 0)) {
      LOG.warn(
          "A clock has stepped: the cluster's date is now {}, and its time for deadlines {}",
          calendar.instant(),
          instant());
    }
    long skew = skewMillis();
    if (ClockTable.areWithinTolerance(skew, 0)) {
      if (lastLoggedSkew != 0) {
        LOG.info("This machine's clock agrees with the cluster's again");
      }
      lastLoggedSkew = 0;
    } else if (!ClockTable.areWithinTolerance(skew, lastLoggedSkew)) {
      LOG.warn(
          "This machine's clock is {} s {} the cluster's, which says {}. This NameNode goes by the"
              + " cluster's: set the clock that is wrong",
          Math.round(Math.abs(skew) / 1000.0),
          skew > 0 ? "ahead of" : "behind",
          calendar.instant());
      lastLoggedSkew = skew;
    }
  }
}
