package dev.varve.namenode.jobs;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Polls the job tables: queues this NameNode's jobs and notices jobs that ended on other NameNodes.
 * On the leader it also reassigns the jobs of dead NameNodes, and deletes the rows of jobs that
 * ended over a day ago.
 */
final class JobPoller {
  private static final Duration POLL_INTERVAL = Duration.ofMillis(500);
  private static final Duration ENDED_JOB_RETENTION = Duration.ofDays(1);
  private static final int PAGE_SIZE = 500;
  private static final int PAGES_PER_POLL = 4;

  private interface PageVisitor {
    void visit(List<JobRow> page) throws IOException;
  }

  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final ClusterTime time;
  private final StepRunner stepRunner;
  private final JobRunner jobRunner;

  JobPoller(
      TransactionRunner runner,
      Membership membership,
      SafeMode safeMode,
      ClusterTime time,
      StepRunner stepRunner,
      JobRunner jobRunner) {
    this.runner = runner;
    this.membership = membership;
    this.safeMode = safeMode;
    this.time = time;
    this.stepRunner = stepRunner;
    this.jobRunner = jobRunner;
  }

  void schedule(PeriodicTasks tasks) {
    Scan orphans = new Scan();
    Scan own = new Scan();
    tasks.scheduleOnLeader(
        POLL_INTERVAL, "adopt jobs", () -> orphans.advance(this::reassignOrphans));
    tasks.schedule(
        POLL_INTERVAL,
        "find jobs",
        () -> {
          detectEndedJobs();
          own.advance(this::queueOwnJobs);
        });
    tasks.scheduleOnLeader(Duration.ofMinutes(10), "forget jobs", this::deleteOldEndedJobs);
  }

  private void detectEndedJobs() throws IOException {
    for (List<Long> watched : Iterables.partition(jobRunner.jobsToPoll(), PAGE_SIZE)) {
      Map<Long, JobRow> running = runner.read(tx -> JobTables.readRunning(tx, watched));
      watched.stream()
          .filter(job -> !running.containsKey(job))
          .forEach(job -> jobRunner.onEnded(job, 0));
    }
  }

  private void queueOwnJobs(List<JobRow> page) throws IOException {
    boolean paused = safeMode.isOn();
    Set<Long> awaited = new HashSet<>();
    for (JobRow job : page) {
      if (!paused || stepRunner.toQueuedJob(job).isReadOnly()) {
        jobRunner.offer(job);
      }
      long other = JobTables.delayOf(job).getWaitsFor();
      if (!paused && other != 0 && stepRunner.toQueuedJob(job).isUrgent()) {
        awaited.add(other);
      }
    }
    if (!awaited.isEmpty()) {
      runner.read(tx -> JobTables.readRunning(tx, awaited)).values().forEach(jobRunner::promote);
    }
  }

  private void reassignOrphans(List<JobRow> page) throws IOException {
    List<Long> live = List.copyOf(membership.liveIds());
    List<JobRow> orphans = page.stream().filter(job -> !live.contains(job.getRunner())).toList();
    if (orphans.isEmpty() || live.isEmpty()) {
      return;
    }
    runner.update(
        tx -> {
          membership.fence(tx);
          for (JobRow orphan : orphans) {
            long newRunner = live.get((int) (orphan.getId() % live.size()));
            tx.updateAtCommit(
                JobTables.RUNNING,
                JobTables.key(orphan.getId()),
                row -> row == null ? null : row.toBuilder().setRunner(newRunner).build());
          }
        });
  }

  private void deleteOldEndedJobs() throws IOException {
    long below = JobTables.BEFORE_FIRST;
    do {
      long from = below;
      List<JobRow> page =
          runner.read(tx -> JobTables.pageBelow(tx, JobTables.ENDED, from, PAGE_SIZE));
      runner.update(
          tx -> {
            for (JobRow job : page) {
              if (job.getEndedAt() < time.dateBefore(ENDED_JOB_RETENTION)) {
                tx.delete(JobTables.ENDED, JobTables.key(job.getId()));
              }
            }
          });
      below = nextPageStart(page);
    } while (below != JobTables.BEFORE_FIRST);
  }

  /** Where the next page starts. After the last page the scan wraps around to the first. */
  private static long nextPageStart(List<JobRow> page) {
    return page.size() < PAGE_SIZE ? JobTables.BEFORE_FIRST : page.get(PAGE_SIZE - 1).getId();
  }

  /**
   * Cycles through the running jobs, a few pages with each poll. While jobs are being reassigned,
   * because a NameNode has joined or left, each poll reads them all.
   */
  private final class Scan {
    private Set<Long> lastLive = Set.of();
    private boolean sawOrphan;
    private long below = JobTables.BEFORE_FIRST;

    synchronized void advance(PageVisitor visitor) throws IOException {
      Set<Long> live = Set.copyOf(membership.liveIds());
      boolean readsAll = sawOrphan || !live.equals(lastLive);
      if (readsAll) {
        below = JobTables.BEFORE_FIRST;
      }
      boolean fromStart = below == JobTables.BEFORE_FIRST;
      boolean orphaned = false;
      for (int pages = 0; readsAll || pages < PAGES_PER_POLL; pages++) {
        List<JobRow> page =
            runner.read(tx -> JobTables.pageBelow(tx, JobTables.RUNNING, below, PAGE_SIZE));
        if (!page.isEmpty()) {
          orphaned |= !live.containsAll(Lists.transform(page, JobRow::getRunner));
          visitor.visit(page);
        }
        below = nextPageStart(page);
        if (below == JobTables.BEFORE_FIRST) {
          if (fromStart) {
            break;
          }
          fromStart = true;
        }
      }
      sawOrphan = orphaned;
      lastLive = live;
    }
  }
}
