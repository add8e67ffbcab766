package dev.varve.namenode.jobs;

import dev.varve.dal.TooLargeException;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.Delay;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.FrozenException;
import java.io.IOException;
import java.time.Clock;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Runs the queued steps of this NameNode's jobs. After each step it queues the job again, lets the
 * job wait for another, or records the job's failure.
 */
final class JobRunner {
  private static final ThreadLocal<@Nullable QueuedJob> CURRENT = new ThreadLocal<>();

  private final JobEndings endings;
  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final JobSteps steps;
  private final JobDelays delays;
  private final JobQueue queue;
  private final int batchSize;
  private volatile boolean stopping;

  JobRunner(
      TransactionRunner runner,
      Membership membership,
      SafeMode safeMode,
      JobSteps steps,
      JobEndings endings,
      JobService.Crew crew,
      Clock clock) {
    this.endings = endings;
    this.runner = runner;
    this.membership = membership;
    this.safeMode = safeMode;
    this.steps = steps;
    this.delays = new JobDelays(runner, membership, clock);
    this.batchSize = crew.batchSize();
    this.queue = new JobQueue(crew.executor(), clock, batchSize, this::turn);
  }

  /** The job whose step the current thread is running. */
  static Optional<QueuedJob> current() {
    return Optional.ofNullable(CURRENT.get());
  }

  /** Whether the current thread's job has ended meanwhile, or the NameNode is stopping. */
  private boolean isTurnAbandoned() {
    return stopping || current().map(job -> queue.hasEnded(job.id())).orElse(false);
  }

  void stop() {
    stopping = true;
  }

  /** Queues a running job if it is this NameNode's, and is neither backing off nor waiting. */
  void offer(JobRow row) {
    if (isDue(row)) {
      queue.offer(steps.describe(row), firstSize(row));
    }
  }

  /** Like {@link #offer}, but also makes the job urgent, because an urgent job waits for it. */
  void promote(JobRow row) {
    if (isDue(row)) {
      queue.offer(steps.describe(row).promoted(), firstSize(row));
    }
    queue.promote(row.getId());
  }

  /** See {@link JobQueue#watched}. */
  Set<Long> watched() {
    return queue.watched();
  }

  void ended(long job, long partOf) {
    queue.ended(job, partOf);
    endings.announce(job);
  }

  private boolean isDue(JobRow row) {
    return row.getRunner() == membership.self()
        && !queue.isActive(row.getId())
        && !steps.isBackingOff(row)
        && !queue.isWaiting(row.getId(), JobTables.delayOf(row).getWaitsFor());
  }

  private int firstSize(JobRow row) {
    Delay delay = JobTables.delayOf(row);
    return delay.getErrorClass().equals(TooLargeException.class.getName()) ? 1 : batchSize;
  }

  private void turn(QueuedJob job, int size) {
    CURRENT.set(job);
    try {
      if (!job.isReadOnly() && safeMode.isOn()) {
        queue.drop(job.id());
      } else {
        step(job, size);
      }
    } catch (IOException | RuntimeException e) {
      if (e instanceof TooLargeException && size > 1) {
        queue.again(job, size / 2);
      } else {
        fail(job, e);
      }
    } catch (Error e) {
      fail(job, e);
      throw e;
    } finally {
      CURRENT.remove();
    }
  }

  private void step(QueuedJob job, int size) throws IOException {
    JobSteps.Outcome outcome;
    try {
      outcome = steps.run(job.id(), size, this::isTurnAbandoned);
    } catch (FrozenException e) {
      park(job, e.job(), delays.recordWait(job.id(), e.job()));
      return;
    }
    JobRow row = outcome.after();
    if (JobTables.isStalled(outcome.before()) && !JobTables.isStalled(row)) {
      JobDelays.logRecovery(row);
    }
    switch (outcome.next()) {
      case STEP -> queue.again(steps.describe(row), Math.min(batchSize, size + size / 8 + 1));
      case WAIT -> {
        if (JobTables.isStalled(row)) {
          queue.drop(job.id());
        } else {
          long awaited = JobTables.delayOf(row).getWaitsFor();
          park(
              steps.describe(row),
              awaited,
              awaited != JobTables.delayOf(outcome.before()).getWaitsFor());
        }
      }
      case NOTHING -> {
        queue.drop(job.id());
        ended(job.id(), job.partOf());
      }
    }
  }

  /**
   * Lets a job wait for another. The awaited job is looked up only afterwards, so that its end
   * cannot be missed. A repeated wait for the same job is left to the poller: otherwise a freeze
   * whose job no longer exists would keep a thread spinning.
   */
  private void park(QueuedJob job, long awaited, boolean isNew) {
    queue.park(job, awaited);
    if (awaited == 0 || !isNew) {
      return;
    }
    try {
      JobRow other = runner.read(tx -> JobTables.ifRunning(tx, awaited)).orElse(null);
      if (other == null) {
        ended(awaited, 0);
      } else if (job.isUrgent()) {
        promote(other);
      }
    } catch (IOException e) {
      return; // The next poll looks the awaited job up.
    }
  }

  /** The job stays active until its row has the back-off, so that no poll retries it too soon. */
  private void fail(QueuedJob job, Throwable error) {
    try {
      if (!isTurnAbandoned()) {
        delays.recordFailure(job.id(), error);
      }
    } finally {
      queue.drop(job.id());
    }
  }
}
