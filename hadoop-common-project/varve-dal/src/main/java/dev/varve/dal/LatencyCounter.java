package dev.varve.dal;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.LongAdder;

/** Counts how often something happened and how long it took. Recording takes no lock. */
public final class LatencyCounter {
  /** The durations, in rising order, for each of which the slower events are counted. */
  public static final List<Duration> THRESHOLDS =
      List.of(
          Duration.ofMillis(1),
          Duration.ofMillis(10),
          Duration.ofMillis(100),
          Duration.ofSeconds(1));

  /**
   * Totals since the start. {@code slower} has, for each threshold, the number of events that
   * exceeded it.
   */
  public record Totals(long count, long nanos, List<Long> slower) {}

  private final LongAdder count = new LongAdder();
  private final LongAdder nanos = new LongAdder();
  private final List<LongAdder> slower = THRESHOLDS.stream().map(each -> new LongAdder()).toList();

  LatencyCounter() {}

  void recordSince(long startNanos) {
    long elapsed = System.nanoTime() - startNanos;
    count.increment();
    nanos.add(elapsed);
    for (int i = 0; i < THRESHOLDS.size() && elapsed > THRESHOLDS.get(i).toNanos(); i++) {
      slower.get(i).increment();
    }
  }

  Totals totals() {
    return new Totals(count.sum(), nanos.sum(), slower.stream().map(LongAdder::sum).toList());
  }
}
