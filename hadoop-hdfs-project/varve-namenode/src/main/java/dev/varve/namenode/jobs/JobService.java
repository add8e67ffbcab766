package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceRunner;
import java.io.IOException;
import java.time.Clock;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;

/** Runs this NameNode's share of the jobs, and cancels jobs. {@link JobLauncher} starts them. */
public final class JobService {
  /**
   * What a NameNode runs jobs with.
   *
   * @param executor {@link JobThreadPool}, unless a test takes the steps
   * @param batchSize about how many items one step handles
   */
  public record ExecutionSettings(Executor executor, int batchSize) {}

  private final JobLauncher jobs;
  private final JobRunner jobRunner;
  private final JobPoller poller;
  private final JobCanceller canceller;

  public JobService(
      JobLauncher jobs,
      Workers workers,
      NamespaceRunner namespaceRunner,
      Membership membership,
      SafeMode safeMode,
      ExecutionSettings settings) {
    TransactionRunner runner = namespaceRunner.runner();
    Clock clock = namespaceRunner.clock();
    StepRunner stepRunner = new StepRunner(workers, namespaceRunner, membership, clock);
    this.jobs = jobs;
    this.jobRunner =
        new JobRunner(
            runner, membership, safeMode, stepRunner, jobs.endNotifier(), settings, clock);
    this.poller =
        new JobPoller(runner, membership, safeMode, ClusterTime.of(clock), stepRunner, jobRunner);
    this.canceller = new JobCanceller(namespaceRunner, safeMode, stepRunner, settings.batchSize());
  }

  /** Runs the jobs that this NameNode starts from now on, and polls the store for the others. */
  public void start(PeriodicTasks tasks) {
    jobs.subscribe(jobRunner);
    poller.schedule(tasks);
  }

  /** Tells running preparations to give up. A step that fails from now on stalls no job. */
  public void stop() {
    jobRunner.stop();
  }

  /** Cancels a job in a user's name, and returns its row, or null if there is no such job. */
  public @Nullable JobRow cancel(Transaction tx, long job, String user) throws IOException {
    JobRow row = canceller.cancel(tx, job, user);
    jobs.wakeAfterCommit(tx, row);
    return row;
  }
}
