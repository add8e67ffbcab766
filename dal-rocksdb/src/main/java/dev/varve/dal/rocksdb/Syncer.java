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

/** The thread that syncs the log, and then tells the commits that the sync has served. */
final class Syncer {
  private final Database database;
  private final Runnable writeGathered;
  private final Queue<CompletableFuture<Void>> written = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean wanted = new AtomicBoolean();
  private final Thread thread = new Thread(this::run, "Store log");
  private volatile boolean finishing;

  /** Before each sync, what has gathered is written and comes back through {@link #confirm}. */
  Syncer(Database database, Runnable writeGathered) {
    this.database = database;
    this.writeGathered = writeGathered;
  }

  void start() {
    thread.setDaemon(true);
    thread.start();
  }

  /** Asks for one more round. */
  void wake() {
    if (!wanted.getAndSet(true)) {
      LockSupport.unpark(thread);
    }
  }

  /** Completes the future once what RocksDB has taken by now is durable. */
  void confirm(CompletableFuture<Void> batch) {
    written.add(batch);
    if (Thread.currentThread() != thread) {
      wake();
    }
  }

  /** Serves what has been committed, and stops. */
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
