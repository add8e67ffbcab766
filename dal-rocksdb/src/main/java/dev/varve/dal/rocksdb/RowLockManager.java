package dev.varve.dal.rocksdb;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.ConflictException;
import dev.varve.dal.LockMode;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import java.time.Duration;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;
import java.util.concurrent.Semaphore;

/** Shared and exclusive row locks, granted in the order asked, so that no writer starves. */
final class RowLockManager {
  private static final Duration MAX_WAIT = Duration.ofSeconds(2);
  private static final int ALL_PERMITS = 1 << 24;

  private static final class LockQueue {
    final Semaphore permits = new Semaphore(ALL_PERMITS, true);
    int users;
  }

  private final ConcurrentMap<RowId, LockQueue> queues = new ConcurrentHashMap<>();

  void acquire(RowId row, LockMode mode) throws StoreException {
    LockQueue queue =
        queues.compute(
            row,
            (same, existing) -> {
              LockQueue joined = existing == null ? new LockQueue() : existing;
              joined.users++;
              return joined;
            });
    if (!Uninterruptibles.tryAcquireUninterruptibly(queue.permits, permits(mode), MAX_WAIT)) {
      leave(row, 0);
      throw new ConflictException(
          "Timed out waiting for the lock on a row of " + row.table(), null);
    }
  }

  void release(RowId row, LockMode mode) {
    leave(row, permits(mode));
  }

  private void leave(RowId row, int permits) {
    queues.computeIfPresent(
        row,
        (same, queue) -> {
          queue.permits.release(permits);
          return --queue.users == 0 ? null : queue;
        });
  }

  private static int permits(LockMode mode) {
    return mode == LockMode.EXCLUSIVE ? ALL_PERMITS : 1;
  }
}
