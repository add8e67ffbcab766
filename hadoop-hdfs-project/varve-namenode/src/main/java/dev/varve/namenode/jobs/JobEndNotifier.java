package dev.varve.namenode.jobs;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** Wakes the calls that wait for a job, and no others, when this NameNode sees that job end. */
final class JobEndNotifier {
  private final SetMultimap<Long, Semaphore> listeners = HashMultimap.create();

  /**
   * Returns a semaphore that is released when the job ends. Pass it to {@link #removeListener}
   * later.
   */
  synchronized Semaphore addListener(long job) {
    Semaphore ended = new Semaphore(0);
    listeners.put(job, ended);
    return ended;
  }

  synchronized void removeListener(long job, Semaphore ended) {
    listeners.remove(job, ended);
  }

  synchronized void notifyEnded(long job) {
    listeners.get(job).forEach(Semaphore::release);
  }

  /** Waits until the semaphore from {@link #addListener} is released or the time is up. */
  static void awaitEnd(Semaphore ended, Duration timeout) throws InterruptedException {
    ended.tryAcquire(timeout.toNanos(), TimeUnit.NANOSECONDS);
  }
}
