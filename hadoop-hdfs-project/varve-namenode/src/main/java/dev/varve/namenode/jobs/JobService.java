package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Namespaces;
import java.io.IOException;
import java.time.Clock;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;

/** Runs this NameNode's share of the jobs, and cancels jobs. {@link Jobs} starts them. */
public final class JobService {
  /**
   * What a NameNode runs jobs with.
   *
   * @param executor {@link JobThreads}, unless a test takes the steps
   * @param batchSize about how many items one step handles
   */
  public record Crew(Executor executor, int batchSize) {}

  private final Jobs jobs;
  private final JobRunner turns;
  private final JobPoller poller;
  private final JobCancellation cancellation;

  public JobService(
      Jobs jobs,
      Workers workers,
      Namespaces namespaces,
      Membership membership,
      SafeMode safeMode,
      Crew crew) {
    TransactionRunner runner = namespaces.runner();
    Clock clock = namespaces.clock();
    JobSteps steps = new JobSteps(workers, namespaces, membership, clock);
    this.jobs = jobs;
    this.turns = new JobRunner(runner, membership, safeMode, steps, jobs.endings(), crew, clock);
    this.poller = new JobPoller(runner, membership, safeMode, ClusterTime.of(clock), steps, turns);
    this.cancellation = new JobCancellation(namespaces, safeMode, steps, crew.batchSize());
  }

  /** Runs the jobs that this NameNode starts from now on, and polls the store for the others. */
  public void start(Chores chores) {
    jobs.subscribe(turns);
    poller.schedule(chores);
  }

  /** Tells running preparations to give up. A step that fails from now on stalls no job. */
  public void stop() {
    turns.stop();
  }

  /** Cancels a job in a user's name, and returns its row, or null if there is no such job. */
  public @Nullable JobRow cancel(Transaction tx, long job, String user) throws IOException {
    JobRow row = cancellation.cancel(tx, job, user);
    jobs.wakeAfterCommit(tx, row);
    return row;
  }
}
