package dev.varve.namenode.jobs;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** Wakes the calls that wait for a job, and no others, when this NameNode sees that job end. */
final class JobEndings {
  private final SetMultimap<Long, Semaphore> listeners = HashMultimap.create();

  /** Returns a semaphore that is released when the job ends. Pass it to {@link #forget} later. */
  synchronized Semaphore listen(long job) {
    Semaphore ended = new Semaphore(0);
    listeners.put(job, ended);
    return ended;
  }

  synchronized void forget(long job, Semaphore ended) {
    listeners.remove(job, ended);
  }

  synchronized void announce(long job) {
    listeners.get(job).forEach(Semaphore::release);
  }

  /** Waits until the semaphore from {@link #listen} is released or the time is up. */
  static void awaitEnding(Semaphore ended, Duration patience) throws InterruptedException {
    ended.tryAcquire(patience.toNanos(), TimeUnit.NANOSECONDS);
  }
}
