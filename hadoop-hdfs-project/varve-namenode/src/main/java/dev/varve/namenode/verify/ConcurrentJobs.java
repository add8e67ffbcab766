package dev.varve.namenode.verify;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.rows.WaitState;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Reads the rows of all running jobs other than verifications, and tells whether those jobs are
 * making progress.
 */
final class ConcurrentJobs {
  /**
   * A verification stops waiting when no job has made progress for this long, whatever the cause.
   */
  static final Duration NO_PROGRESS_TIMEOUT = Duration.ofSeconds(30);

  /**
   * A verification waits no longer than this, because a busy cluster may always have running jobs.
   */
  static final Duration MAX_WAIT = Duration.ofMinutes(5);

  /** Bounds the memory that a check takes. */
  private static final long MAX_BYTES = 64L << 20;

  private static final int BYTES_PER_ROW = 200;

  private ConcurrentJobs() {}

  /**
   * Reads all the jobs. It throws if they are too many to hold in memory, which stalls the
   * verification until some have ended.
   */
  static List<JobRow> readAll(TransactionRunner runner) throws IOException {
    List<JobRow> jobs = new ArrayList<>();
    long bytes = 0;
    long next = JobTables.BEFORE_FIRST;
    while (bytes <= MAX_BYTES) {
      long below = next;
      List<JobRow> page =
          runner.read(
              tx -> JobTables.pageBelow(tx, JobTables.RUNNING, below, CheckContext.PAGE_SIZE));
      jobs.addAll(withoutVerifiers(page));
      if (page.size() < CheckContext.PAGE_SIZE) {
        return jobs;
      }
      bytes += page.stream().mapToLong(job -> BYTES_PER_ROW + job.getSerializedSize()).sum();
      next = page.get(page.size() - 1).getId();
    }
    throw new IOException(
        "Cannot verify the store beside more than %d unfinished jobs".formatted(jobs.size()));
  }

  /**
   * Returns the new state of the wait, or nothing if the verification should stop waiting. It looks
   * at one page of jobs only.
   */
  static Optional<WaitState> continueWaiting(Transaction tx, WaitState wait, long now)
      throws StoreException {
    List<JobRow> page =
        JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, CheckContext.PAGE_SIZE);
    List<JobRow> jobs = withoutVerifiers(page);
    WaitState.Builder next = wait.toBuilder().setPositions(hashOfPositions(jobs));
    if (wait.getSince() == 0) {
      next.setSince(now).setMovedAt(now);
    } else if (next.getPositions() != wait.getPositions()) {
      next.setMovedAt(now);
    }
    Set<Long> ids = jobs.stream().map(JobRow::getId).collect(Collectors.toSet());
    Set<Long> parents = jobs.stream().map(JobRow::getPartOf).collect(Collectors.toSet());
    boolean anyMakesProgress =
        page.size() == CheckContext.PAGE_SIZE
            || (now - next.getMovedAt() < NO_PROGRESS_TIMEOUT.toMillis()
                && jobs.stream()
                    .anyMatch(job -> !parents.contains(job.getId()) && canMakeProgress(job, ids)));
    return anyMakesProgress && now - next.getSince() < MAX_WAIT.toMillis()
        ? Optional.of(next.build())
        : Optional.empty();
  }

  /** A hash that changes when one of the jobs begins, ends or takes a step. */
  static long hashOfPositions(List<JobRow> jobs) {
    Hasher hasher = Hashing.murmur3_128().newHasher();
    for (JobRow job : jobs) {
      hasher
          .putLong(job.getId())
          .putLong(job.getDone())
          .putBytes(job.getState().asReadOnlyByteBuffer());
    }
    return hasher.hash().asLong();
  }

  private static boolean canMakeProgress(JobRow job, Set<Long> running) {
    return !JobTables.isStalled(job) && !running.contains(JobTables.delayOf(job).getWaitsFor());
  }

  private static List<JobRow> withoutVerifiers(List<JobRow> jobs) {
    return jobs.stream().filter(job -> !job.getKind().equals(VerifyWorker.KIND.name())).toList();
  }
}
