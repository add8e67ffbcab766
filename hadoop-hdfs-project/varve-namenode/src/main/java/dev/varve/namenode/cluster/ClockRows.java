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

/** The row through which NameNodes agree on the time, and the rules by which it changes. */
final class ClockRows {
  static final Table<ClockRow> TABLE = Table.declare(3, "clock", ClockRow.parser());
  static final Key KEY = Key.of(0);

  /** Clocks that are no further apart than this agree. */
  static final long TOLERANCE_MILLIS = 2_000;

  /** More than this between two writes is an outage or a step. Any lease can spare it. */
  static final long BREAK_MILLIS = 10_000;

  private static final long LONGEST_MARGIN_MILLIS = Duration.ofDays(365).toMillis();
  private static final int MAX_STEPS = 100;

  private ClockRows() {}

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

  static boolean agree(long one, long other) {
    return Math.abs(one - other) <= TOLERANCE_MILLIS;
  }

  /**
   * A time safely beyond one that the clock should have passed and has not. A lost history may have
   * gone on from there for an unknown time, so the margin grows with the error. It is random so
   * that two restores of one backup do not issue the same stamps.
   */
  static long beyond(long reached, long now) {
    long margin = Math.min(reached - now, LONGEST_MARGIN_MILLIS);
    return margin <= 0 ? now : reached + ThreadLocalRandom.current().nextLong(margin, 2 * margin);
  }

  /** Steps cluster time, and leaves the date and the machines' clocks where they are. */
  static ClockRow stepped(ClockRow row, long step) {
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
   * The row after a running NameNode has added what its clocks say. The later cluster time wins, so
   * a NameNode that has drifted or slept catches up, and none goes back.
   */
  static ClockRow advanced(ClockRow row, long member, Set<Long> others, long time, long wall) {
    long now = Math.max(time, row.getTime());
    ClockRow.Builder next = row.toBuilder().setTime(now).setSyncs(row.getSyncs() + 1);
    if (Math.abs(time - row.getTime()) > BREAK_MILLIS) {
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
        || (before != null && agree(before, row.getCalendarOffset()))) {
      next.setCalendarOffset(median(next.getMachineOffsetsMap(), row.getCalendarOffset()));
    } else if (before != null && agree(before, wall - now)) {
      // A clock that was outvoted does not become right because the other NameNodes have stopped.
      // It only sets the pace.
      next.setCalendarOffset(row.getCalendarOffset() + wall - now - before);
    }
    return withStepNoted(row, next);
  }

  /** Notes how far the date has moved, either way, apart from the time that the cluster ran. */
  static ClockRow withStepNoted(ClockRow before, ClockRow.Builder next) {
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

  /** Of two middle values, the one nearer the present calendar: a tie changes nothing. */
  private static long median(Map<Long, Long> offsets, long present) {
    List<Long> sorted = offsets.values().stream().sorted().toList();
    return sorted.subList((sorted.size() - 1) / 2, sorted.size() / 2 + 1).stream()
        .min(Comparator.comparingLong(offset -> Math.abs(offset - present)))
        .orElseThrow();
  }
}
