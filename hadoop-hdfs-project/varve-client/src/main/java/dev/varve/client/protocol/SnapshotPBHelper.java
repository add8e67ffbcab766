package dev.varve.client.protocol;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.Verification;
import dev.varve.client.protocol.proto.ChangeProto;
import dev.varve.client.protocol.proto.ChangesResponse;
import dev.varve.client.protocol.proto.FailureProto;
import dev.varve.client.protocol.proto.JobProto;
import dev.varve.client.protocol.proto.JobResponse;
import dev.varve.client.protocol.proto.JobsResponse;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.ScheduleProto;
import dev.varve.client.protocol.proto.SnapshotProto;
import dev.varve.client.protocol.proto.StallProto;
import dev.varve.client.protocol.proto.StartRollbackResponse;
import dev.varve.client.protocol.proto.UnconfirmedFilesProto;
import dev.varve.client.protocol.proto.VerificationProto;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Function;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.apache.hadoop.thirdparty.protobuf.ByteString;

/** Converts the values of the Java API to and from their protobuf messages. */
@InterfaceAudience.Private
public final class SnapshotPBHelper {
  private SnapshotPBHelper() {}

  public static ListResponse encodeSnapshots(Page<SnapshotInfo> page) {
    return ListResponse.newBuilder()
        .addAllSnapshots(page.items().stream().map(SnapshotPBHelper::encodeSnapshot).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  public static Page<SnapshotInfo> decodeSnapshots(ListResponse response) {
    return page(
        response.getSnapshotsList(), SnapshotPBHelper::decodeSnapshot, response.getCursor());
  }

  public static ChangesResponse encodeChanges(Page<Change> page) {
    return ChangesResponse.newBuilder()
        .addAllChanges(page.items().stream().map(SnapshotPBHelper::encodeChange).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  public static Page<Change> decodeChanges(ChangesResponse response) {
    return page(response.getChangesList(), SnapshotPBHelper::decodeChange, response.getCursor());
  }

  public static JobsResponse encodeJobs(Page<JobStatus> page) {
    return JobsResponse.newBuilder()
        .addAllJobs(page.items().stream().map(SnapshotPBHelper::encodeJobProto).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  public static Page<JobStatus> decodeJobs(JobsResponse response) {
    return page(response.getJobsList(), SnapshotPBHelper::decodeJobProto, response.getCursor());
  }

  public static JobResponse encodeJob(JobStatus job) {
    return JobResponse.newBuilder().setJob(encodeJobProto(job)).build();
  }

  public static JobStatus decodeJob(JobResponse response) {
    return decodeJobProto(response.getJob());
  }

  public static StartRollbackResponse encodeRollback(StartedRollback started) {
    StartRollbackResponse.Builder response = StartRollbackResponse.newBuilder();
    started.backupName().ifPresent(response::setBackupName);
    return response.setJobId(started.jobId()).build();
  }

  public static StartedRollback decodeRollback(StartRollbackResponse response) {
    return new StartedRollback(
        response.getJobId(), optional(response.hasBackupName(), response.getBackupName()));
  }

  public static ScheduleProto encodeSchedule(Schedule schedule) {
    return ScheduleProto.newBuilder()
        .setPeriodMillis(schedule.period().toMillis())
        .setKeep(schedule.keep())
        .build();
  }

  private static Schedule decodeSchedule(ScheduleProto proto) {
    return new ScheduleRecord(Duration.ofMillis(proto.getPeriodMillis()), proto.getKeep());
  }

  private static SnapshotProto encodeSnapshot(SnapshotInfo snapshot) {
    SnapshotProto.Builder proto =
        SnapshotProto.newBuilder()
            .setRoot(snapshot.root().toUri().getPath())
            .setName(snapshot.name())
            .setId(snapshot.id())
            .setCreationTime(snapshot.creationTime().toEpochMilli())
            .addAllHolds(snapshot.holds())
            .setExclusiveBytes(snapshot.exclusiveBytes())
            .setScheduled(snapshot.scheduled());
    snapshot.rootSchedule().map(SnapshotPBHelper::encodeSchedule).ifPresent(proto::setRootSchedule);
    snapshot
        .unconfirmedFiles()
        .map(SnapshotPBHelper::encodeUnconfirmed)
        .ifPresent(proto::setUnconfirmedFiles);
    return proto.build();
  }

  private static SnapshotInfo decodeSnapshot(SnapshotProto proto) {
    return new SnapshotInfoRecord(
        new Path(proto.getRoot()),
        proto.getName(),
        proto.getId(),
        Instant.ofEpochMilli(proto.getCreationTime()),
        proto.getHoldsList(),
        proto.getExclusiveBytes(),
        proto.getScheduled(),
        optional(proto.hasRootSchedule(), decodeSchedule(proto.getRootSchedule())),
        decodeUnconfirmed(proto.getUnconfirmedFiles()));
  }

  public static UnconfirmedFilesProto encodeUnconfirmed(UnconfirmedFiles files) {
    return UnconfirmedFilesProto.newBuilder()
        .setCount(files.count())
        .addAllPaths(files.paths())
        .build();
  }

  public static Optional<UnconfirmedFiles> decodeUnconfirmed(UnconfirmedFilesProto proto) {
    return optional(
        proto.getCount() > 0, new UnconfirmedFilesRecord(proto.getCount(), proto.getPathsList()));
  }

  private static ChangeProto encodeChange(Change change) {
    ChangeProto.Builder proto =
        ChangeProto.newBuilder()
            .setType(ChangeProto.Type.valueOf(change.type().name()))
            .setSource(change.source());
    change.target().ifPresent(proto::setTarget);
    return proto.build();
  }

  private static Change decodeChange(ChangeProto proto) {
    return new ChangeRecord(
        DiffType.valueOf(proto.getType().name()),
        proto.getSource(),
        optional(proto.hasTarget(), proto.getTarget()));
  }

  private static JobProto encodeJobProto(JobStatus job) {
    JobProto.Builder proto =
        JobProto.newBuilder()
            .setId(job.id())
            .setKind(job.kind())
            .setPath(job.path())
            .setUser(job.user())
            .setStartTime(job.startTime().toEpochMilli())
            .setState(JobProto.State.valueOf(job.state().name()))
            .setPhase(job.phase())
            .setDone(job.done());
    job.total().ifPresent(proto::setTotal);
    job.failure().map(SnapshotPBHelper::encodeFailure).ifPresent(proto::setFailure);
    job.verification().map(SnapshotPBHelper::encodeVerification).ifPresent(proto::setVerification);
    job.stall().map(SnapshotPBHelper::encodeStall).ifPresent(proto::setStall);
    job.waitingFor().ifPresent(proto::setWaitingFor);
    job.cancelledBy().ifPresent(proto::setCancelledBy);
    return proto.build();
  }

  private static JobStatus decodeJobProto(JobProto proto) {
    return new JobStatusRecord(
        proto.getId(),
        proto.getKind(),
        proto.getPath(),
        proto.getUser(),
        Instant.ofEpochMilli(proto.getStartTime()),
        JobStatus.State.valueOf(proto.getState().name()),
        proto.getPhase(),
        proto.getDone(),
        proto.hasTotal() ? OptionalLong.of(proto.getTotal()) : OptionalLong.empty(),
        optional(proto.hasFailure(), decodeFailure(proto.getFailure())),
        optional(proto.hasVerification(), decodeVerification(proto.getVerification())),
        optional(proto.hasStall(), decodeStall(proto.getStall())),
        proto.hasWaitingFor() ? OptionalLong.of(proto.getWaitingFor()) : OptionalLong.empty(),
        optional(proto.hasCancelledBy(), proto.getCancelledBy()));
  }

  private static <T> Optional<T> optional(boolean present, T value) {
    return present ? Optional.of(value) : Optional.empty();
  }

  private static FailureProto encodeFailure(JobStatus.Failure failure) {
    return FailureProto.newBuilder()
        .setClassName(failure.className())
        .setMessage(failure.message())
        .build();
  }

  private static JobStatus.Failure decodeFailure(FailureProto proto) {
    return new FailureRecord(proto.getClassName(), proto.getMessage());
  }

  private static StallProto encodeStall(JobStatus.Stall stall) {
    StallProto.Builder proto =
        StallProto.newBuilder()
            .setJob(stall.job())
            .setSince(stall.since().toEpochMilli())
            .setAttempts(stall.attempts());
    stall.error().map(SnapshotPBHelper::encodeFailure).ifPresent(proto::setError);
    return proto.build();
  }

  private static JobStatus.Stall decodeStall(StallProto proto) {
    return new StallRecord(
        proto.getJob(),
        optional(proto.hasError(), decodeFailure(proto.getError())),
        Instant.ofEpochMilli(proto.getSince()),
        proto.getAttempts());
  }

  private static VerificationProto encodeVerification(Verification verification) {
    return VerificationProto.newBuilder()
        .addAllProblems(verification.problems())
        .setProblemCount(verification.problemCount())
        .setSummary(verification.summary())
        .addAllNotes(verification.notes())
        .build();
  }

  private static Verification decodeVerification(VerificationProto proto) {
    return new VerificationRecord(
        proto.getProblemsList(), proto.getProblemCount(), proto.getSummary(), proto.getNotesList());
  }

  private static <P, T> Page<T> page(List<P> items, Function<P, T> decode, ByteString cursor) {
    return new Page<>(items.stream().map(decode).toList(), cursor.toByteArray());
  }
}
