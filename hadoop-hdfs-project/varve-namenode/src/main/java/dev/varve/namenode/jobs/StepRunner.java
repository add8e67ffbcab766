package dev.varve.namenode.jobs;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.jobs.Progress.Next;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import dev.varve.namenode.prerequisite.PrerequisiteLoop;
import java.io.IOException;
import java.time.Clock;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** Runs one step of a job, as one transaction. Any NameNode can take a job up after any step. */
final class StepRunner {
  /**
   * Holds a job's state before and after {@link PreparingWorker#prepare}; before is null until
   * then.
   */
  private static final class Preparation {
    final BooleanSupplier isAbandoned;
    @Nullable ByteString before;
    ByteString after = ByteString.EMPTY;

    Preparation(BooleanSupplier isAbandoned) {
      this.isAbandoned = isAbandoned;
    }

    <S extends MessageLite> void run(PreparingWorker<S> preparingWorker, JobRow job)
        throws IOException {
      after =
          preparingWorker.prepare(preparingWorker.kind().stateOf(job), isAbandoned).toByteString();
      before = job.getState();
    }
  }

  /**
   * What a job needs next, and its row before and after the step. Both rows are empty if the job
   * had already ended or belongs to another NameNode.
   */
  record Outcome(Next next, JobRow before, JobRow after) {}

  private final Workers workers;
  private final NamespaceRunner namespaceRunner;
  private final Membership membership;
  private final Clock clock;

  StepRunner(Workers workers, NamespaceRunner namespaceRunner, Membership membership, Clock clock) {
    this.workers = workers;
    this.namespaceRunner = namespaceRunner;
    this.membership = membership;
    this.clock = clock;
  }

  /** A job whose kind or state cannot be read is queued too, and stalls in its step. */
  QueuedJob toQueuedJob(JobRow row) {
    StepTask.Priority priority;
    try {
      priority = row.getPartOf() != 0 ? StepTask.Priority.URGENT : priorityOf(workerFor(row), row);
    } catch (StoreException | RuntimeException e) {
      priority = StepTask.Priority.BACKGROUND;
    }
    String user = row.getUser().isEmpty() ? row.getCausedBy() : row.getUser();
    return new QueuedJob(row.getId(), user, row.getPartOf(), priority);
  }

  private static <S extends MessageLite> StepTask.Priority priorityOf(Worker<S> worker, JobRow row)
      throws StoreException {
    if (worker.isReadOnly()) {
      return StepTask.Priority.READ_ONLY;
    }
    return worker.holdsTreeFrozen(worker.kind().stateOf(row))
        ? StepTask.Priority.URGENT
        : StepTask.Priority.BACKGROUND;
  }

  boolean isBackingOff(JobRow row) {
    return JobTables.isStalled(row) && clock.millis() < row.getDelay().getRetryAt();
  }

  /**
   * Runs one step, with any preparation that it needs. A job that is backing off is reported as
   * waiting instead.
   */
  Outcome run(long job, int size, BooleanSupplier isAbandoned) throws IOException {
    Preparation preparation = new Preparation(isAbandoned);
    return PrerequisiteLoop.run(() -> attempt(job, size, preparation));
  }

  private static <S extends MessageLite> boolean needsPreparation(Worker<S> worker, JobRow job)
      throws StoreException {
    return worker instanceof PreparingWorker<S> preparingWorker
        && preparingWorker.needsPreparation(worker.kind().stateOf(job));
  }

  Worker<?> workerFor(JobRow job) throws StoreException {
    Worker<?> worker = workers.ofKind(job.getKind());
    if (worker == null) {
      throw new StoreException("This NameNode does not know jobs of kind " + job.getKind());
    }
    return worker;
  }

  private Outcome attempt(long job, int size, Preparation preparation) throws IOException {
    try {
      return commit(tx -> run(tx, job, size, preparation, null));
    } catch (StoreException e) {
      throw e;
    } catch (IOException refusal) {
      // Only a call can wait for a directory to get a usage counter. For a job, that prerequisite
      // is a refusal like any other.
      if (refusal instanceof PrerequisiteException needed
          && !(needed.prerequisite() instanceof Prerequisite.UsageCount)) {
        throw needed;
      }
      return commit(tx -> run(tx, job, size, preparation, refusal));
    }
  }

  /**
   * Waits for the disk only if the job now ends or waits. The next step need not wait, since a
   * store that loses a commit also loses the later ones, and the job's state with them. But nobody
   * may be told that a job has ended before that is durable.
   */
  private Outcome commit(TransactionRunner.Body<Outcome> step) throws IOException {
    AtomicReference<CompletableFuture<Void>> onDisk = new AtomicReference<>();
    Outcome outcome = namespaceRunner.runner().write(step, onDisk::set);
    if (outcome.next != Next.STEP) {
      DurabilityPolicy.BLOCKING.awaitOrDefer(requireNonNull(onDisk.get()));
    }
    return outcome;
  }

  private Outcome run(
      Transaction tx, long job, int size, Preparation preparation, @Nullable IOException refusal)
      throws IOException {
    JobRow row = tx.lock(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE);
    if (row == null || row.getRunner() != membership.selfId()) {
      return new Outcome(Next.NOTHING, JobRow.getDefaultInstance(), JobRow.getDefaultInstance());
    }
    if (isBackingOff(row)) {
      return new Outcome(Next.WAIT, row, row);
    }
    Worker<?> worker = workerFor(row);
    if (preparation.before == null && needsPreparation(worker, row)) {
      throw new PrerequisiteException(
          "Job " + job + " has to read ahead of its step",
          () -> preparation.run((PreparingWorker<?>) worker, row));
    }
    if (preparation.before != null && !preparation.before.equals(row.getState())) {
      return new Outcome(Next.STEP, row, row); // An earlier attempt has committed.
    }
    JobRow prepared =
        preparation.before == null ? row : row.toBuilder().setState(preparation.after).build();
    Progress<?> progress = step(tx, worker, prepared, size, refusal);
    JobRow.Builder changed =
        progress
            .report()
            .apply(row.toBuilder().clearDelay())
            .setState(progress.state().toByteString());
    if (progress.next() == Next.NOTHING) {
      return new Outcome(Next.NOTHING, row, end(tx, changed));
    }
    JobRow after = changed.build();
    if (!after.equals(row)) {
      tx.put(JobTables.RUNNING, JobTables.key(job), after);
      if (after.hasDelay()) {
        JobDelayRecorder.recordOnParent(tx, after);
      }
    }
    return new Outcome(progress.next(), row, after);
  }

  /** Deletes a job's locked row, and keeps the job as ended if a user started it. */
  JobRow end(Transaction tx, JobRow.Builder job) throws StoreException {
    JobRow ended =
        job.clearDelay()
            .clearDelayedParts()
            .setEndedAt(ClusterTime.of(clock).calendar().millis())
            .build();
    tx.delete(JobTables.RUNNING, JobTables.key(ended.getId()));
    if (!ended.getUser().isEmpty()) {
      tx.put(JobTables.ENDED, JobTables.key(ended.getId()), ended);
    }
    return ended;
  }

  private <S extends MessageLite> Progress<S> step(
      Transaction tx, Worker<S> worker, JobRow row, int size, @Nullable IOException refusal)
      throws IOException {
    S state = worker.kind().stateOf(row);
    long job = JobTables.topLevelIdOf(row);
    return namespaceRunner.writeIn(
        tx,
        worker.origin(state).inJob(job),
        namespace -> {
          Step step = new Step(namespace, job, size);
          return refusal == null ? worker.step(step, state) : worker.refused(step, state, refusal);
        });
  }
}
