package dev.varve.bench;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** Repeated measurements of one thing. */
final class Samples {
  /** Something to time. */
  interface Work {
    void run() throws Exception;
  }

  private final List<Double> values = new ArrayList<>();

  static double secondsFor(Work work) throws Exception {
    long start = System.nanoTime();
    work.run();
    return (System.nanoTime() - start) / 1e9;
  }

  void add(double value) {
    values.add(value);
  }

  double median() {
    return com.google.common.math.Quantiles.median().compute(values);
  }

  /** The median, and in brackets the lowest and the highest. */
  String withSpread() {
    return "%s (%s to %s)"
        .formatted(
            Report.count(median()),
            Report.count(Collections.min(values)),
            Report.count(Collections.max(values)));
  }
}
