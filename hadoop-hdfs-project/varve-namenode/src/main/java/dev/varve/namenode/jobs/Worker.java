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
}
