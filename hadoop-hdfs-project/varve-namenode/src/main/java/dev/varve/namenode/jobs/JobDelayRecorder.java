package dev.varve.namenode.jobs;

import com.google.common.base.Ascii;
import com.google.common.base.Strings;
import com.google.common.base.Throwables;
import com.google.protobuf.ByteString;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.jobs.rows.JobDelay;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.apache.commons.text.StringEscapeUtils;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Records why a job's step was aborted, in the job's row and in the NameNode's log. */
final class JobDelayRecorder {
  private static final Logger LOG = LoggerFactory.getLogger(JobDelayRecorder.class);
  private static final Duration FIRST_PAUSE = Duration.ofSeconds(1);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(2);
  private static final Duration MAX_PAUSE_IN_OUTAGE = Duration.ofSeconds(2);
  private static final Duration WARNING_INTERVAL_IN_OUTAGE = Duration.ofMinutes(1);
  private static final int MAX_MESSAGE_LENGTH = 1_000;
  private static final int MAX_DELAYED_CHILDREN = 16;

  private final TransactionRunner runner;
  private final Membership membership;
  private final Clock clock;
  private long quietUntil;

  JobDelayRecorder(TransactionRunner runner, Membership membership, Clock clock) {
    this.runner = runner;
    this.membership = membership;
    this.clock = clock;
  }

  /** Records that a job waits for another job's freeze. Returns whether the row has changed. */
  boolean recordWait(long job, long awaited) throws IOException {
    return runner.write(
        tx -> {
          JobRow row = lockIfRunHere(tx, job);
          if (row == null || JobTables.delayOf(row).getWaitsFor() == awaited) {
            return false;
          }
          put(tx, row, JobDelay.newBuilder().setWaitsFor(awaited));
          return true;
        });
  }

  /** Marks a job as stalled. If that write fails as well, the next poll retries the job. */
  void recordFailure(long job, Throwable error) {
    String message = messageOf(error);
    try {
      JobRow before = runner.write(tx -> recordFailure(tx, job, error, message)).orElse(null);
      if (before != null && !hasFailedWith(before, error, message)) {
        LOG.warn(
            "{} is stalled, and will be tried again: {}",
            nameOf(before),
            printable(error, message),
            traceOf(error));
      }
    } catch (IOException | RuntimeException e) {
      if (mayWarn()) {
        LOG.warn(
            "Steps of jobs fail, and the store cannot record it ({}). Job {}: {}",
            printable(e, messageOf(e)),
            job,
            printable(error, message));
      }
    }
  }

  static void logRecovery(JobRow job) {
    LOG.info("{} is no longer stalled", nameOf(job));
  }

  /** Lists a delayed child job in its parent's row, so that the parent's status can show why. */
  static void recordOnParent(Transaction tx, JobRow child) {
    if (child.getPartOf() == 0) {
      return;
    }
    tx.updateAtCommit(
        JobTables.RUNNING,
        JobTables.key(child.getPartOf()),
        parent -> {
          if (parent == null || parent.getDelayedPartsList().contains(child.getId())) {
            return parent;
          }
          List<Long> children = parent.getDelayedPartsList();
          return parent.toBuilder()
              .clearDelayedParts()
              .addAllDelayedParts(
                  children.subList(children.size() < MAX_DELAYED_CHILDREN ? 0 : 1, children.size()))
              .addDelayedParts(child.getId())
              .build();
        });
  }

  /** Returns the row from before the change; empty if the job is no longer this NameNode's. */
  private Optional<JobRow> recordFailure(Transaction tx, long job, Throwable error, String message)
      throws IOException {
    JobRow row = lockIfRunHere(tx, job);
    if (row != null) {
      JobDelay before = JobTables.delayOf(row);
      put(
          tx,
          row,
          JobDelay.newBuilder()
              .setFailures(before.getFailures() + 1)
              .setErrorClass(error.getClass().getName())
              .setErrorMessage(message)
              .setFailingSince(
                  before.getFailures() > 0
                      ? before.getFailingSince()
                      : ClusterTime.of(clock).calendar().millis())
              .setRetryAt(clock.millis() + pauseAfter(before.getFailures(), error)));
    }
    return Optional.ofNullable(row);
  }

  /** Exponential back-off in milliseconds. After a first failure the next poll retries. */
  private static long pauseAfter(int earlierFailures, Throwable error) {
    if (earlierFailures == 0) {
      return 0;
    }
    boolean isOutage =
        error instanceof StoreUnavailableException || error instanceof UnknownOutcomeException;
    return Math.min(
        FIRST_PAUSE.toMillis() << Math.min(earlierFailures - 1, 20),
        (isOutage ? MAX_PAUSE_IN_OUTAGE : MAX_PAUSE).toMillis());
  }

  private @Nullable JobRow lockIfRunHere(Transaction tx, long job) throws StoreException {
    JobRow row = tx.lock(JobTables.RUNNING, JobTables.key(job), LockMode.EXCLUSIVE);
    return row != null && row.getRunner() == membership.selfId() ? row : null;
  }

  private static void put(Transaction tx, JobRow row, JobDelay.Builder delay)
      throws StoreException {
    tx.put(
        JobTables.RUNNING,
        JobTables.key(row.getId()),
        row.toBuilder().setDelay(delay.setRunner(row.getRunner())).build());
    recordOnParent(tx, row);
  }

  private synchronized boolean mayWarn() {
    if (clock.millis() < quietUntil) {
      return false;
    }
    quietUntil = clock.millis() + WARNING_INTERVAL_IN_OUTAGE.toMillis();
    return true;
  }

  private static boolean hasFailedWith(JobRow job, Throwable error, String message) {
    JobDelay delay = JobTables.delayOf(job);
    return delay.getErrorClass().equals(error.getClass().getName())
        && delay.getErrorMessage().equals(message);
  }

  /** Includes the class name of an unchecked exception, which often has no useful message. */
  private static String messageOf(Throwable error) {
    String message =
        error instanceof IOException && error.getMessage() != null
            ? error.getMessage()
            : error.toString();
    String cause = Strings.nullToEmpty(Throwables.getRootCause(error).getMessage());
    String cut =
        Ascii.truncate(
            message.contains(cause) ? message : message + ": " + cause, MAX_MESSAGE_LENGTH, "...");
    // A character that is cut in half would come back from the store changed.
    return ByteString.copyFromUtf8(cut).toStringUtf8();
  }

  /** Escapes the message, so that a path chosen by a user cannot forge a line of the log. */
  private static String printable(Throwable error, String message) {
    return StringEscapeUtils.escapeJava(
        error instanceof IOException ? error.getClass().getSimpleName() + ": " + message : message);
  }

  /** The root cause's stack trace without its message, which is not escaped. */
  private static Throwable traceOf(Throwable error) {
    Throwable root = Throwables.getRootCause(error);
    Throwable trace = new Throwable(root.getClass().getName());
    trace.setStackTrace(root.getStackTrace());
    return trace;
  }

  private static String nameOf(JobRow job) {
    return "Job %d (%s%s)"
        .formatted(
            job.getId(),
            job.getKind(),
            job.getPartOf() == 0 ? "" : ", part of job " + job.getPartOf());
  }
}
