package dev.varve.namenode.jobs;

import dev.varve.dal.TooLargeException;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobDelay;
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

  private final JobEndNotifier endNotifier;
  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final StepRunner stepRunner;
  private final JobDelayRecorder delays;
  private final JobQueue queue;
  private final int batchSize;
  private volatile boolean stopping;

  JobRunner(
      TransactionRunner runner,
      Membership membership,
      SafeMode safeMode,
      StepRunner stepRunner,
      JobEndNotifier endNotifier,
      JobService.ExecutionSettings settings,
      Clock clock) {
    this.endNotifier = endNotifier;
    this.runner = runner;
    this.membership = membership;
    this.safeMode = safeMode;
    this.stepRunner = stepRunner;
    this.delays = new JobDelayRecorder(runner, membership, clock);
    this.batchSize = settings.batchSize();
    this.queue = new JobQueue(settings.executor(), clock, batchSize, this::runTask);
  }

  /** The job whose step the current thread is running. */
  static Optional<QueuedJob> currentJob() {
    return Optional.ofNullable(CURRENT.get());
  }

  /** Whether the current thread's job has ended meanwhile, or the NameNode is stopping. */
  private boolean isStepAbandoned() {
    return stopping || currentJob().map(job -> queue.hasEnded(job.id())).orElse(false);
  }

  void stop() {
    stopping = true;
  }

  /** Queues a running job if it is this NameNode's, and is neither backing off nor waiting. */
  void offer(JobRow row) {
    if (isDue(row)) {
      queue.offer(stepRunner.toQueuedJob(row), initialBatchSize(row));
    }
  }

  /** Like {@link #offer}, but also makes the job urgent, because an urgent job waits for it. */
  void promote(JobRow row) {
    if (isDue(row)) {
      queue.offer(stepRunner.toQueuedJob(row).promoted(), initialBatchSize(row));
    }
    queue.promote(row.getId());
  }

  /** The jobs whose end on another NameNode matters here; see {@link JobQueue#jobsToPoll}. */
  Set<Long> jobsToPoll() {
    return queue.jobsToPoll();
  }

  void onEnded(long job, long parentJob) {
    queue.onEnded(job, parentJob);
    endNotifier.notifyEnded(job);
  }

  private boolean isDue(JobRow row) {
    return row.getRunner() == membership.selfId()
        && !queue.isActive(row.getId())
        && !stepRunner.isBackingOff(row)
        && !queue.isWaiting(row.getId(), JobTables.delayOf(row).getWaitsFor());
  }

  private int initialBatchSize(JobRow row) {
    JobDelay delay = JobTables.delayOf(row);
    return delay.getErrorClass().equals(TooLargeException.class.getName()) ? 1 : batchSize;
  }

  private void runTask(QueuedJob job, int size) {
    CURRENT.set(job);
    try {
      if (!job.isReadOnly() && safeMode.isOn()) {
        queue.drop(job.id());
      } else {
        runStep(job, size);
      }
    } catch (IOException | RuntimeException e) {
      if (e instanceof TooLargeException && size > 1) {
        queue.requeue(job, size / 2);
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

  private void runStep(QueuedJob job, int size) throws IOException {
    StepRunner.Outcome outcome;
    try {
      outcome = stepRunner.run(job.id(), size, this::isStepAbandoned);
    } catch (FrozenException e) {
      suspend(job, e.job(), delays.recordWait(job.id(), e.job()));
      return;
    }
    JobRow row = outcome.after();
    if (JobTables.isStalled(outcome.before()) && !JobTables.isStalled(row)) {
      JobDelayRecorder.logRecovery(row);
    }
    switch (outcome.next()) {
      case STEP ->
          queue.requeue(stepRunner.toQueuedJob(row), Math.min(batchSize, size + size / 8 + 1));
      case WAIT -> {
        if (JobTables.isStalled(row)) {
          queue.drop(job.id());
        } else {
          long awaited = JobTables.delayOf(row).getWaitsFor();
          suspend(
              stepRunner.toQueuedJob(row),
              awaited,
              awaited != JobTables.delayOf(outcome.before()).getWaitsFor());
        }
      }
      case NOTHING -> {
        queue.drop(job.id());
        onEnded(job.id(), job.parentJob());
      }
    }
  }

  /**
   * Lets a job wait for another. The awaited job is looked up only afterwards, so that its end
   * cannot be missed. A repeated wait for the same job is left to the poller: otherwise a freeze
   * whose job no longer exists would keep a thread spinning.
   */
  private void suspend(QueuedJob job, long awaited, boolean isNew) {
    queue.suspend(job, awaited);
    if (awaited == 0 || !isNew) {
      return;
    }
    try {
      JobRow other = runner.read(tx -> JobTables.findRunning(tx, awaited)).orElse(null);
      if (other == null) {
        onEnded(awaited, 0);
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
      if (!isStepAbandoned()) {
        delays.recordFailure(job.id(), error);
      }
    } finally {
      queue.drop(job.id());
    }
  }
}
