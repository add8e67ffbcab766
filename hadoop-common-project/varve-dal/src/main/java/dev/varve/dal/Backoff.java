package dev.varve.dal;

import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.concurrent.ThreadLocalRandom;

/** Randomised exponential back-off between attempts. Elapsed time counts from construction. */
public final class Backoff {
  private static final long MAX_PAUSE_MILLIS = 200;

  private final long startNanos = System.nanoTime();
  private long ceilingMillis = 1;

  public boolean hasElapsed(Duration timeout) {
    return System.nanoTime() - startNanos >= timeout.toNanos();
  }

  public void pause() throws InterruptedIOException {
    ceilingMillis = Math.min(2 * ceilingMillis, MAX_PAUSE_MILLIS);
    try {
      Thread.sleep(ThreadLocalRandom.current().nextLong(ceilingMillis / 2, ceilingMillis + 1));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting to try again");
    }
  }
}
