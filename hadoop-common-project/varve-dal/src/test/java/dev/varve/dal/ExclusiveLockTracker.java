package dev.varve.dal;

import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;

/** Tracks which session holds which row exclusively, so that a settled read can wait as on NDB. */
final class ExclusiveLockTracker {
  private static final Duration MAX_WAIT = Duration.ofSeconds(2);

  private final Map<RowId, Object> holders = new HashMap<>();

  synchronized void add(RowId row, Object session) {
    holders.put(row, session);
  }

  synchronized void release(Object session) {
    if (holders.values().removeIf(session::equals)) {
      notifyAll();
    }
  }

  /** Waits for the other sessions that hold any of the rows now, but not for later holders. */
  synchronized void awaitOthers(Object session, Predicate<RowId> rows) throws ConflictException {
    Map<RowId, Object> awaited = new HashMap<>(holders);
    awaited
        .entrySet()
        .removeIf(held -> held.getValue().equals(session) || !rows.test(held.getKey()));
    long deadline = System.nanoTime() + MAX_WAIT.toNanos();
    while (awaited.entrySet().stream().anyMatch(holders.entrySet()::contains)) {
      long left = deadline - System.nanoTime();
      if (left <= 0) {
        throw new ConflictException("A settled read timed out on " + awaited.keySet(), null);
      }
      try {
        TimeUnit.NANOSECONDS.timedWait(this, left);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
        throw new ConflictException("A settled read was interrupted", e);
      }
    }
  }
}
