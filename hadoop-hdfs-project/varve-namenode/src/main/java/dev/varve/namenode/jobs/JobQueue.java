package dev.varve.namenode.jobs;

import dev.varve.dal.TooLargeException;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.Progress.Next;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Gives this NameNode's jobs their turns, one step each. What it forgets is found again. */
final class JobQueue {
  private static final Logger LOG = LoggerFactory.getLogger(JobQueue.class);
  private static final int MOST_JOBS = 10_000;

  private final JobSteps steps;
  private final SafeMode safeMode;
  private final Executor executor;
  private final int batchSize;
  private final Set<Long> queued = new HashSet<>();
  private final Set<Long> waiting = new HashSet<>();
  private long endings;

  JobQueue(JobSteps steps, SafeMode safeMode, Executor executor, int batchSize) {
    this.steps = steps;
    this.safeMode = safeMode;
    this.executor = executor;
    this.batchSize = batchSize;
  }

  synchronized void offer(long job) {
    waiting.remove(job);
    if (queued.size() < MOST_JOBS && queued.add(job)) {
      executor.execute(() -> turn(job, batchSize));
    }
  }

  synchronized void ended(long job) {
    waiting.remove(job);
    leave(job, Next.NOTHING, endings);
  }

  /** How many jobs have ended here. */
  synchronized long endings() {
    return endings;
  }

  /** Waits until more jobs than that have ended here, or for the given time. */
  synchronized void awaitEnding(long seen, Duration patience) throws InterruptedException {
    long deadline = System.nanoTime() + patience.toNanos();
    while (endings == seen && deadline - System.nanoTime() > 0) {
      TimeUnit.NANOSECONDS.timedWait(this, deadline - System.nanoTime());
    }
  }

  private void turn(long job, int size) {
    long seen = endings();
    try {
      if (safeMode.isOn() && !steps.isReadOnly(job)) {
        drop(job);
        return;
      }
      Next next = steps.run(job, size);
      if (next == Next.STEP) {
        executor.execute(() -> turn(job, Math.min(batchSize, size + size / 8 + 1)));
      } else {
        leave(job, next, seen);
      }
    } catch (IOException | RuntimeException e) {
      if (e instanceof TooLargeException && size > 1) {
        executor.execute(() -> turn(job, size / 2));
      } else {
        LOG.warn("A step of job {} failed, and will be tried again", job, e);
        drop(job);
      }
    }
  }

  private synchronized void drop(long job) {
    queued.remove(job);
  }

  private synchronized void leave(long job, Next next, long seen) {
    drop(job);
    if (next == Next.NOTHING) {
      endings++;
      notifyAll();
      List.copyOf(waiting).forEach(this::offer);
    } else if (endings != seen) {
      offer(job);
    } else if (waiting.size() < MOST_JOBS) {
      waiting.add(job);
    }
  }
}
