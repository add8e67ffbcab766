package dev.varve.namenode.verify;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.rows.Wait;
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
final class OtherJobs {
  /**
   * A verification stops waiting when no job has made progress for this long, whatever the cause.
   */
  static final Duration STANDSTILL = Duration.ofSeconds(30);

  /**
   * A verification waits no longer than this, because a busy cluster may always have running jobs.
   */
  static final Duration LONGEST_WAIT = Duration.ofMinutes(5);

  /** Bounds the memory that a check takes. */
  private static final long MOST_BYTES = 64L << 20;

  private static final int BYTES_PER_ROW = 200;

  private OtherJobs() {}

  /**
   * Reads all the jobs. It throws if they are too many to hold in memory, which stalls the
   * verification until some have ended.
   */
  static List<JobRow> all(TransactionRunner runner) throws IOException {
    List<JobRow> jobs = new ArrayList<>();
    long bytes = 0;
    long next = JobTables.START;
    while (bytes <= MOST_BYTES) {
      long below = next;
      List<JobRow> page =
          runner.read(tx -> JobTables.below(tx, JobTables.RUNNING, below, Inspection.PAGE));
      jobs.addAll(withoutVerifiers(page));
      if (page.size() < Inspection.PAGE) {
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
  static Optional<Wait> waitOn(Transaction tx, Wait wait, long now) throws StoreException {
    List<JobRow> page = JobTables.below(tx, JobTables.RUNNING, JobTables.START, Inspection.PAGE);
    List<JobRow> jobs = withoutVerifiers(page);
    Wait.Builder next = wait.toBuilder().setPositions(positions(jobs));
    if (wait.getSince() == 0) {
      next.setSince(now).setMovedAt(now);
    } else if (next.getPositions() != wait.getPositions()) {
      next.setMovedAt(now);
    }
    Set<Long> ids = jobs.stream().map(JobRow::getId).collect(Collectors.toSet());
    Set<Long> wholes = jobs.stream().map(JobRow::getPartOf).collect(Collectors.toSet());
    boolean anyGetsOn =
        page.size() == Inspection.PAGE
            || (now - next.getMovedAt() < STANDSTILL.toMillis()
                && jobs.stream()
                    .anyMatch(job -> !wholes.contains(job.getId()) && canGoOn(job, ids)));
    return anyGetsOn && now - next.getSince() < LONGEST_WAIT.toMillis()
        ? Optional.of(next.build())
        : Optional.empty();
  }

  /** A hash that changes when one of the jobs begins, ends or takes a step. */
  static long positions(List<JobRow> jobs) {
    Hasher hasher = Hashing.murmur3_128().newHasher();
    for (JobRow job : jobs) {
      hasher
          .putLong(job.getId())
          .putLong(job.getDone())
          .putBytes(job.getState().asReadOnlyByteBuffer());
    }
    return hasher.hash().asLong();
  }

  private static boolean canGoOn(JobRow job, Set<Long> running) {
    return !JobTables.isStalled(job) && !running.contains(JobTables.delayOf(job).getWaitsFor());
  }

  private static List<JobRow> withoutVerifiers(List<JobRow> jobs) {
    return jobs.stream().filter(job -> !job.getKind().equals(Verifier.KIND.name())).toList();
  }
}
