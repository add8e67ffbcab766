package dev.varve.namenode.cluster;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.protobuf.Int64Value;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Generates ids that are unique across NameNodes, from ranges that it reserves in the store.
 *
 * <p>A store can lose a reservation, in a power cut or when a backup is restored, while DataNodes
 * and clients still remember the ids. So a later range never starts below cluster time in
 * microseconds, which has passed every lost range by the time that the store is back.
 */
public final class IdGenerator {
  /** The next free id of each sequence, keyed by its name. */
  public static final Table<Int64Value> TABLE = Table.declare(30, "sequences", Int64Value.parser());

  private static final int RANGE_SIZE = 10_000;
  private static final Duration LOCK_TIMEOUT = Duration.ofMillis(200);

  private final TransactionRunner runner;
  private final Key key;
  private final long first;
  private final Clock clock;
  private final ReentrantLock lock = new ReentrantLock();
  private long next;
  private long end;

  public IdGenerator(TransactionRunner runner, String name, long first, Clock clock) {
    this.runner = runner;
    this.key = Key.of(0).add(name);
    this.first = first;
    this.clock = clock;
  }

  /** Marks a sequence's ids as used, up to and including the given one. */
  public static void markUsedUpTo(Transaction tx, String name, long lastId) {
    tx.updateAtCommit(
        TABLE,
        Key.of(0).add(name),
        free -> Int64Value.of(Math.max(lastId + 1, free == null ? 0 : free.getValue())));
  }

  /**
   * Returns the next id. Call it inside a transaction; if that does not commit, the id is never
   * used.
   *
   * @throws ConflictException if another thread is slow to reserve a range. That thread needs a
   *     connection to the store, so the transactions that wait for it must abort and release
   *     theirs.
   */
  public long next() throws IOException {
    if (!Uninterruptibles.tryLockUninterruptibly(lock, LOCK_TIMEOUT)) {
      throw new ConflictException("The next range of ids is still being reserved", null);
    }
    try {
      if (next == end) {
        next = runner.write(this::reserveRange);
        end = next + RANGE_SIZE;
      }
      return next++;
    } finally {
      lock.unlock();
    }
  }

  private long reserveRange(Transaction tx) throws IOException {
    Int64Value free = tx.lock(TABLE, key, LockMode.EXCLUSIVE);
    long floor = Math.max(first, TimeUnit.MILLISECONDS.toMicros(clock.millis()));
    if (free == null) {
      // No row means no earlier range, unless the store is one that can lose a commit.
      long start = runner.store().durabilityLag().isZero() ? first : floor;
      tx.insert(TABLE, key, Int64Value.of(start + RANGE_SIZE));
      return start;
    }
    long start = Math.max(free.getValue(), floor);
    tx.put(TABLE, key, Int64Value.of(start + RANGE_SIZE));
    return start;
  }
}
