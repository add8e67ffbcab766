package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import java.io.IOException;
import java.util.function.BooleanSupplier;

/** A worker that prepares some steps by reading more than one transaction could. */
public interface PreparingWorker<S extends MessageLite> extends Worker<S> {
  /** Whether the next step needs {@link #prepare} to run first. */
  boolean needsPreparation(S state);

  /**
   * Runs before that step, outside any transaction, and returns the state that the step is given.
   * It is repeated if its NameNode dies, so whatever it changes must be safe to repeat.
   *
   * @param isAbandoned whether to give up, because the job is cancelled or the NameNode is stopping
   */
  S prepare(S state, BooleanSupplier isAbandoned) throws IOException;
}
