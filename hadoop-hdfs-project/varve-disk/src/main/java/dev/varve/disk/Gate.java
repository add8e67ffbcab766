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
final class Gate {
  /** A call in progress. Closing this object ends the call. */
  interface Pass extends AutoCloseable {
    @Override
    void close();
  }

  private final Path disk;
  private final ReadWriteLock lock = new ReentrantReadWriteLock();
  private final Pass pass = () -> lock.readLock().unlock();
  private final LongAdder calls = new LongAdder();
  private final AtomicBoolean closed = new AtomicBoolean();

  Gate(Path disk) {
    this.disk = disk;
  }

  Pass enter() throws IOException {
    calls.increment();
    lock.readLock().lock();
    if (closed.get()) {
      pass.close();
      throw closedError();
    }
    return pass;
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
  long calls() {
    return calls.sum();
  }

  /** Waits for the calls that are under way now. */
  @SuppressWarnings("LockNotBeforeTry") // Getting the lock is all there is to do.
  void drain() {
    lock.writeLock().lock();
    lock.writeLock().unlock();
  }

  /** Refuses new calls and waits for those in progress. Returns false if it was closed already. */
  boolean close() {
    boolean first = !closed.getAndSet(true);
    drain();
    return first;
  }

  IOException closedError() {
    return new IOException(disk + " is closed");
  }
}
