package dev.varve.disk;

import java.io.IOException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.LongAdder;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.apache.hadoop.fs.Path;

/**
 * Tracks the calls in progress on an open disk, so that cleaning and closing can wait for them
 * before they delete segments or close files.
 */
final class CallTracker {
  /** A call in progress. Closing this object ends the call. */
  interface ActiveCall extends AutoCloseable {
    @Override
    void close();
  }

  private final Path disk;
  private final ReadWriteLock lock = new ReentrantReadWriteLock();
  private final ActiveCall call = () -> lock.readLock().unlock();
  private final LongAdder callCount = new LongAdder();
  private final AtomicBoolean closed = new AtomicBoolean();

  CallTracker(Path disk) {
    this.disk = disk;
  }

  ActiveCall enter() throws IOException {
    callCount.increment();
    lock.readLock().lock();
    if (closed.get()) {
      call.close();
      throw closedError();
    }
    return call;
  }

  void checkOpen() throws IOException {
    if (closed.get()) {
      throw closedError();
    }
  }

  boolean isClosed() {
    return closed.get();
  }

  /** The number of calls since the disk was opened. */
  long callCount() {
    return callCount.sum();
  }

  /** Waits for the calls that are under way now. */
  @SuppressWarnings("LockNotBeforeTry") // Getting the lock is all there is to do.
  void awaitActiveCalls() {
    lock.writeLock().lock();
    lock.writeLock().unlock();
  }

  /** Refuses new calls and waits for those in progress. Returns false if it was closed already. */
  boolean close() {
    boolean first = !closed.getAndSet(true);
    awaitActiveCalls();
    return first;
  }

  IOException closedError() {
    return new IOException(disk + " is closed");
  }
}
