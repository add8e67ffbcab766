package dev.varve.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.client.protocol.FailureRecord;
import dev.varve.client.protocol.JobStatusRecord;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotInfoRecord;
import dev.varve.client.protocol.StallRecord;
import dev.varve.client.protocol.VerificationRecord;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.fs.Path;

/** Answers for a {@link ScriptedNameNode}. */
public final class SampleResponses {
  public static final Instant TIME = Instant.parse("2026-03-01T10:15:30.123Z");

  private SampleResponses() {}

  /** A snapshot with holds and a schedule. */
  public static SnapshotInfo scheduledSnapshot(String root, String name) {
    return new SnapshotInfoRecord(
        new Path(root),
        name,
        1L << 40,
        TIME,
        List.of("audit", "legal"),
        3L << 31,
        true,
        Optional.of(new ScheduleRecord(Duration.ofHours(1), 24)),
        Optional.empty());
  }

  /** A snapshot with no optional part. */
  public static SnapshotInfo plainSnapshot(String root, String name) {
    return new SnapshotInfoRecord(
        new Path(root), name, 2, TIME, List.of(), 0, false, Optional.empty(), Optional.empty());
  }

  public static SnapshotInfo unconfirmedSnapshot(UnconfirmedFiles files) {
    return new SnapshotInfoRecord(
        new Path("/data"),
        "s1",
        2,
        TIME,
        List.of(),
        0,
        false,
        Optional.empty(),
        Optional.of(files));
  }

  /** Job 7, cancelled by bob, while it waits for job 5 and the given job is stalled. */
  public static JobStatus stalledBy(long job, String error) {
    return new JobStatusRecord(
        7,
        "rollback",
        "/data",
        "alice",
        TIME,
        JobStatus.State.RUNNING,
        "restoring",
        1,
        OptionalLong.empty(),
        Optional.empty(),
        Optional.empty(),
        Optional.of(
            new StallRecord(
                job,
                Optional.ofNullable(error).map(text -> new FailureRecord("x.Y", text)),
                TIME,
                3)),
        OptionalLong.of(5),
        Optional.of("bob"));
  }

  public static JobStatus running(long done, OptionalLong total) {
    return job(JobStatus.State.RUNNING, done, total, null, null);
  }

  public static JobStatus succeeded() {
    return job(JobStatus.State.SUCCEEDED, 4, OptionalLong.of(4), null, null);
  }

  public static JobStatus failed(String className, String message) {
    return job(
        JobStatus.State.FAILED,
        1,
        OptionalLong.empty(),
        new FailureRecord(className, message),
        null);
  }

  public static JobStatus verified(long problemCount, String... problems) {
    return verified(List.of(), problemCount, problems);
  }

  public static JobStatus verified(List<String> notes, long problemCount, String... problems) {
    return job(
        JobStatus.State.SUCCEEDED,
        9,
        OptionalLong.empty(),
        null,
        new VerificationRecord(List.of(problems), problemCount, "Checked 9 rows", notes));
  }

  /** A page that another follows. */
  public static Page<Object> pageBefore(String cursor, Object... items) {
    return new Page<>(List.of(items), cursor.getBytes(UTF_8));
  }

  public static Page<Object> lastPage(Object... items) {
    return Page.last(List.of(items));
  }

  private static JobStatus job(
      JobStatus.State state,
      long done,
      OptionalLong total,
      JobStatus.Failure failure,
      Verification verification) {
    return new JobStatusRecord(
        7,
        "rollback",
        "/data",
        "alice",
        TIME,
        state,
        "restoring",
        done,
        total,
        Optional.ofNullable(failure),
        Optional.ofNullable(verification),
        Optional.empty(),
        OptionalLong.empty(),
        Optional.empty());
  }
}
