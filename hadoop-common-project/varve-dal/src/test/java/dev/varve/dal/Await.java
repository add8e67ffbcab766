package dev.varve.dal;

import java.time.Duration;
import java.util.concurrent.Callable;

/** Waits for a condition, with a limit that only a hang reaches. */
public final class Await {
  private static final Duration LIMIT = Duration.ofMinutes(2);

  private Await() {}

  public static void until(String what, Callable<Boolean> condition) throws Exception {
    until(what, LIMIT, condition);
  }

  public static void until(String what, Duration limit, Callable<Boolean> condition)
      throws Exception {
    Backoff backoff = new Backoff();
    while (!condition.call()) {
      if (backoff.hasElapsed(limit)) {
        throw new AssertionError("Gave up waiting until " + what);
      }
      backoff.pause();
    }
  }
}
