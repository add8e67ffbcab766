package dev.varve.namenode.jobs;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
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
  private static final Duration POLL = Duration.ofMillis(500);
  private static final Duration REMEMBERED = Duration.ofDays(1);
  private static final int PAGE = 500;
  private static final int PAGES_PER_POLL = 4;

  private interface PageVisitor {
    void visit(List<JobRow> page) throws IOException;
  }

  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final ClusterTime time;
  private final JobSteps steps;
  private final JobRunner jobs;

  JobPoller(
      TransactionRunner runner,
      Membership membership,
      SafeMode safeMode,
      ClusterTime time,
      JobSteps steps,
      JobRunner jobs) {
    this.runner = runner;
    this.membership = membership;
    this.safeMode = safeMode;
    this.time = time;
    this.steps = steps;
    this.jobs = jobs;
  }

  void schedule(Chores chores) {
    Scan orphans = new Scan();
    Scan own = new Scan();
    chores.asLeader(POLL, "adopt jobs", () -> orphans.advance(this::adopt));
    chores.every(
        POLL,
        "find jobs",
        () -> {
          noticeEndings();
          own.advance(this::takeUp);
        });
    chores.asLeader(Duration.ofMinutes(10), "forget jobs", this::forget);
  }

  private void noticeEndings() throws IOException {
    for (List<Long> watched : Iterables.partition(jobs.watched(), PAGE)) {
      Map<Long, JobRow> running = runner.read(tx -> JobTables.running(tx, watched));
      watched.stream().filter(job -> !running.containsKey(job)).forEach(job -> jobs.ended(job, 0));
    }
  }

  private void takeUp(List<JobRow> page) throws IOException {
    boolean paused = safeMode.isOn();
    Set<Long> awaited = new HashSet<>();
    for (JobRow job : page) {
      if (!paused || steps.describe(job).isReadOnly()) {
        jobs.offer(job);
      }
      long other = JobTables.delayOf(job).getWaitsFor();
      if (!paused && other != 0 && steps.describe(job).isUrgent()) {
        awaited.add(other);
      }
    }
    if (!awaited.isEmpty()) {
      runner.read(tx -> JobTables.running(tx, awaited)).values().forEach(jobs::promote);
    }
  }

  private void adopt(List<JobRow> page) throws IOException {
    List<Long> live = List.copyOf(membership.live());
    List<JobRow> orphans = page.stream().filter(job -> !live.contains(job.getRunner())).toList();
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

  private void forget() throws IOException {
    long below = JobTables.START;
    do {
      long from = below;
      List<JobRow> page = runner.read(tx -> JobTables.below(tx, JobTables.ENDED, from, PAGE));
      runner.update(
          tx -> {
            for (JobRow job : page) {
              if (job.getEndedAt() < time.dateBefore(REMEMBERED)) {
                tx.delete(JobTables.ENDED, JobTables.key(job.getId()));
              }
            }
          });
      below = after(page);
    } while (below != JobTables.START);
  }

  /** Where the next page starts. After the last page the scan wraps around to the first. */
  private static long after(List<JobRow> page) {
    return page.size() < PAGE ? JobTables.START : page.get(PAGE - 1).getId();
  }

  /**
   * Cycles through the running jobs, a few pages with each poll. While jobs are being reassigned,
   * because a NameNode has joined or left, each poll reads them all.
   */
  private final class Scan {
    private Set<Long> lastLive = Set.of();
    private boolean sawOrphan;
    private long below = JobTables.START;

    synchronized void advance(PageVisitor visitor) throws IOException {
      Set<Long> live = Set.copyOf(membership.live());
      boolean whole = sawOrphan || !live.equals(lastLive);
      if (whole) {
        below = JobTables.START;
      }
      boolean fromStart = below == JobTables.START;
      boolean orphaned = false;
      for (int pages = 0; whole || pages < PAGES_PER_POLL; pages++) {
        List<JobRow> page = runner.read(tx -> JobTables.below(tx, JobTables.RUNNING, below, PAGE));
        if (!page.isEmpty()) {
          orphaned |= !live.containsAll(Lists.transform(page, JobRow::getRunner));
          visitor.visit(page);
        }
        below = after(page);
        if (below == JobTables.START) {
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
