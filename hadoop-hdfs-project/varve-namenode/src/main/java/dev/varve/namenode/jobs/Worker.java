package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.namenode.namespace.ChangeOrigin;
import java.io.IOException;

/** Does the steps of one kind of job. A step commits together with the job's new state. */
public interface Worker<S extends MessageLite> {
  JobKind<S> kind();

  /** Does a bounded part of the work. After an exception the step is tried again. */
  Progress<S> step(Step step, S state) throws IOException;

  /** On whose behalf the steps run. Permissions and quotas apply only to the steps of a client. */
  default ChangeOrigin origin(S state) {
    return ChangeOrigin.INTERNAL;
  }

  /**
   * Runs in a new transaction after {@link #step} has thrown an error of the file system, such as a
   * denied permission or an exceeded quota. A job that is allowed to fail gives up here.
   */
  default Progress<S> refused(Step step, S state, IOException refusal) throws IOException {
    throw refusal;
  }

  /**
   * Runs in the transaction of the call that cancels the job, with the job's row locked, and at
   * most once for a job. Returns the state from which ordinary steps clean up, the last of them
   * returning {@link Progress#cancelled}.
   *
   * @throws NotCancellableException to say why the job has to go on
   */
  default S cancel(Step step, S state) throws IOException {
    throw new NotCancellableException("it completes a change that has already been made");
  }

  /** Whether writers wait for the job. Such jobs, and their child jobs, are scheduled first. */
  default boolean holdsTreeFrozen(S state) {
    return false;
  }

  /** A job that changes only its own row also runs in safe mode, and ends at once if cancelled. */
  default boolean isReadOnly() {
    return false;
  }
}
