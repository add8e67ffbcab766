package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.jobs.Jobs;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.ipc.RetriableException;

/** Lets calls wait for jobs, on threads of their own. */
final class JobWaits {
  private final Jobs jobs;

  JobWaits(Jobs jobs) {
    this.jobs = jobs;
  }

  Jobs jobs() {
    return jobs;
  }

  /** Waits for a job that the call cannot do without. The refusal is for when that is in vain. */
  void require(long job, Duration patience, String refusal) throws IOException {
    CallWaits.requireMayWait(refusal);
    if (!jobs.await(job, patience)) {
      throw new RetriableException(refusal);
    }
  }

  /** Waits for a job, unless too many calls are waiting. It need not end in time. */
  void linger(long job, Duration patience) throws IOException {
    if (CallWaits.mayWait()) {
      jobs.await(job, patience);
    }
  }
}
