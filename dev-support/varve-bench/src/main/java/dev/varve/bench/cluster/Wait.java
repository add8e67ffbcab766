package dev.varve.bench.cluster;

import com.google.common.primitives.Ints;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeoutException;

/** Bounded waits, and the clock by which the scenarios are timed. */
final class Wait {
  private static final long ORIGIN = System.nanoTime();
  private static final int MIN_PAUSE_MILLIS = 20;

  /** A pause is this many times as long as the check before it, to leave the cores to others. */
  private static final int PAUSE_FACTOR = 10;

  private static final int MAX_PAUSE_MILLIS = 500;

  private Wait() {}

  /** In seconds. */
  static double now() {
    return (System.nanoTime() - ORIGIN) / 1e9;
  }

  static void sleepUntil(double time) throws InterruptedException {
    Thread.sleep((long) Math.max(0, Math.ceil((time - now()) * 1e3)));
  }

  /** Returns whether the condition came true within the limit. */
  static boolean until(Duration limit, Callable<Boolean> condition) throws Exception {
    double deadline = now() + limit.toSeconds();
    while (true) {
      double start = now();
      if (condition.call()) {
        return true;
      }
      if (now() > deadline) {
        return false;
      }
      Thread.sleep(
          Ints.constrainToRange(
              (int) ((now() - start) * 1e3 * PAUSE_FACTOR), MIN_PAUSE_MILLIS, MAX_PAUSE_MILLIS));
    }
  }

  static void require(String what, Duration limit, Callable<Boolean> condition) throws Exception {
    if (!until(limit, condition)) {
      throw new TimeoutException("Waited %d s in vain for %s".formatted(limit.toSeconds(), what));
    }
  }
}
