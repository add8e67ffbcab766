package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;

/** Starts jobs, and sees to it that each has a live NameNode to run it. */
public final class Jobs {
  /** What a NameNode runs jobs with. */
  public record Crew(Executor executor, int batchSize) {}

  private static final Duration POLL = Duration.ofMillis(500);
  private static final Duration POLL_WHILE_AWAITED = Duration.ofMillis(100);
  private static final Duration REMEMBERED = Duration.ofDays(1);
  private static final int PAGE = 500;

  private interface PageVisitor {
    void visit(List<JobRow> page) throws IOException;
  }

  private final TransactionRunner runner;
  private final Membership membership;
  private final ClusterTime time;
  private final IdSequence ids;
  private final JobSteps steps;
  private final JobQueue queue;
  private final JobCancellation cancellation;

  public Jobs(
      Namespaces namespaces, Membership membership, SafeMode safeMode, Crew crew, Clock clock) {
    this.runner = namespaces.runner();
    this.membership = membership;
    this.time = ClusterTime.of(clock);
    this.ids = new IdSequence(runner, "jobs", 1, clock);
    this.steps = new JobSteps(namespaces, membership, time.calendar());
    this.queue = new JobQueue(steps, safeMode, crew.executor(), crew.batchSize());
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
    chores.asLeader(POLL, "adopt jobs", () -> forEachPage(JobTables.RUNNING, this::adopt));
    chores.every(POLL, "find jobs", () -> forEachPage(JobTables.RUNNING, this::takeUp));
    chores.asLeader(
        Duration.ofMinutes(10), "forget jobs", () -> forEachPage(JobTables.ENDED, this::forget));
  }

  /** Starts a job when the transaction commits, and returns its id. */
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
    tx.afterCommit(() -> queue.ended(job));
    return true;
  }

  /** Cancels a job in a user's name, and returns its row, or null if there is no such job. */
  public @Nullable JobRow cancel(Transaction tx, long job, String user) throws IOException {
    JobRow row = cancellation.cancel(tx, job, user);
    if (row != null && row.getRunner() == membership.self()) {
      tx.afterCommit(() -> queue.offer(job));
    }
    return row;
  }

  /**
   * Cancels a part of the step's job through that part's {@link Worker#cancel}, if it is running.
   */
  public void cancelPart(Step step, long part) throws IOException {
    cancellation.cancelPart(step, part);
  }

  /** Waits for a job to end, on whichever NameNode, and returns whether it has. */
  public boolean await(long job, Duration patience) throws IOException {
    long deadline = System.nanoTime() + patience.toNanos();
    while (true) {
      long endings = queue.endings();
      if (!runner.read(tx -> JobTables.isRunning(tx, job))) {
        return true;
      }
      if (System.nanoTime() - deadline >= 0) {
        return false;
      }
      try {
        queue.awaitEnding(endings, POLL_WHILE_AWAITED);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
        throw new InterruptedIOException("Interrupted while waiting for job " + job);
      }
    }
  }

  private <S extends MessageLite> long start(
      Transaction tx, JobKind<S> kind, S state, JobRow.Builder row) throws IOException {
    long id = ids.next();
    row.setId(id)
        .setKind(kind.name())
        .setState(state.toByteString())
        .setRunner(membership.self())
        .setStartedAt(time.calendar().millis());
    tx.insert(JobTables.RUNNING, JobTables.key(id), row.build());
    tx.afterCommit(() -> queue.offer(id));
    return id;
  }

  private void takeUp(List<JobRow> jobs) {
    jobs.stream()
        .filter(job -> job.getRunner() == membership.self())
        .forEach(job -> queue.offer(job.getId()));
  }

  private void adopt(List<JobRow> jobs) throws IOException {
    List<Long> live = List.copyOf(membership.live());
    List<JobRow> orphans = jobs.stream().filter(job -> !live.contains(job.getRunner())).toList();
    if (orphans.isEmpty() || live.isEmpty()) {
      return;
    }
    runner.update(
        tx -> {
          membership.fence(tx);
          for (JobRow orphan : orphans) {
            long heir = live.get((int) (orphan.getId() % live.size()));
            tx.updateAtCommit(
                JobTables.RUNNING,
                JobTables.key(orphan.getId()),
                row -> row == null ? null : row.toBuilder().setRunner(heir).build());
          }
        });
  }

  private void forget(List<JobRow> jobs) throws IOException {
    runner.update(
        tx -> {
          for (JobRow job : jobs) {
            if (job.getEndedAt() < time.dateBefore(REMEMBERED)) {
              tx.delete(JobTables.ENDED, JobTables.key(job.getId()));
            }
          }
        });
  }

  private void forEachPage(Table<JobRow> table, PageVisitor visitor) throws IOException {
    List<JobRow> page = List.of();
    do {
      long below = page.isEmpty() ? JobTables.START : page.get(page.size() - 1).getId();
      page = runner.read(tx -> JobTables.below(tx, table, below, PAGE));
      visitor.visit(page);
    } while (page.size() == PAGE);
  }
}
