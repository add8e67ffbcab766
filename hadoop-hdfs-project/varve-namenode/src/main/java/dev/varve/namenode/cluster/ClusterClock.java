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
  private static final Duration SYNC_PAUSE = Duration.ofMillis(500);

  /** Long enough for ten syncs by another NameNode, or for one DataNode heartbeat with a margin. */
  private static final Duration START_PATIENCE = Duration.ofSeconds(5);

  /** Limits slewing to 1%: far more than clocks drift, and too little to matter to a timeout. */
  private static final int SLEW_DIVISOR = 100;

  /**
   * A generation stamp with a later time is corrupt. Advancing past it would leave no stamps to
   * issue.
   */
  private static final long LATEST_MILLIS = Long.MAX_VALUE / 2 / 1000;

  /**
   * Reads times from other tables of the store, which releases without a cluster clock write too.
   */
  public interface StoredTimes {
    /** The time of the highest generation stamp that has been issued or ruled out; 0 if none. */
    long latestStampMillis(Transaction tx) throws StoreException;

    /** The times of the DataNodes' last heartbeats. */
    Set<Long> heartbeats(Transaction tx) throws StoreException;
  }

  /**
   * The state after the last sync, from which the time is extrapolated until the next.
   *
   * @param nanos the monotonic clock just after the sync
   * @param micros cluster time at that moment
   * @param slewMicros how much cluster time has to gain, or lose, to reach the date
   */
  private record Anchor(ClockRow row, long nanos, long micros, long slewMicros) {
    long microsAt(long nowNanos) {
      long elapsed = TimeUnit.NANOSECONDS.toMicros(Math.max(0, nowNanos - nanos));
      // Slewing also moves the date until the next sync corrects that, so it stops soon after the
      // syncs do.
      long most = Math.min(elapsed, ClockRows.BREAK_MILLIS * 1000) / SLEW_DIVISOR;
      return micros + elapsed + Longs.constrainToRange(slewMicros, -most, most);
    }

    long dateAt(long nowNanos) {
      return microsAt(nowNanos) / 1000 + row.getCalendarOffset();
    }
  }

  /** The row that a sync wrote, and whether cluster time may be slewed towards the date. */
  private record Synced(ClockRow row, boolean maySlew) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final MachineClock machine;
  private final Clock calendar =
      ((InstantSource) () -> Instant.ofEpochMilli(date())).withZone(ZoneOffset.UTC);
  private final AtomicLong latest = new AtomicLong();
  private volatile Anchor anchor;
  private long skewWarnedOf;

  private ClusterClock(
      TransactionRunner runner, Membership membership, MachineClock machine, ClockStart.Start at) {
    this.runner = runner;
    this.membership = membership;
    this.machine = machine;
    this.anchor = new Anchor(at.row(), at.nanos(), at.row().getTime() * 1000, 0);
  }

  /**
   * Determines cluster time and schedules the syncs. This takes up to five seconds if crashed
   * NameNodes have left their rows behind.
   */
  public static ClusterClock join(
      TransactionRunner runner,
      Membership membership,
      MachineClock machine,
      StoredTimes stored,
      Chores chores)
      throws IOException {
    return join(runner, membership, machine, stored, chores, START_PATIENCE);
  }

  static ClusterClock join(
      TransactionRunner runner,
      Membership membership,
      MachineClock machine,
      StoredTimes stored,
      Chores chores,
      Duration patience)
      throws IOException {
    ClockStart start = new ClockStart(runner, machine, stored, membership.self());
    ClusterClock clock = new ClusterClock(runner, membership, machine, start.run(patience));
    chores.every(SYNC_PAUSE, "clock", clock::sync);
    return clock;
  }

  @Override
  public long millis() {
    long now = anchor.microsAt(machine.monotonicNanos()) / 1000;
    long seen = latest.get();
    return now <= seen ? seen : latest.accumulateAndGet(now, Math::max);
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
    return machine.wallMillis() - anchor.dateAt(machine.monotonicNanos());
  }

  @Override
  public long dateBefore(Duration age) {
    return ClockRows.dateBefore(anchor.row(), age.toMillis());
  }

  @Override
  public long runningSince(Transaction tx) throws StoreException {
    ClockRow row = requireNonNullElse(tx.read(ClockRows.TABLE, ClockRows.KEY), anchor.row());
    long now = millis();
    // An outage or step that no sync has recorded yet.
    return now - row.getTime() > ClockRows.BREAK_MILLIS ? now : row.getRunningSince();
  }

  @Override
  public void skipPast(long millis) throws IOException {
    if (millis > millis() && millis < LATEST_MILLIS) {
      sync(millis);
    }
  }

  /** Brings this NameNode and the store to the same time. */
  public void sync() throws IOException {
    sync(0);
  }

  private synchronized void sync(long reached) throws IOException {
    ClockRow last = anchor.row();
    Synced synced = runner.write(tx -> advance(tx, last, reached));
    ClockRow row = synced.row();
    long nanos = machine.monotonicNanos();
    long micros = Math.max(anchor.microsAt(nanos), row.getTime() * 1000);
    long date = preferringOwnClock(micros / 1000 + row.getCalendarOffset());
    anchor = new Anchor(row, nanos, micros, synced.maySlew() ? (date - micros / 1000) * 1000 : 0);
    warn(last, row);
  }

  private Synced advance(Transaction tx, ClockRow last, long reached) throws IOException {
    long self = membership.self();
    Map<Long, MemberRow> others = StoreMembership.others(tx, self);
    ClockRow locked = tx.lock(ClockRows.TABLE, ClockRows.KEY, LockMode.EXCLUSIVE);
    // The store may have been restored from a backup while this NameNode was running.
    ClockRow newest = locked == null || locked.getTime() < last.getTime() ? last : locked;
    ClockRow row =
        ClockRows.advanced(newest, self, others.keySet(), millis(), machine.wallMillis());
    if (reached > row.getTime()) {
      row = ClockRows.stepped(row, ClockRows.beyond(reached, row.getTime()) - row.getTime());
    }
    ClockRows.save(tx, locked, row);
    // A NameNode of an older release uses its wall clock: it has no vote, and would not slew along.
    return new Synced(row, others.values().stream().allMatch(MemberRow::getKeepsClusterTime));
  }

  private long date() {
    return preferringOwnClock(anchor.dateAt(machine.monotonicNanos()));
  }

  /**
   * Returns the local wall clock if it is within tolerance of the agreed date, since it is then
   * more precise than a date that came through the store.
   */
  private long preferringOwnClock(long agreedDate) {
    long wall = machine.wallMillis();
    return ClockRows.agree(wall, agreedDate) ? wall : agreedDate;
  }

  private void warn(ClockRow last, ClockRow row) {
    long step = row.getCalendarOffset() - last.getCalendarOffset();
    if (!ClockRows.agree(step, 0)) {
      LOG.warn(
          "A clock has stepped: the cluster's date is now {}, and its time for deadlines {}",
          calendar.instant(),
          instant());
    }
    long skew = skewMillis();
    if (ClockRows.agree(skew, 0)) {
      if (skewWarnedOf != 0) {
        LOG.info("This machine's clock agrees with the cluster's again");
      }
      skewWarnedOf = 0;
    } else if (!ClockRows.agree(skew, skewWarnedOf)) {
      LOG.warn(
          "This machine's clock is {} s {} the cluster's, which says {}. This NameNode goes by the"
              + " cluster's: set the clock that is wrong",
          Math.round(Math.abs(skew) / 1000.0),
          skew > 0 ? "ahead of" : "behind",
          calendar.instant());
      skewWarnedOf = skew;
    }
  }
}
