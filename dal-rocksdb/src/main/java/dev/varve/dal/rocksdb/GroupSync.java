package dev.varve.dal.rocksdb;

import dev.varve.dal.StoreException;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;

/** Lets one sync of the log serve all the commits that were written before it began. */
final class GroupSync {
  /** Syncs the log, and returns the sequence number up to which it is now durable. */
  interface Sync {
    long run() throws StoreException;
  }

  private final ReentrantLock lock = new ReentrantLock();
  private final Condition finished = lock.newCondition();
  private long durable;
  private boolean syncing;

  void await(long sequence, Sync sync) throws StoreException {
    if (!takeTurn(sequence)) {
      return;
    }
    long reached = 0;
    try {
      reached = sync.run();
    } finally {
      endTurn(reached);
    }
  }

  /** Waits until the sequence number is durable, or until it falls to this thread to sync. */
  private boolean takeTurn(long sequence) {
    lock.lock();
    try {
      while (syncing && durable < sequence) {
        finished.awaitUninterruptibly();
      }
      if (durable >= sequence) {
        return false;
      }
      syncing = true;
      return true;
    } finally {
      lock.unlock();
    }
  }

  private void endTurn(long reached) {
    lock.lock();
    try {
      durable = Math.max(durable, reached);
      syncing = false;
      finished.signalAll();
    } finally {
      lock.unlock();
    }
  }
}
