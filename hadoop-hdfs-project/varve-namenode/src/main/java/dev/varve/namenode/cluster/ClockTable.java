package dev.varve.namenode.cluster;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/**
 * The single row through which NameNodes agree on cluster time and the date, and the functions that
 * compute its next value. {@link ClusterTime} explains the two kinds of time.
 */
final class ClockTable {
  static final Table<ClockRow> TABLE = Table.declare(3, "clock", ClockRow.parser());
  static final Key KEY = Key.of(0);

  /** Clocks that are no further apart than this agree. */
  static final long TOLERANCE_MILLIS = 2_000;

  /**
   * A longer gap between two writes of the row counts as an outage or a clock step. A shorter gap
   * counts as running time, which is harmless to any lease.
   */
  static final long MAX_SYNC_GAP_MILLIS = 10_000;

  private static final long MAX_MARGIN_MILLIS = Duration.ofDays(365).toMillis();
  private static final int MAX_STEPS = 100;

  private ClockTable() {}

  static void save(Transaction tx, @Nullable ClockRow locked, ClockRow row) throws StoreException {
    if (locked == null) {
      tx.insert(TABLE, KEY, row);
    } else {
      tx.put(TABLE, KEY, row);
    }
  }

  static long date(ClockRowOrBuilder row) {
    return row.getTime() + row.getCalendarOffset();
  }

  static boolean areWithinTolerance(long one, long other) {
    return Math.abs(one - other) <= TOLERANCE_MILLIS;
  }

  /**
   * Returns {@code now} if it has reached the time {@code reached}, and otherwise a time well after
   * {@code reached}. Ids and generation stamps that the store has lost may have gone on from there
   * for an unknown time, so the margin grows with the difference. It is random so that two restores
   * of one backup do not issue the same generation stamps.
   */
  static long timeSafelyAfter(long reached, long now) {
    long margin = Math.min(reached - now, MAX_MARGIN_MILLIS);
    return margin <= 0 ? now : reached + ThreadLocalRandom.current().nextLong(margin, 2 * margin);
  }

  /**
   * Moves cluster time forward, and adjusts the offsets so that the date and each machine's
   * recorded wall clock stay the same.
   */
  static ClockRow stepForward(ClockRow row, long step) {
    ClockRow.Builder next =
        row.toBuilder()
            .setTime(row.getTime() + step)
            .setRunningSince(row.getTime() + step)
            .setCalendarOffset(row.getCalendarOffset() - step);
    row.getMachineOffsetsMap()
        .forEach((member, offset) -> next.putMachineOffsets(member, offset - step));
    return next.build();
  }

  /**
   * Merges one NameNode's clock readings into the row. The later of the two cluster times wins, so
   * a NameNode that has drifted or been suspended catches up, and none goes back. With several
   * NameNodes, the date is the median of their wall clocks.
   */
  static ClockRow advance(ClockRow row, long member, Set<Long> others, long time, long wall) {
    long now = Math.max(time, row.getTime());
    ClockRow.Builder next = row.toBuilder().setTime(now).setSyncs(row.getSyncs() + 1);
    if (Math.abs(time - row.getTime()) > MAX_SYNC_GAP_MILLIS) {
      next.setRunningSince(now);
    } else {
      next.setUptime(row.getUptime() + now - row.getTime());
    }
    row.getMachineOffsetsMap().keySet().stream()
        .filter(voter -> !others.contains(voter))
        .forEach(next::removeMachineOffsets);
    next.putMachineOffsets(member, wall - now);
    Long before = row.getMachineOffsetsMap().get(member);
    if (next.getMachineOffsetsCount() > 1
        || (before != null && areWithinTolerance(before, row.getCalendarOffset()))) {
      next.setCalendarOffset(median(next.getMachineOffsetsMap(), row.getCalendarOffset()));
    } else if (before != null && areWithinTolerance(before, wall - now)) {
      // This wall clock was outvoted, and does not become right because the other NameNodes have
      // stopped. The date keeps its distance from it, and only advances at its rate.
      next.setCalendarOffset(row.getCalendarOffset() + wall - now - before);
    }
    return recordCalendarStep(row, next);
  }

  /**
   * Records a step if the date has moved, in either direction, by more than the cluster's running
   * time explains. When there are too many steps, the oldest two are merged.
   */
  static ClockRow recordCalendarStep(ClockRow before, ClockRow.Builder next) {
    long step = Math.abs(date(next) - date(before) - (next.getUptime() - before.getUptime()));
    if (step > TOLERANCE_MILLIS) {
      next.addSteps(CalendarStep.newBuilder().setUptime(next.getUptime()).setMillis(step));
    }
    if (next.getStepsCount() > MAX_STEPS) {
      long oldest = next.getSteps(0).getMillis();
      next.removeSteps(0);
      next.getStepsBuilder(0).setMillis(next.getSteps(0).getMillis() + oldest);
    }
    return next.build();
  }

  /** See {@link ClusterTime#dateBefore}. */
  static long dateBefore(ClockRow row, long ageMillis) {
    long stepped =
        row.getStepsList().stream()
            .filter(step -> row.getUptime() - step.getUptime() < ageMillis)
            .mapToLong(CalendarStep::getMillis)
            .sum();
    return date(row) - ageMillis - stepped;
  }

  /**
   * The median offset. Of two middle values, takes the one nearer the current offset, so that a
   * tied vote does not change the date.
   */
  private static long median(Map<Long, Long> offsets, long currentOffset) {
    List<Long> sorted = offsets.values().stream().sorted().toList();
    return sorted.subList((sorted.size() - 1) / 2, sorted.size() / 2 + 1).stream()
        .min(Comparator.comparingLong(offset -> Math.abs(offset - currentOffset)))
        .orElseThrow();
  }
}
