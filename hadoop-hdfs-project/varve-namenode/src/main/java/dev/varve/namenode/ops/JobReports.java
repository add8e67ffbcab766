package dev.varve.namenode.ops;

import dev.varve.client.JobStatus;
import dev.varve.client.protocol.FailureRecord;
import dev.varve.client.protocol.JobRecord;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.StallRecord;
import dev.varve.dal.StoreException;
import dev.varve.namenode.jobs.JobService;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.Delay;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.ops.cursors.JobCursor;
import dev.varve.namenode.verify.Verifier;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * The calls that report on jobs and cancel them. A user sees their own jobs. A superuser sees all,
 * including those that the NameNodes started.
 */
final class JobReports {
  private static final Duration LONG_POLL = Duration.ofSeconds(1);
  private static final int PAGE = 500;

  private final Operations operations;
  private final JobService jobs;

  JobReports(Operations operations, JobService jobs) {
    this.jobs = jobs;
    this.operations = operations;
  }

  JobStatus job(long id) throws IOException {
    JobStatus status = find(id);
    if (status.state() != JobStatus.State.RUNNING) {
      return status;
    }
    operations.waits().linger(id, LONG_POLL);
    return find(id);
  }

  /** The running jobs, and then those that have ended. */
  Page<JobStatus> jobs(byte[] position) throws IOException {
    JobCursor cursor = JobCursor.parseFrom(position);
    return operations.read(
        Call.of("listJobs", ""),
        tree -> {
          List<JobRow> rows =
              JobTables.below(
                  tree.tx(),
                  cursor.getEnded() ? JobTables.ENDED : JobTables.RUNNING,
                  cursor.getBelow() == 0 ? JobTables.START : cursor.getBelow(),
                  PAGE);
          List<JobStatus> shown = new ArrayList<>();
          for (JobRow row : rows) {
            if (row.getPartOf() == 0 && mayKnow(tree.caller(), row)) {
              shown.add(describe(tree, row));
            }
          }
          if (rows.size() == PAGE) {
            return new Page<>(
                shown,
                cursor.toBuilder()
                    .setBelow(rows.get(rows.size() - 1).getId())
                    .build()
                    .toByteArray());
          }
          return cursor.getEnded()
              ? Page.last(shown)
              : new Page<>(shown, JobCursor.newBuilder().setEnded(true).build().toByteArray());
        });
  }

  /** Safe to retry: job ids are never reused, and a job is cancelled only once. */
  JobStatus cancel(long id) throws IOException {
    return operations.write(
        Call.of("cancelJob", "cancel job", Long.toString(id)).allowedInSafeMode(),
        namespace -> {
          JobRow row = existing(id, JobTables.find(namespace.tx(), id));
          if (!mayKnow(namespace.caller(), row)) {
            throw new AccessControlException(
                "Permission denied: user %s did not start job %d"
                    .formatted(namespace.caller().user(), id));
          }
          return describe(
              namespace.tree(),
              existing(id, jobs.cancel(namespace.tx(), id, namespace.caller().user())));
        });
  }

  private static JobRow existing(long id, @Nullable JobRow row) throws FileNotFoundException {
    if (row == null) {
      throw new FileNotFoundException("There is no job " + id);
    }
    return row;
  }

  private JobStatus find(long id) throws IOException {
    return operations.read(
        Call.unaudited("find job", Long.toString(id)),
        tree -> {
          JobRow row = JobTables.find(tree.tx(), id);
          if (row == null || !mayKnow(tree.caller(), row)) {
            throw new FileNotFoundException("There is no job " + id);
          }
          return describe(tree, row);
        });
  }

  private static boolean mayKnow(Caller caller, JobRow row) {
    return !caller.isChecked() || caller.user().equals(row.getUser());
  }

  private static JobStatus describe(Tree tree, JobRow row) throws StoreException {
    long awaited = JobTables.delayOf(row).getWaitsFor();
    boolean awaitsOwnPart = awaited != 0 && JobTables.isPartOf(tree.tx(), awaited, row.getId());
    boolean failed = !row.getFailureClass().isEmpty();
    JobStatus.State ended = failed ? JobStatus.State.FAILED : JobStatus.State.SUCCEEDED;
    return new JobRecord(
        row.getId(),
        row.getKind(),
        row.getPath(),
        row.getUser(),
        Instant.ofEpochMilli(row.getStartedAt()),
        row.getEndedAt() == 0 ? JobStatus.State.RUNNING : ended,
        row.getPhase(),
        row.getDone(),
        row.hasTotal() ? OptionalLong.of(row.getTotal()) : OptionalLong.empty(),
        failed
            ? Optional.of(new FailureRecord(row.getFailureClass(), row.getFailureMessage()))
            : Optional.empty(),
        failed ? Optional.empty() : Verifier.findingsOf(row),
        stallOf(tree, row),
        awaited == 0 || awaitsOwnPart ? OptionalLong.empty() : OptionalLong.of(awaited),
        row.hasCancelledBy() ? Optional.of(row.getCancelledBy()) : Optional.empty());
  }

  /** Reports a stalled sub-job under the id of its parent job, because users never see sub-jobs. */
  private static Optional<JobStatus.Stall> stallOf(Tree tree, JobRow row) throws StoreException {
    JobRow stalled = JobTables.stallOf(tree.tx(), row);
    if (stalled == null) {
      return Optional.empty();
    }
    long job = JobTables.wholeOf(stalled);
    Delay delay = stalled.getDelay();
    return Optional.of(
        new StallRecord(
            job,
            job == row.getId() || mayKnow(tree.caller(), stalled)
                ? Optional.of(new FailureRecord(delay.getErrorClass(), delay.getErrorMessage()))
                : Optional.empty(),
            Instant.ofEpochMilli(delay.getFailingSince()),
            delay.getFailures()));
  }
}
