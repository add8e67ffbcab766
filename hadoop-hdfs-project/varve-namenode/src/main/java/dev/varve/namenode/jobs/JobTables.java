package dev.varve.namenode.jobs;

import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.rows.JobDelay;
import dev.varve.namenode.jobs.rows.JobRow;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Queue;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** The tables of running and of ended jobs. Each is one partition, in descending order of id. */
public final class JobTables {
  /** A step locks its job's row exclusively, before any directory entry. */
  public static final Table<JobRow> RUNNING = Table.declare(100, "running_jobs", JobRow.parser());

  public static final Table<JobRow> ENDED = Table.declare(110, "ended_jobs", JobRow.parser());

  /** Pass this to {@link #pageBelow} to get the first page. */
  public static final long BEFORE_FIRST = Long.MAX_VALUE;

  private static final int MAX_JOBS_FOLLOWED = 50;

  private JobTables() {}

  /** Does not wait for a step of the job, which may need a lock that the caller holds. */
  public static boolean isRunning(Transaction tx, long job) throws StoreException {
    return tx.read(RUNNING, key(job)) != null || findRunning(tx, job).isPresent();
  }

  static Optional<JobRow> findRunning(Transaction tx, long job) throws StoreException {
    return Optional.ofNullable(tx.readSettled(RUNNING, key(job)));
  }

  /** A job that is running, or that a user asked for and that ended not long ago. */
  public static @Nullable JobRow find(Transaction tx, long job) throws StoreException {
    JobRow running = tx.readSettled(RUNNING, key(job));
    return running != null ? running : tx.readSettled(ENDED, key(job));
  }

  /** The jobs with ids below the given one. */
  public static List<JobRow> pageBelow(Transaction tx, Table<JobRow> table, long job, int limit)
      throws StoreException {
    return tx.scan(table, KeyRange.prefix(Key.of(0), limit).after(key(job))).stream()
        .map(Row::value)
        .toList();
  }

  /** Whether the job's own last step failed. False for a job that only waits for a stalled one. */
  public static boolean isStalled(JobRow job) {
    return delayOf(job).getFailures() > 0;
  }

  /**
   * The stalled job that blocks a job: that job itself, one of its child jobs, or a job that any of
   * these waits for. Null if there is none.
   */
  public static @Nullable JobRow findStalledBlocker(Transaction tx, JobRow job)
      throws StoreException {
    Set<Long> seen = new HashSet<>(Set.of(0L, job.getId()));
    Queue<JobRow> suspects = new ArrayDeque<>(job.getEndedAt() == 0 ? List.of(job) : List.of());
    while (!suspects.isEmpty()) {
      JobRow suspect = suspects.remove();
      if (isStalled(suspect)) {
        return suspect;
      }
      List<Long> others = new ArrayList<>(suspect.getDelayedPartsList());
      others.add(delayOf(suspect).getWaitsFor());
      others.removeIf(other -> seen.size() > MAX_JOBS_FOLLOWED || !seen.add(other));
      suspects.addAll(readRunning(tx, others).values());
    }
    return null;
  }

  /** The id by which users know a job: its parent's if it is a child job, or else its own. */
  public static long topLevelIdOf(JobRow job) {
    return job.getPartOf() != 0 ? job.getPartOf() : job.getId();
  }

  public static boolean isChildOf(Transaction tx, long child, long parent) throws StoreException {
    JobRow row = tx.read(RUNNING, key(child));
    return row != null && row.getPartOf() == parent;
  }

  /** The rows of those given jobs that are still running, read in one round trip. */
  static Map<Long, JobRow> readRunning(Transaction tx, Collection<Long> jobs)
      throws StoreException {
    tx.prefetch(jobs.stream().map(job -> RUNNING.rowId(key(job))).toList());
    Map<Long, JobRow> found = new LinkedHashMap<>();
    for (long job : jobs) {
      JobRow row = tx.read(RUNNING, key(job));
      if (row != null) {
        found.put(job, row);
      }
    }
    return found;
  }

  /** Why a job is making no progress; all fields are unset if nothing blocks it. */
  public static JobDelay delayOf(JobRow job) {
    return job.getEndedAt() == 0 && job.getDelay().getRunner() == job.getRunner()
        ? job.getDelay()
        : JobDelay.getDefaultInstance();
  }

  static Key key(long job) {
    return Key.of(0).add(-job);
  }
}
