package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.namenode.namespace.Caller;
import java.io.IOException;

/** Does the steps of one kind of job. A step commits together with the job's new position. */
public interface Worker<S extends MessageLite> {
  JobKind<S> kind();

  /** Does a bounded part of the work. After an exception the step is tried again. */
  Progress<S> step(Step step, S state) throws IOException;

  /** Whose permissions the steps have. */
  default Caller caller(S state) {
    return Caller.SYSTEM;
  }

  /** Runs in place of a step that the file system refused. A job that may fail gives up here. */
  default Progress<S> refused(Step step, S state, IOException refusal) throws IOException {
    throw refusal;
  }

  /**
   * Runs in the transaction of the call that cancels the job, with the job's row locked, and at
   * most once for a job. Returns the position from which ordinary steps wind the job up, the last
   * of them with {@link Progress#cancelled}.
   *
   * @throws NotCancellableException to say why the job has to go on
   */
  default S cancel(Step step, S state) throws IOException {
    throw new NotCancellableException("it completes a change that has already been made");
  }

  /** Whether writers wait for the job. Such jobs go first, and so do their parts. */
  default boolean holdsTreeFrozen(S state) {
    return false;
  }

  /** A job that changes only its own row runs in safe mode too, and ends as it is cancelled. */
  default boolean isReadOnly() {
    return false;
  }
}
