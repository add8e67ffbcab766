package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.snapshot.OpenFileCaptures;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.ipc.RetriableException;

/** Lets a call wait for a job without occupying an RPC handler; see {@link CallWaits}. */
final class JobWaits {
  private static final Duration ON_A_HANDLER = Duration.ofSeconds(2);

  private final Jobs jobs;

  JobWaits(Jobs jobs) {
    this.jobs = jobs;
  }

  /**
   * Waits for a job that the call cannot do without.
   *
   * @throws RetriableException with the given message, if the call may not wait or the time is up
   */
  void require(long job, Duration patience, String refusal) throws IOException {
    if (!CallWaits.mayWait()) {
      // Capturing open files blocks writers about as briefly as a row lock does, so wait on the
      // handler and do not fail the call.
      if (jobs.isOverOrOfKind(job, OpenFileCaptures.KIND) && jobs.await(job, ON_A_HANDLER)) {
        return;
      }
      throw new RetriableException(
          refusal + ", and too many calls are waiting already" + noteOfStall(job));
    }
    if (!jobs.await(job, patience)) {
      throw new RetriableException(refusal + noteOfStall(job));
    }
  }

  /** Waits for a job unless too many calls are waiting, and returns even if it has not ended. */
  void linger(long job, Duration patience) throws IOException {
    if (CallWaits.mayWait()) {
      jobs.await(job, patience);
    }
  }

  /** Says which job is stalled, but not its error, which may name paths the caller cannot see. */
  private String noteOfStall(long job) throws IOException {
    JobRow stalled = jobs.stallOf(job).orElse(null);
    if (stalled == null) {
      return "";
    }
    long culprit = JobTables.wholeOf(stalled);
    return ". Job %d %s: an administrator can see why with 'hdfs dfsadmin -snapshot jobs'"
        .formatted(
            job, culprit == job ? "is stalled" : "waits for job " + culprit + ", which is stalled");
  }
}
