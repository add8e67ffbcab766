package dev.varve.namenode.jobs;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Durability;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.jobs.Progress.Next;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Namespaces;
import java.io.IOException;
import java.time.Clock;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Runs one step of a job, as one transaction. Any NameNode can take a job up after any step. */
final class JobSteps {
  /** The step has to wait for its worker's survey. */
  private static final class SurveyDueException extends IOException {
    private static final long serialVersionUID = 1;

    final JobRow job;

    SurveyDueException(JobRow job) {
      this.job = job;
    }
  }

  /** A job's position before and after a survey. */
  private record Survey(ByteString before, ByteString after) {}

  private final Map<String, Worker<?>> workers = new ConcurrentHashMap<>();
  private final Namespaces namespaces;
  private final Membership membership;
  private final Clock calendar;

  JobSteps(Namespaces namespaces, Membership membership, Clock calendar) {
    this.namespaces = namespaces;
    this.membership = membership;
    this.calendar = calendar;
  }

  void add(Worker<?> worker) {
    workers.put(worker.kind().name(), worker);
  }

  boolean isReadOnly(long job) throws IOException {
    JobRow row = namespaces.runner().read(tx -> JobTables.find(tx, job));
    return row != null && workerFor(row).isReadOnly();
  }

  Next run(long job, int size) throws IOException {
    try {
      return attempt(job, size, null);
    } catch (SurveyDueException due) {
      ByteString after = survey((Surveyor<?>) workerFor(due.job), due.job);
      return attempt(job, size, new Survey(due.job.getState(), after));
    }
  }

  private static <S extends MessageLite> ByteString survey(Surveyor<S> surveyor, JobRow job)
      throws IOException {
    return surveyor.survey(surveyor.kind().stateOf(job)).toByteString();
  }

  private static <S extends MessageLite> boolean isSurveyDue(Worker<S> worker, JobRow job)
      throws StoreException {
    return worker instanceof Surveyor<S> surveyor && surveyor.isDue(worker.kind().stateOf(job));
  }

  Worker<?> workerFor(JobRow job) throws StoreException {
    Worker<?> worker = workers.get(job.getKind());
    if (worker == null) {
      throw new StoreException("This NameNode does not know jobs of kind " + job.getKind());
    }
    return worker;
  }

  private Next attempt(long job, int size, @Nullable Survey survey) throws IOException {
    try {
      return commit(tx -> run(tx, job, size, survey, null));
    } catch (FrozenException e) {
      return Next.WAIT;
    } catch (StoreException | SurveyDueException e) {
      throw e;
    } catch (IOException refusal) {
      return commit(tx -> run(tx, job, size, survey, refusal));
    }
  }

  /**
   * The next step need not wait until this one is on disk: a store that loses a commit loses the
   * later ones too, and the job's position with them. Whoever hears that a job has ended must.
   */
  private Next commit(TransactionRunner.Body<Next> step) throws IOException {
    AtomicReference<CompletableFuture<Void>> onDisk = new AtomicReference<>();
    Next next = namespaces.runner().write(step, onDisk::set);
    if (next != Next.STEP) {
      Durability.AWAITED.ensure(requireNonNull(onDisk.get()));
    }
    return next;
  }

  private Next run(
      Transaction tx, long job, int size, @Nullable Survey survey, @Nullable IOException refusal)
      throws IOException {
    JobRow row = tx.lock(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE);
    if (row == null || row.getRunner() != membership.self()) {
      return Next.NOTHING;
    }
    Worker<?> worker = workerFor(row);
    if (survey == null && isSurveyDue(worker, row)) {
      throw new SurveyDueException(row);
    }
    if (survey != null && !survey.before.equals(row.getState())) {
      return Next.STEP; // An earlier attempt has committed.
    }
    JobRow surveyed = survey == null ? row : row.toBuilder().setState(survey.after).build();
    Progress<?> progress = step(tx, worker, surveyed, size, refusal);
    JobRow.Builder changed =
        progress
            .report()
            .apply(row.toBuilder().clearDelay())
            .setState(progress.state().toByteString());
    if (progress.next() == Next.NOTHING) {
      end(tx, changed);
    } else if (!changed.build().equals(row)) {
      tx.put(JobTables.RUNNING, JobTables.key(job), changed.build());
    }
    return progress.next();
  }

  /** Removes a locked job, and returns its last row. */
  JobRow end(Transaction tx, JobRow.Builder job) throws StoreException {
    JobRow ended = job.clearDelay().setEndedAt(calendar.millis()).build();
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
    long job = row.getPartOf() != 0 ? row.getPartOf() : row.getId();
    return namespaces.writeIn(
        tx,
        worker.caller(state),
        job,
        namespace -> {
          Step step = new Step(namespace, job, size);
          return refusal == null ? worker.step(step, state) : worker.refused(step, state, refusal);
        });
  }
}
