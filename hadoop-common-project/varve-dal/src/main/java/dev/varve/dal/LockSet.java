package dev.varve.dal;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The locks that one attempt at a transaction holds. It refuses to take a lock out of the global
 * lock order, which is what prevents deadlocks.
 */
final class LockSet {
  /**
   * A lock that was taken, and the row that was read under it. The value is null if the row is
   * absent, in which case the lock protects nothing.
   */
  record HeldLock(LockMode mode, @Nullable StoredRow value) {}

  private final Session session;
  private final LatencyCounter lockWaits;
  private final Map<RowId, LockRequest> plannedLocks;
  private final Map<RowId, HeldLock> held = new HashMap<>();
  private @Nullable LockRequest last;

  /**
   * The plan is shared by all attempts at a transaction. It lists the locks that an attempt
   * requested out of order, so that the next attempt can take them at the right point.
   */
  LockSet(Session session, Map<RowId, LockRequest> plannedLocks, LatencyCounter lockWaits) {
    this.lockWaits = lockWaits;
    this.session = session;
    this.plannedLocks = plannedLocks;
  }

  @Nullable HeldLock get(RowId row) {
    return held.get(row);
  }

  int size() {
    return held.size();
  }

  /**
   * Takes the requested locks that are not held yet, and returns whether there were any.
   *
   * @param mayRestart whether a request out of order restarts the transaction; otherwise it is a
   *     bug
   */
  boolean acquire(List<LockRequest> locks, boolean mayRestart) throws StoreException {
    Map<RowId, LockRequest> wanted = new LinkedHashMap<>();
    for (LockRequest lock : locks) {
      HeldLock have = held.get(lock.row());
      if (have == null || (have.mode() == LockMode.SHARED && lock.mode() == LockMode.EXCLUSIVE)) {
        wanted.merge(lock.row(), lock, LockRequest::stronger);
      }
    }
    if (wanted.isEmpty()) {
      return false;
    }
    checkLockOrder(wanted.values(), mayRestart);
    addPlannedLocks(wanted);
    List<LockRequest> batch = new ArrayList<>(wanted.values());
    Collections.sort(batch);
    long startNanos = System.nanoTime();
    List<@Nullable StoredRow> values;
    try {
      values = session.lock(batch);
    } finally {
      lockWaits.recordSince(startNanos);
    }
    for (int i = 0; i < batch.size(); i++) {
      held.put(batch.get(i).row(), new HeldLock(batch.get(i).mode(), values.get(i)));
    }
    last = batch.get(batch.size() - 1);
    return true;
  }

  private void checkLockOrder(Collection<LockRequest> wanted, boolean mayRestart) {
    for (LockRequest lock : wanted) {
      if (isOutOfOrder(lock)) {
        checkState(mayRestart, "%s is out of the lock order: it comes after %s", lock, last);
        wanted.forEach(
            needed -> plannedLocks.merge(needed.row(), needed, (old, now) -> now.stronger(old)));
        throw new RestartTransactionException();
      }
    }
  }

  /** Whether the request sorts before a lock already taken, or is for a row already locked. */
  private boolean isOutOfOrder(LockRequest lock) {
    return held.containsKey(lock.row()) || (last != null && lock.compareTo(last) < 0);
  }

  /** Adds the planned locks that would be out of order once the wanted locks are taken. */
  private void addPlannedLocks(Map<RowId, LockRequest> wanted) {
    if (plannedLocks.isEmpty()) {
      return;
    }
    LockRequest highest = Collections.max(wanted.values());
    for (LockRequest planned : plannedLocks.values()) {
      if (!isOutOfOrder(planned) && planned.compareTo(highest) <= 0) {
        wanted.merge(planned.row(), planned, LockRequest::stronger);
      }
    }
  }
}
