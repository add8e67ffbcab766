package dev.varve.dal.rocksdb;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.StoreException;
import dev.varve.dal.UnknownOutcomeException;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;

/** The thread that syncs the WAL, and then completes the futures of the batches that it covered. */
final class WalSyncer {
  private final RocksDatabase database;
  private final Runnable flushOpenBatch;
  private final Queue<CompletableFuture<Void>> awaitingSync = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean syncRequested = new AtomicBoolean();
  private final Thread thread = new Thread(this::run, "Store log");
  private volatile boolean finishing;

  /**
   * The callback runs before each sync. It writes the open batch to RocksDB and passes that batch's
   * future to {@link #completeAfterSync}.
   */
  WalSyncer(RocksDatabase database, Runnable flushOpenBatch) {
    this.database = database;
    this.flushOpenBatch = flushOpenBatch;
  }

  void start() {
    thread.setDaemon(true);
    thread.start();
  }

  /** Asks the thread to write and sync once more. */
  void requestSync() {
    if (!syncRequested.getAndSet(true)) {
      LockSupport.unpark(thread);
    }
  }

  /** Completes the future once everything written to RocksDB so far is durable. */
  void completeAfterSync(CompletableFuture<Void> batch) {
    awaitingSync.add(batch);
    if (Thread.currentThread() != thread) {
      requestSync();
    }
  }

  /** Writes and syncs the remaining commits, then stops the thread. */
  void drainAndStop() {
    finishing = true;
    requestSync();
    Uninterruptibles.joinUninterruptibly(thread);
  }

  private void run() {
    boolean last = false;
    while (!last) {
      while (!syncRequested.getAndSet(false)) {
        LockSupport.park(this);
      }
      last = finishing;
      try {
        flushOpenBatch.run();
        sync();
      } catch (OutOfMemoryError e) {
        // Without this thread, every commit from now on would wait for ever.
        last = false;
        syncRequested.set(true);
      }
    }
  }

  private void sync() {
    List<CompletableFuture<Void>> synced = new ArrayList<>(awaitingSync);
    try {
      database.sync();
      synced.forEach(batch -> batch.complete(null));
    } catch (StoreException | RuntimeException | Error e) {
      StoreException unknown =
          new UnknownOutcomeException("The store's log could not be synced: " + e.getMessage(), e);
      synced.forEach(batch -> batch.completeExceptionally(unknown));
    }
    for (int i = 0; i < synced.size(); i++) {
      awaitingSync.remove();
    }
  }
}
