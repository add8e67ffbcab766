package dev.varve.namenode.ops.runner;

import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.snapshot.OpenFileCaptureManager;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.ipc.RetriableException;

/** Lets a call wait for a job without occupying an RPC handler; see {@link CallWaits}. */
public final class JobWaiter {
  private static final Duration MAX_WAIT_ON_HANDLER = Duration.ofSeconds(2);

  private final JobLauncher jobs;

  JobWaiter(JobLauncher jobs) {
    this.jobs = jobs;
  }

  /**
   * Waits for a job that the call cannot do without.
   *
   * @throws RetriableException with the given message, if the call may not wait or the time is up
   */
  public void awaitOrFail(long job, Duration timeout, String refusal) throws IOException {
    if (!CallWaits.mayWait()) {
      // Capturing open files blocks writers about as briefly as a row lock does, so wait on the
      // handler and do not fail the call.
      if (jobs.hasEndedOrIsOfKind(job, OpenFileCaptureManager.KIND)
          && jobs.await(job, MAX_WAIT_ON_HANDLER)) {
        return;
      }
      throw new RetriableException(
          refusal + ", and too many calls are waiting already" + describeStall(job));
    }
    if (!jobs.await(job, timeout)) {
      throw new RetriableException(refusal + describeStall(job));
    }
  }

  /** Waits for a job unless too many calls are waiting, and returns even if it has not ended. */
  public void awaitIfAllowed(long job, Duration timeout) throws IOException {
    if (CallWaits.mayWait()) {
      jobs.await(job, timeout);
    }
  }

  /** Says which job is stalled, but not its error, which may name paths the caller cannot see. */
  private String describeStall(long job) throws IOException {
    JobRow stalled = jobs.findStalledBlocker(job).orElse(null);
    if (stalled == null) {
      return "";
    }
    long stalledJob = JobTables.topLevelIdOf(stalled);
    return ". Job %d %s: an administrator can see why with 'hdfs dfsadmin -snapshot jobs'"
        .formatted(
            job,
            stalledJob == job
                ? "is stalled"
                : "waits for job " + stalledJob + ", which is stalled");
  }
}
