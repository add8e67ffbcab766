package dev.varve.namenode.jobs;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** Tells the calls that wait for a job, and no others, when it has ended on this NameNode. */
final class JobEndings {
  private final SetMultimap<Long, Semaphore> listeners = HashMultimap.create();

  /** Returns what is released when the job ends, until it is given to {@link #forget}. */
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

  /** Waits until the job has ended here, or for the given time. */
  static void awaitEnding(Semaphore ended, Duration patience) throws InterruptedException {
    ended.tryAcquire(patience.toNanos(), TimeUnit.NANOSECONDS);
  }
}
