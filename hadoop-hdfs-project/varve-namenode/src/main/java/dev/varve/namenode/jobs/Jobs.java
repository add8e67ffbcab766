package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/** Starts jobs, and sees to it that each has a live NameNode to run it. */
public final class Jobs {
  /** What a NameNode runs jobs with: {@link JobThreads}, unless a test takes the steps. */
  public record Crew(Executor executor, int batchSize) {}

  private static final Duration POLL_WHILE_AWAITED = Duration.ofMillis(100);

  private final TransactionRunner runner;
  private final Membership membership;
  private final ClusterTime time;
  private final IdSequence ids;
  private final JobSteps steps;
  private final JobRunner turns;
  private final JobPoller poller;
  private final JobCancellation cancellation;

  public Jobs(
      Namespaces namespaces, Membership membership, SafeMode safeMode, Crew crew, Clock clock) {
    this.runner = namespaces.runner();
    this.membership = membership;
    this.time = ClusterTime.of(clock);
    this.ids = new IdSequence(runner, "jobs", 1, clock);
    this.steps = new JobSteps(namespaces, membership, clock);
    this.turns = new JobRunner(runner, membership, safeMode, steps, crew, clock);
    this.poller = new JobPoller(runner, membership, safeMode, time, steps, turns);
    this.cancellation = new JobCancellation(namespaces, safeMode, steps, crew.batchSize());
  }

  /** For a process that starts jobs which the next leader will hand out. */
  public static Jobs leftToOthers(Namespaces namespaces, Clock clock) {
    Absent cluster = new Absent();
    return new Jobs(namespaces, cluster, cluster, new Crew(Runnable::run, 1), clock);
  }

  public void employ(Worker<?> worker) {
    steps.add(worker);
  }

  public void schedule(Chores chores) {
    poller.schedule(chores);
  }

  /**
   * Whether the survey on the current thread should give up, because its job has been cancelled or
   * the NameNode is stopping.
   */
  public boolean isSurveyAbandoned() {
    return turns.isTurnAbandoned();
  }

  /** Tells the surveys that are under way to give up. What fails from now on stalls no job. */
  public void stop() {
    turns.stop();
  }

  /**
   * Starts a job when the transaction commits, and returns its id. It runs in the turns of the user
   * whose call or job has caused it, but only a superuser sees it.
   */
  public <S extends MessageLite> long start(Transaction tx, JobKind<S> kind, S state)
      throws IOException {
    return start(tx, kind, state, JobRow.newBuilder());
  }

  /** Starts a job whose end a user will ask about. */
  public <S extends MessageLite> long startFor(
      Namespace namespace, String path, JobKind<S> kind, S state) throws IOException {
    return start(
        namespace.tx(),
        kind,
        state,
        JobRow.newBuilder().setUser(namespace.caller().user()).setPath(path));
  }

  /** Starts a job that runs beside the step's own, and passes its freezes. */
  public <S extends MessageLite> long startPart(Step step, JobKind<S> kind, S state)
      throws IOException {
    return start(step.tx(), kind, state, JobRow.newBuilder().setPartOf(step.job()));
  }

  /** Ends a job whose work its starter has done, and returns false if it had ended already. */
  public boolean remove(Transaction tx, long job) throws StoreException {
    if (tx.lock(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE) == null) {
      return false;
    }
    tx.delete(JobTables.RUNNING, JobTables.key(job));
    tx.afterCommit(() -> turns.ended(job, 0));
    return true;
  }

  /** Cancels a job in a user's name, and returns its row, or null if there is no such job. */
  public @Nullable JobRow cancel(Transaction tx, long job, String user) throws IOException {
    JobRow row = cancellation.cancel(tx, job, user);
    wakeAfterCommit(tx, row);
    return row;
  }

  /** Cancels a part of the step's job through that part's {@link Worker#cancel}, if it runs. */
  public void cancelPart(Step step, long part) throws IOException {
    wakeAfterCommit(step.tx(), cancellation.cancelPart(step, part));
  }

  /** Waits for a job to end, on whichever NameNode, and returns whether it has. */
  public boolean await(long job, Duration patience) throws IOException {
    long deadline = System.nanoTime() + patience.toNanos();
    Semaphore ended = turns.endings().listen(job);
    try {
      while (runner.read(tx -> JobTables.ifRunning(tx, job)).isPresent()) {
        if (System.nanoTime() - deadline >= 0) {
          return false;
        }
        JobEndings.awaitEnding(ended, POLL_WHILE_AWAITED);
      }
      return true;
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting for job " + job);
    } finally {
      turns.endings().forget(job, ended);
    }
  }

  public boolean isOverOrOfKind(long job, JobKind<?> kind) throws IOException {
    return runner
        .read(tx -> JobTables.ifRunning(tx, job))
        .map(row -> row.getKind().equals(kind.name()))
        .orElse(true);
  }

  /** The stalled job that holds a job up; see {@link JobTables#stallOf}. */
  public Optional<JobRow> stallOf(long job) throws IOException {
    return runner.read(
        tx -> {
          Optional<JobRow> row = JobTables.ifRunning(tx, job);
          return row.isEmpty() ? row : Optional.ofNullable(JobTables.stallOf(tx, row.get()));
        });
  }

  private <S extends MessageLite> long start(
      Transaction tx, JobKind<S> kind, S state, JobRow.Builder row) throws IOException {
    if (row.getUser().isEmpty()) {
      row.setCausedBy(cause());
    }
    JobRow started =
        row.setId(ids.next())
            .setKind(kind.name())
            .setState(state.toByteString())
            .setRunner(membership.self())
            .setStartedAt(time.calendar().millis())
            .build();
    tx.insert(JobTables.RUNNING, JobTables.key(started.getId()), started);
    wakeAfterCommit(tx, started);
    return started.getId();
  }

  /**
   * The user of the call or of the job that the current thread serves, whoever's rights it uses.
   */
  private String cause() throws IOException {
    Optional<QueuedJob> job = turns.current();
    return job.isPresent() ? job.get().user() : Superusers.caller().getShortUserName();
  }

  private void wakeAfterCommit(Transaction tx, @Nullable JobRow job) {
    if (job != null && job.getEndedAt() == 0) {
      tx.afterCommit(() -> turns.offer(job));
    } else if (job != null) {
      tx.afterCommit(() -> turns.ended(job.getId(), 0));
    }
  }
}
