package dev.varve.namenode.jobs;

import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceRunner;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Marks a job as cancelled, and asks its worker for the state from which its clean-up starts. */
final class JobCanceller {
  private final NamespaceRunner namespaceRunner;
  private final SafeMode safeMode;
  private final StepRunner stepRunner;
  private final int batchSize;

  JobCanceller(
      NamespaceRunner namespaceRunner, SafeMode safeMode, StepRunner stepRunner, int batchSize) {
    this.namespaceRunner = namespaceRunner;
    this.safeMode = safeMode;
    this.stepRunner = stepRunner;
    this.batchSize = batchSize;
  }

  /** Returns the job's new row, or null if there is no such job. */
  @Nullable JobRow cancel(Transaction tx, long id, String user) throws IOException {
    FormatVersion.requireFinalized(tx, "Cancelling a job");
    JobRow running = lock(tx, id);
    JobRow row = running != null ? running : tx.readSettled(JobTables.ENDED, JobTables.key(id));
    if (row == null || row.hasCancelledBy()) {
      return row;
    }
    String refusal = "Cannot cancel %s job %d".formatted(row.getKind(), id);
    if (running == null) {
      throw new IOException(
          refusal
              + ": it has already "
              + (row.getFailureClass().isEmpty() ? "succeeded" : "failed"));
    }
    if (row.getPartOf() != 0) {
      throw new IOException(
          "%s: it is part of job %d; cancel that".formatted(refusal, row.getPartOf()));
    }
    Worker<?> worker;
    try {
      worker = stepRunner.workerFor(row);
      worker.kind().stateOf(row);
    } catch (StoreException e) {
      throw new IOException(refusal + ", as there is no telling how: " + e.getMessage(), e);
    }
    if (worker.isReadOnly()) {
      return stepRunner.end(tx, Progress.failAsCancelled(row.toBuilder().setCancelledBy(user)));
    }
    safeMode.checkNotInSafeMode(() -> refusal);
    try {
      return markCancelled(tx, row, user, cleanUpStateOf(tx, worker, row));
    } catch (NotCancellableException e) {
      throw new IOException(refusal + ": " + e.getMessage(), e);
    }
  }

  /** Returns the child job's new row, or null if that job has ended. */
  static @Nullable JobRow cancelChild(Step step, Worker<?> worker, long child) throws IOException {
    JobRow row = lock(step.tx(), child);
    return row == null || row.hasCancelledBy()
        ? row
        : markCancelled(step.tx(), row, "", cleanUpStateOf(step, worker, row));
  }

  private static @Nullable JobRow lock(Transaction tx, long id) throws IOException {
    tx.lockOrRestart(
        List.of(LockRequest.on(JobTables.RUNNING, JobTables.key(id), LockMode.EXCLUSIVE)));
    return tx.getLocked(JobTables.RUNNING, JobTables.key(id));
  }

  private static JobRow markCancelled(Transaction tx, JobRow row, String user, ByteString state)
      throws IOException {
    JobRow marked = row.toBuilder().setCancelledBy(user).setState(state).clearDelay().build();
    tx.put(JobTables.RUNNING, JobTables.key(row.getId()), marked);
    return marked;
  }

  private <S extends MessageLite> ByteString cleanUpStateOf(
      Transaction tx, Worker<S> worker, JobRow row) throws IOException {
    return namespaceRunner.writeIn(
        tx,
        worker.origin(worker.kind().stateOf(row)).inJob(row.getId()),
        namespace -> cleanUpStateOf(new Step(namespace, row.getId(), batchSize), worker, row));
  }

  private static <S extends MessageLite> ByteString cleanUpStateOf(
      Step step, Worker<S> worker, JobRow row) throws IOException {
    return worker.cancel(step, worker.kind().stateOf(row)).toByteString();
  }
}
