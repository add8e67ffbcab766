package dev.varve.bench.harness;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** Repeated measurements of one thing. */
public final class Samples {
  /** Something to time. */
  public interface Work {
    void run() throws Exception;
  }

  private final List<Double> values = new ArrayList<>();

  public static double secondsFor(Work work) throws Exception {
    long start = System.nanoTime();
    work.run();
    return (System.nanoTime() - start) / 1e9;
  }

  public void add(double value) {
    values.add(value);
  }

  public double median() {
    return com.google.common.math.Quantiles.median().compute(values);
  }

  /** The median, and in brackets the lowest and the highest. */
  public String withSpread() {
    return "%s (%s to %s)"
        .formatted(
            Report.count(median()),
            Report.count(Collections.min(values)),
            Report.count(Collections.max(values)));
  }
}
