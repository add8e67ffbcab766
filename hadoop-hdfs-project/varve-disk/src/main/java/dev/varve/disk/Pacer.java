package dev.varve.disk;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.concurrent.CancellationException;

/** Limits the cleaner to a quarter of the time while clients are using the disk. */
final class Pacer {
  static final Duration SLICE = Duration.ofMillis(20);
  private static final Duration PAUSE = SLICE.multipliedBy(3);

  private final Gate gate;
  private long sliceStart = System.nanoTime();
  private long callsSeen;

  Pacer(Gate gate) {
    this.gate = gate;
    this.callsSeen = gate.calls();
  }

  /** To be called between small steps. Throws CancellationException once the disk is closing. */
  void pace() {
    if (gate.isClosed()) {
      throw new CancellationException();
    }
    if (System.nanoTime() - sliceStart >= SLICE.toNanos()) {
      long calls = gate.calls();
      if (calls != callsSeen) {
        Uninterruptibles.sleepUninterruptibly(PAUSE);
      }
      callsSeen = calls;
      sliceStart = System.nanoTime();
    }
  }
}
