package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceWriter;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Semaphore;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Starts jobs, and waits for them. A job is only a row, so this works in a process that runs none.
 * A NameNode's {@link JobService} subscribes, to begin a new job without waiting for its next poll.
 */
public final class JobLauncher {
  private static final Duration AWAIT_POLL_INTERVAL = Duration.ofMillis(100);

  private final JobEndNotifier endNotifier = new JobEndNotifier();
  private final List<JobRunner> subscribers = new CopyOnWriteArrayList<>();
  private final TransactionRunner runner;
  private final LongSupplier nameNodeId;
  private final ClusterTime time;
  private final IdGenerator ids;

  /** The supplier gives the id of the NameNode to which new jobs are assigned. */
  public JobLauncher(TransactionRunner runner, LongSupplier nameNodeId, Clock clock) {
    this.runner = runner;
    this.nameNodeId = nameNodeId;
    this.time = ClusterTime.of(clock);
    this.ids = new IdGenerator(runner, "jobs", 1, clock);
  }

  /** For a process that only starts jobs. The next leader assigns them to NameNodes. */
  public static JobLauncher forStartingOnly(TransactionRunner runner, Clock clock) {
    return new JobLauncher(runner, () -> 0, clock);
  }

  /**
   * Starts a job when the transaction commits, and returns its id. For fair scheduling it counts
   * for the user whose call or job has caused it, but only a superuser sees it.
   */
  public <S extends MessageLite> long start(Transaction tx, JobKind<S> kind, S state)
      throws IOException {
    return start(tx, kind, state, JobRow.newBuilder());
  }

  /** Starts a job that belongs to the caller, who can see its status even after it has ended. */
  public <S extends MessageLite> long startForCaller(
      NamespaceWriter namespace, String path, JobKind<S> kind, S state) throws IOException {
    return start(
        namespace.tx(),
        kind,
        state,
        JobRow.newBuilder().setUser(namespace.caller().user()).setPath(path));
  }

  /** Starts a child job, which runs beside the step's job and may write what that has frozen. */
  public <S extends MessageLite> long startChild(Step step, JobKind<S> kind, S state)
      throws IOException {
    return start(step.tx(), kind, state, JobRow.newBuilder().setPartOf(step.job()));
  }

  /** Removes a job whose work has been done without it. Returns false if it had ended already. */
  public boolean remove(Transaction tx, long job) throws StoreException {
    if (tx.lock(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE) == null) {
      return false;
    }
    tx.delete(JobTables.RUNNING, JobTables.key(job));
    tx.afterCommit(() -> notifyEnded(job));
    return true;
  }

  /** Cancels a child of the step's job through {@link Worker#cancel}, if the child still runs. */
  public void cancelChild(Step step, Worker<?> worker, long child) throws IOException {
    wakeAfterCommit(step.tx(), JobCanceller.cancelChild(step, worker, child));
  }

  /** Waits for a job to end, on whichever NameNode, and returns whether it has. */
  public boolean await(long job, Duration timeout) throws IOException {
    long deadline = System.nanoTime() + timeout.toNanos();
    Semaphore ended = endNotifier.addListener(job);
    try {
      while (runner.read(tx -> JobTables.findRunning(tx, job)).isPresent()) {
        if (System.nanoTime() - deadline >= 0) {
          return false;
        }
        JobEndNotifier.awaitEnd(ended, AWAIT_POLL_INTERVAL);
      }
      return true;
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting for job " + job);
    } finally {
      endNotifier.removeListener(job, ended);
    }
  }

  public boolean hasEndedOrIsOfKind(long job, JobKind<?> kind) throws IOException {
    return runner
        .read(tx -> JobTables.findRunning(tx, job))
        .map(row -> row.getKind().equals(kind.name()))
        .orElse(true);
  }

  /** The stalled job that blocks a job; see {@link JobTables#findStalledBlocker}. */
  public Optional<JobRow> findStalledBlocker(long job) throws IOException {
    return runner.read(
        tx -> {
          Optional<JobRow> row = JobTables.findRunning(tx, job);
          return row.isEmpty()
              ? row
              : Optional.ofNullable(JobTables.findStalledBlocker(tx, row.get()));
        });
  }

  private <S extends MessageLite> long start(
      Transaction tx, JobKind<S> kind, S state, JobRow.Builder row) throws IOException {
    if (row.getUser().isEmpty()) {
      row.setCausedBy(causingUser());
    }
    JobRow started =
        row.setId(ids.next())
            .setKind(kind.name())
            .setState(state.toByteString())
            .setRunner(nameNodeId.getAsLong())
            .setStartedAt(time.calendar().millis())
            .build();
    tx.insert(JobTables.RUNNING, JobTables.key(started.getId()), started);
    wakeAfterCommit(tx, started);
    return started.getId();
  }

  /** The user of the call or job that the current thread serves, even if it acts as the system. */
  private static String causingUser() throws IOException {
    Optional<QueuedJob> job = JobRunner.currentJob();
    return job.isPresent() ? job.get().user() : SuperuserChecker.getRemoteUser().getShortUserName();
  }

  void wakeAfterCommit(Transaction tx, @Nullable JobRow job) {
    if (job != null && job.getEndedAt() == 0) {
      tx.afterCommit(() -> subscribers.forEach(subscriber -> subscriber.offer(job)));
    } else if (job != null) {
      tx.afterCommit(() -> notifyEnded(job.getId()));
    }
  }

  void subscribe(JobRunner subscriber) {
    subscribers.add(subscriber);
  }

  JobEndNotifier endNotifier() {
    return endNotifier;
  }

  private void notifyEnded(long job) {
    subscribers.forEach(subscriber -> subscriber.onEnded(job, 0));
  }
}
