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
final class Syncer {
  private final Database database;
  private final Runnable writeGathered;
  private final Queue<CompletableFuture<Void>> written = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean wanted = new AtomicBoolean();
  private final Thread thread = new Thread(this::run, "Store log");
  private volatile boolean finishing;

  /**
   * The callback runs before each sync. It writes the open batch to RocksDB and passes that batch's
   * future to {@link #confirm}.
   */
  Syncer(Database database, Runnable writeGathered) {
    this.database = database;
    this.writeGathered = writeGathered;
  }

  void start() {
    thread.setDaemon(true);
    thread.start();
  }

  /** Asks the thread to write and sync once more. */
  void wake() {
    if (!wanted.getAndSet(true)) {
      LockSupport.unpark(thread);
    }
  }

  /** Completes the future once everything written to RocksDB so far is durable. */
  void confirm(CompletableFuture<Void> batch) {
    written.add(batch);
    if (Thread.currentThread() != thread) {
      wake();
    }
  }

  /** Writes and syncs the remaining commits, then stops the thread. */
  void finish() {
    finishing = true;
    wake();
    Uninterruptibles.joinUninterruptibly(thread);
  }

  private void run() {
    boolean last = false;
    while (!last) {
      while (!wanted.getAndSet(false)) {
        LockSupport.park(this);
      }
      last = finishing;
      try {
        writeGathered.run();
        sync();
      } catch (OutOfMemoryError e) {
        // Without this thread, every commit from now on would wait for ever.
        last = false;
        wanted.set(true);
      }
    }
  }

  private void sync() {
    List<CompletableFuture<Void>> served = new ArrayList<>(written);
    try {
      database.sync();
      served.forEach(batch -> batch.complete(null));
    } catch (StoreException | RuntimeException | Error e) {
      StoreException unknown =
          new UnknownOutcomeException("The store's log could not be synced: " + e.getMessage(), e);
      served.forEach(batch -> batch.completeExceptionally(unknown));
    }
    for (int i = 0; i < served.size(); i++) {
      written.remove();
    }
  }
}
