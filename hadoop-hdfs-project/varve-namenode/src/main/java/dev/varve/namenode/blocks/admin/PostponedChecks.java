package dev.varve.namenode.blocks.admin;

import dev.varve.namenode.blocks.tables.BlockContext;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/**
 * Puts off the first checks of a cold start that would need a {@link ReplicaSample}, while reports
 * keep coming. If all DataNodes have reported soon, no sample is needed. If not, the checks are
 * made up for, so the extension begins when it would have.
 */
final class PostponedChecks {
  private static final Duration INTERVAL = Duration.ofSeconds(1);

  private final Clock clock;
  private final Duration maxDelay;
  private final Duration maxSilence;
  private final List<Attendance> postponed = new ArrayList<>();
  private long firstAt;
  private long lastAt;
  private boolean isOver;

  PostponedChecks(BlockContext context) {
    clock = context.clock();
    maxDelay = context.settings().startup().extension().dividedBy(2);
    maxSilence = context.settings().heartbeatInterval().multipliedBy(2);
  }

  /** Returns whether the check has been put off. Once one has not, none is until {@link #reset}. */
  boolean postpone(Attendance attendance) {
    long now = clock.millis();
    if (postponed.isEmpty()) {
      firstAt = now;
      isOver |=
          StorageSize.total(attendance.absent()) <= ReplicaSampler.Limits.DEFAULT.exactReplicas();
    }
    isOver |=
        attendance.isComplete()
            || now - firstAt >= maxDelay.toMillis()
            || now - attendance.lastReportTime() > maxSilence.toMillis();
    if (!isOver && (postponed.isEmpty() || now - lastAt >= INTERVAL.toMillis())) {
      postponed.add(attendance);
      lastAt = now;
    }
    return !isOver;
  }

  /** Hands over the checks that were put off, oldest first. */
  List<Attendance> drain() {
    List<Attendance> all = List.copyOf(postponed);
    postponed.clear();
    return all;
  }

  void reset() {
    postponed.clear();
    isOver = false;
  }
}
