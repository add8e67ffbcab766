package dev.varve.namenode.ops.reports;

import dev.varve.client.JobStatus;
import dev.varve.client.protocol.FailureRecord;
import dev.varve.client.protocol.JobStatusRecord;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.StallRecord;
import dev.varve.dal.StoreException;
import dev.varve.namenode.jobs.JobService;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobDelay;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.ops.cursors.JobCursor;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.verify.VerifyWorker;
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
public final class JobReports {
  private static final Duration LONG_POLL = Duration.ofSeconds(1);
  private static final int PAGE_SIZE = 500;

  private final CallRunner callRunner;
  private final JobService jobService;

  public JobReports(CallRunner callRunner, JobService jobService) {
    this.jobService = jobService;
    this.callRunner = callRunner;
  }

  public JobStatus getJob(long id) throws IOException {
    JobStatus status = find(id);
    if (status.state() != JobStatus.State.RUNNING) {
      return status;
    }
    callRunner.jobWaiter().awaitIfAllowed(id, LONG_POLL);
    return find(id);
  }

  /** The running jobs, and then those that have ended. */
  public Page<JobStatus> listJobs(byte[] cursorBytes) throws IOException {
    JobCursor cursor = JobCursor.parseFrom(cursorBytes);
    return callRunner.read(
        Call.of("listJobs", ""),
        reader -> {
          List<JobRow> rows =
              JobTables.pageBelow(
                  reader.tx(),
                  cursor.getEnded() ? JobTables.ENDED : JobTables.RUNNING,
                  cursor.getBelow() == 0 ? JobTables.BEFORE_FIRST : cursor.getBelow(),
                  PAGE_SIZE);
          List<JobStatus> shown = new ArrayList<>();
          for (JobRow row : rows) {
            if (row.getPartOf() == 0 && isVisibleTo(reader.caller(), row)) {
              shown.add(toStatus(reader, row));
            }
          }
          if (rows.size() == PAGE_SIZE) {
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
  public JobStatus cancel(long id) throws IOException {
    return callRunner.writeIdempotent(
        Call.of("cancelJob", "cancel job", Long.toString(id)).allowedInSafeMode(),
        namespace -> {
          JobRow row = existing(id, JobTables.find(namespace.tx(), id));
          if (!isVisibleTo(namespace.caller(), row)) {
            throw new AccessControlException(
                "Permission denied: user %s did not start job %d"
                    .formatted(namespace.caller().user(), id));
          }
          return toStatus(
              namespace.reader(),
              existing(id, jobService.cancel(namespace.tx(), id, namespace.caller().user())));
        });
  }

  private static JobRow existing(long id, @Nullable JobRow row) throws FileNotFoundException {
    if (row == null) {
      throw new FileNotFoundException("There is no job " + id);
    }
    return row;
  }

  private JobStatus find(long id) throws IOException {
    return callRunner.read(
        Call.unaudited("find job", Long.toString(id)),
        reader -> {
          JobRow row = JobTables.find(reader.tx(), id);
          if (row == null || !isVisibleTo(reader.caller(), row)) {
            throw new FileNotFoundException("There is no job " + id);
          }
          return toStatus(reader, row);
        });
  }

  private static boolean isVisibleTo(Caller caller, JobRow row) {
    return !caller.isPermissionChecked() || caller.user().equals(row.getUser());
  }

  private static JobStatus toStatus(NamespaceReader reader, JobRow row) throws StoreException {
    long awaited = JobTables.delayOf(row).getWaitsFor();
    boolean awaitsSubJob = awaited != 0 && JobTables.isChildOf(reader.tx(), awaited, row.getId());
    boolean failed = !row.getFailureClass().isEmpty();
    JobStatus.State ended = failed ? JobStatus.State.FAILED : JobStatus.State.SUCCEEDED;
    return new JobStatusRecord(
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
        failed ? Optional.empty() : VerifyWorker.reportOf(row),
        stallOf(reader, row),
        awaited == 0 || awaitsSubJob ? OptionalLong.empty() : OptionalLong.of(awaited),
        row.hasCancelledBy() ? Optional.of(row.getCancelledBy()) : Optional.empty());
  }

  /** Reports a stalled sub-job under the id of its parent job, because users never see sub-jobs. */
  private static Optional<JobStatus.Stall> stallOf(NamespaceReader reader, JobRow row)
      throws StoreException {
    JobRow stalled = JobTables.findStalledBlocker(reader.tx(), row);
    if (stalled == null) {
      return Optional.empty();
    }
    long job = JobTables.topLevelIdOf(stalled);
    JobDelay delay = stalled.getDelay();
    return Optional.of(
        new StallRecord(
            job,
            job == row.getId() || isVisibleTo(reader.caller(), stalled)
                ? Optional.of(new FailureRecord(delay.getErrorClass(), delay.getErrorMessage()))
                : Optional.empty(),
            Instant.ofEpochMilli(delay.getFailingSince()),
            delay.getFailures()));
  }
}
