package dev.varve.disk;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.concurrent.CancellationException;

/** Limits the cleaner to a quarter of the time while clients are using the disk. */
final class CleanerThrottler {
  static final Duration SLICE = Duration.ofMillis(20);
  private static final Duration PAUSE = SLICE.multipliedBy(3);

  private final CallTracker callTracker;
  private long sliceStart = System.nanoTime();
  private long callsSeen;

  CleanerThrottler(CallTracker callTracker) {
    this.callTracker = callTracker;
    this.callsSeen = callTracker.callCount();
  }

  /** To be called between small steps. Throws CancellationException once the disk is closing. */
  void throttle() {
    if (callTracker.isClosed()) {
      throw new CancellationException();
    }
    if (System.nanoTime() - sliceStart >= SLICE.toNanos()) {
      long calls = callTracker.callCount();
      if (calls != callsSeen) {
        Uninterruptibles.sleepUninterruptibly(PAUSE);
      }
      callsSeen = calls;
      sliceStart = System.nanoTime();
    }
  }
}
