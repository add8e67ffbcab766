package dev.varve.namenode.cluster;

import com.google.common.collect.Sets;
import dev.varve.dal.Backoff;
import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Determines cluster time when a NameNode starts: from the NameNodes that are running, or if there
 * are none, from the store and this machine's wall clock.
 */
final class ClockBootstrap {
  private static final Logger LOG = LoggerFactory.getLogger(ClockBootstrap.class);
  private static final Duration LONG_OUTAGE = Duration.ofDays(7);

  /** The clock row as written at start-up, and the monotonic clock's reading at the row's time. */
  record InitialTime(ClockRow row, long nanos) {}

  private final TransactionRunner runner;
  private final MachineClock machine;
  private final ClusterClock.StoredTimes storedTimes;
  private final long self;

  ClockBootstrap(
      TransactionRunner runner,
      MachineClock machine,
      ClusterClock.StoredTimes storedTimes,
      long self) {
    this.runner = runner;
    this.machine = machine;
    this.storedTimes = storedTimes;
    this.self = self;
  }

  /**
   * Looks for a running NameNode, then writes the clock row. A member's row may be left over from a
   * crash or a backup, so only a change in the store proves that a NameNode is running: a new clock
   * row, or a new DataNode heartbeat if the member is of a release without a cluster clock.
   *
   * @param timeout how long to wait for such a change, if there are other members
   */
  InitialTime run(Duration timeout) throws IOException {
    ClockRow first = readRow();
    Map<Long, MemberRow> others = runner.read(tx -> StoreMembership.readOtherMembers(tx, self));
    boolean clockMayRun =
        first != null && others.keySet().stream().anyMatch(first::containsMachineOffsets);
    boolean olderMayRun = others.values().stream().anyMatch(row -> !row.getKeepsClusterTime());
    Set<Long> heartbeats = olderMayRun ? runner.read(storedTimes::heartbeatTimes) : Set.of();
    Backoff backoff = new Backoff();
    while ((clockMayRun || olderMayRun) && Objects.equals(first, readRow())) {
      boolean isLastPoll = backoff.hasElapsed(timeout);
      if (olderMayRun && (isLastPoll || !clockMayRun)) {
        Optional<Long> newHeartbeat =
            Sets.difference(runner.read(storedTimes::heartbeatTimes), heartbeats).stream()
                .max(Long::compare);
        if (newHeartbeat.isPresent()) {
          return writeInitialRow(first, newHeartbeat.get());
        }
      }
      if (isLastPoll) {
        break;
      }
      backoff.pause();
    }
    return writeInitialRow(first, null);
  }

  private InitialTime writeInitialRow(@Nullable ClockRow first, @Nullable Long olderReleaseTime)
      throws IOException {
    return runner.write(
        tx -> {
          ClockRow locked = tx.lock(ClockTable.TABLE, ClockTable.KEY, LockMode.EXCLUSIVE);
          long latestStamp = storedTimes.latestStampMillis(tx);
          long nanos = machine.monotonicNanos();
          long wall = machine.wallMillis();
          ClockRow row;
          if (locked != null && !Objects.equals(locked, first)) {
            row = locked;
          } else if (olderReleaseTime != null) {
            row = rowFromOlderRelease(olderReleaseTime, wall);
          } else {
            row = rowAfterOutage(tx, locked, latestStamp, wall);
          }
          row = row.toBuilder().putMachineOffsets(self, wall - row.getTime()).build();
          ClockTable.save(tx, locked, row);
          return new InitialTime(row, nanos);
        });
  }

  /**
   * The clock row while NameNodes of a release without a cluster clock are running. They compute
   * deadlines from their wall clocks, so their time has to become cluster time.
   */
  private static ClockRow rowFromOlderRelease(long theirTime, long wall) {
    long now = ClockTable.areWithinTolerance(theirTime, wall) ? wall : theirTime;
    return ClockRow.newBuilder().setTime(now).setRunningSince(now).build();
  }

  /**
   * The clock row when no other NameNode is running. The store may have been restored from a
   * backup, so cluster time must advance by the whole outage, to get past every generation stamp
   * and id issued since the backup. Only the wall clock can say how long the outage was.
   */
  private static ClockRow rowAfterOutage(
      Transaction tx, @Nullable ClockRow locked, long latestStamp, long wall) {
    ClockRow last =
        locked != null
            ? locked
            : ClockRow.newBuilder().setTime(latestStamp > 0 ? latestStamp : wall).build();
    long expected = Math.max(wall, wall - last.getCalendarOffset());
    long now = ClockTable.timeSafelyAfter(Math.max(last.getTime(), latestStamp), expected);
    tx.afterCommit(() -> warnIfClockLooksWrong(ClockTable.date(last), wall));
    return ClockTable.recordCalendarStep(
        last,
        last.toBuilder()
            .setTime(now)
            .setRunningSince(now)
            .setCalendarOffset(wall - now)
            .clearMachineOffsets());
  }

  private static void warnIfClockLooksWrong(long lastDate, long wall) {
    if (wall < lastDate - ClockTable.TOLERANCE_MILLIS || wall > lastDate + LONG_OUTAGE.toMillis()) {
      LOG.warn(
          "This machine's clock says {}, and the store was last used at {}. No other NameNode is"
              + " running, so files are dated by this clock: check that it is right",
          Instant.ofEpochMilli(wall),
          Instant.ofEpochMilli(lastDate));
    }
  }

  private @Nullable ClockRow readRow() throws IOException {
    return runner
        .read(tx -> Optional.ofNullable(tx.read(ClockTable.TABLE, ClockTable.KEY)))
        .orElse(null);
  }
}
