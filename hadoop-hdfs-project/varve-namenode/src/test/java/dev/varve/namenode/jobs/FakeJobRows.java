package dev.varve.namenode.jobs;

import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.jobs.rows.JobDelay;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.util.function.UnaryOperator;

/** Writes the rows of jobs behind the NameNodes' backs. */
public final class FakeJobRows {
  private FakeJobRows() {}

  /** A job of ann's that has failed three times, and is not due again. */
  public static JobRow stalled(long id, String kind, long nameNode, String error) {
    long now = System.currentTimeMillis();
    return JobRow.newBuilder()
        .setId(id)
        .setKind(kind)
        .setUser("ann")
        .setPath("/")
        .setRunner(nameNode)
        .setStartedAt(now)
        .setDelay(
            JobDelay.newBuilder()
                .setRunner(nameNode)
                .setFailures(3)
                .setErrorClass(IOException.class.getName())
                .setErrorMessage(error)
                .setFailingSince(now)
                .setRetryAt(Long.MAX_VALUE))
        .build();
  }

  /** Gives a {@link #stalled} job to one of a cluster's NameNodes. */
  public static void stall(TransactionRunner runner, long id, String kind, String error)
      throws IOException {
    put(runner, stalled(id, kind, runner.read(StoreMembership::members).get(0).id(), error));
  }

  public static void put(TransactionRunner runner, JobRow job) throws IOException {
    change(runner, job.getId(), row -> job);
  }

  /** The lock that each step of a job holds. */
  public static LockRequest lockOfAStep(long job) {
    return LockRequest.on(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE);
  }

  /** Null stands for an absent row. */
  public static void change(TransactionRunner runner, long job, UnaryOperator<JobRow> change)
      throws IOException {
    runner.update(tx -> tx.updateAtCommit(JobTables.RUNNING, JobTables.key(job), change::apply));
  }
}
