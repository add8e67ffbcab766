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
import org.jspecify.annotations.Nullable;

/** Shared and exclusive row locks, granted in the order asked, so that no writer starves. */
final class RowLockManager {
  private static final Duration MAX_WAIT = Duration.ofSeconds(2);
  private static final int ALL_PERMITS = 1 << 24;

  private static final class LockQueue {
    final Semaphore permits = new Semaphore(ALL_PERMITS, true);
    int users;
  }

  /** Stands for an exclusive lock that nobody waits for. Most are, and so need no queue. */
  private static final LockQueue UNCONTENDED = new LockQueue();

  private final ConcurrentMap<RowId, LockQueue> queues = new ConcurrentHashMap<>();

  void acquire(RowId row, LockMode mode) throws StoreException {
    if (mode == LockMode.EXCLUSIVE && queues.putIfAbsent(row, UNCONTENDED) == null) {
      return;
    }
    LockQueue queue = queues.compute(row, (same, existing) -> join(existing));
    if (!Uninterruptibles.tryAcquireUninterruptibly(queue.permits, permits(mode), MAX_WAIT)) {
      leave(row, 0);
      throw new ConflictException(
          "Timed out waiting for the lock on a row of " + row.table(), null);
    }
  }

  void release(RowId row, LockMode mode) {
    if (mode == LockMode.SHARED || !queues.remove(row, UNCONTENDED)) {
      leave(row, permits(mode));
    }
  }

  private static LockQueue join(@Nullable LockQueue existing) {
    LockQueue queue = existing == null || existing == UNCONTENDED ? new LockQueue() : existing;
    if (existing == UNCONTENDED) {
      // Enter the holder, who will now leave through this queue.
      queue.permits.drainPermits();
      queue.users++;
    }
    queue.users++;
    return queue;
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
