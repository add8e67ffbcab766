package dev.varve.namenode.ops;

import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.proto.ChangesResponse;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.CreateResponse;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.EmptyResponse;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobRequest;
import dev.varve.client.protocol.proto.JobResponse;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.JobsResponse;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
import dev.varve.client.protocol.proto.ReclaimableResponse;
import dev.varve.client.protocol.proto.RenameRequest;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.SnapshotsRequest;
import dev.varve.client.protocol.proto.StartCloneRequest;
import dev.varve.client.protocol.proto.StartResponse;
import dev.varve.client.protocol.proto.StartRollbackRequest;
import dev.varve.client.protocol.proto.StartRollbackResponse;
import dev.varve.client.protocol.proto.StartVerifyRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesResponse;
import dev.varve.namenode.jobs.JobService;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.reports.JobReports;
import dev.varve.namenode.ops.reports.SnapshotSpaceReports;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import dev.varve.namenode.snapshot.CloneWorker;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.ReclaimableSpace;
import dev.varve.namenode.snapshot.RollbackWorker;
import dev.varve.namenode.snapshot.SnapshotHolds;
import dev.varve.namenode.snapshot.SnapshotRootResolver;
import dev.varve.namenode.snapshot.SnapshotScheduler;
import dev.varve.namenode.verify.VerifyWorker;
import java.io.IOException;
import java.time.Duration;
import java.util.List;

/**
 * The NameNode's side of {@link SnapshotProtocol}. A call's body is written here, unless the call
 * shares code with one of Apache's calls or with the reports on jobs and space.
 */
public final class SnapshotProtocolCalls implements SnapshotProtocol {
  private static final EmptyResponse DONE = EmptyResponse.getDefaultInstance();

  private final CallRunner callRunner;
  private final SnapshotCalls snapshotCalls;
  private final DiffCalls diffCalls;
  private final RollbackWorker rollbackWorker;
  private final CloneWorker cloneWorker;
  private final SnapshotScheduler snapshotScheduler;
  private final VerifyWorker verifyWorker;
  private final JobReports jobReports;
  private final SnapshotSpaceReports spaceReports;

  public SnapshotProtocolCalls(
      CallRunner callRunner,
      JobService jobService,
      SnapshotCalls snapshotCalls,
      DiffCalls diffCalls,
      RollbackWorker rollbackWorker,
      CloneWorker cloneWorker,
      SnapshotScheduler snapshotScheduler,
      ReclaimableSpace reclaimableSpace,
      VerifyWorker verifyWorker) {
    this.callRunner = callRunner;
    this.snapshotCalls = snapshotCalls;
    this.diffCalls = diffCalls;
    this.rollbackWorker = rollbackWorker;
    this.cloneWorker = cloneWorker;
    this.snapshotScheduler = snapshotScheduler;
    this.verifyWorker = verifyWorker;
    this.jobReports = new JobReports(callRunner, jobService);
    this.spaceReports = new SnapshotSpaceReports(callRunner, reclaimableSpace);
  }

  @Override
  public CreateResponse create(CreateRequest request) throws IOException {
    String path =
        snapshotCalls.create(request.getPath(), request.hasName() ? request.getName() : null, true);
    return CreateResponse.newBuilder().setSnapshotPath(path).build();
  }

  @Override
  public EmptyResponse rename(RenameRequest request) throws IOException {
    snapshotCalls.renameSnapshot(request.getPath(), request.getOldName(), request.getNewName());
    return DONE;
  }

  @Override
  public EmptyResponse delete(SnapshotsRequest request) throws IOException {
    snapshotCalls.delete(request.getPath(), List.copyOf(request.getNamesList()));
    return DONE;
  }

  @Override
  public StartRollbackResponse startRollback(StartRollbackRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    boolean backup = request.getBackup();
    boolean force = request.getForce();
    Call call =
        new Call("rollback", "roll back", path, SnapshotRootResolver.snapshotPath(path, name));
    OpenFileCapture capture = callRunner.newOpenFileCapture();
    StartedRollback started =
        callRunner.writeAtMostOnce(
            call,
            ResultCodec.STARTED_ROLLBACK,
            namespace -> {
              namespace.permissions().checkSuperuser("rollback");
              ResolvedInode root = SnapshotRootResolver.lock(namespace, path);
              return capture.takeSnapshot(
                  namespace,
                  root,
                  () -> rollbackWorker.start(namespace, root, name, backup, force));
            });
    return SnapshotPBHelper.encodeRollback(started);
  }

  @Override
  public StartResponse startClone(StartCloneRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String destination = request.getDestination();
    InodeCreator.checkPathLength(destination);
    long job =
        callRunner.writeAtMostOnce(
            Call.of("clone", SnapshotRootResolver.snapshotPath(path, name))
                .withDestination(destination),
            ResultCodec.LONG,
            namespace -> cloneWorker.start(namespace, path, name, destination));
    return StartResponse.newBuilder().setJobId(job).build();
  }

  @Override
  public JobResponse job(JobRequest request) throws IOException {
    return SnapshotPBHelper.encodeJob(jobReports.getJob(request.getId()));
  }

  @Override
  public JobsResponse jobs(JobsRequest request) throws IOException {
    return SnapshotPBHelper.encodeJobs(jobReports.listJobs(request.getCursor().toByteArray()));
  }

  @Override
  public JobResponse cancel(JobRequest request) throws IOException {
    return SnapshotPBHelper.encodeJob(jobReports.cancel(request.getId()));
  }

  @Override
  public ListResponse list(ListRequest request) throws IOException {
    String path = request.hasPath() ? request.getPath() : null;
    return SnapshotPBHelper.encodeSnapshots(
        spaceReports.list(path, request.getCursor().toByteArray()));
  }

  @Override
  public UnconfirmedFilesResponse unconfirmedFiles(UnconfirmedFilesRequest request)
      throws IOException {
    UnconfirmedFilesResponse.Builder response = UnconfirmedFilesResponse.newBuilder();
    spaceReports
        .unconfirmedFiles(request.getPath(), request.getName())
        .map(SnapshotPBHelper::encodeUnconfirmed)
        .ifPresent(response::setFiles);
    return response.build();
  }

  @Override
  public ReclaimableResponse reclaimable(SnapshotsRequest request) throws IOException {
    long bytes = spaceReports.reclaimable(request.getPath(), List.copyOf(request.getNamesList()));
    return ReclaimableResponse.newBuilder().setBytes(bytes).build();
  }

  @Override
  public ChangesResponse diff(DiffRequest request) throws IOException {
    byte[] cursor = request.getCursor().toByteArray();
    return SnapshotPBHelper.encodeChanges(
        diffCalls.diff(request.getPath(), request.getFrom(), request.getTo(), cursor));
  }

  @Override
  public ChangesResponse previewRollback(PreviewRollbackRequest request) throws IOException {
    byte[] cursor = request.getCursor().toByteArray();
    return SnapshotPBHelper.encodeChanges(
        diffCalls.previewRollback(
            request.getPath(), request.getName(), request.getForce(), cursor));
  }

  @Override
  public EmptyResponse hold(HoldRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String tag = request.getTag();
    callRunner.writeAtMostOnce(
        Call.of("holdSnapshot", "hold snapshot", SnapshotRootResolver.snapshotPath(path, name)),
        namespace ->
            SnapshotHolds.place(
                namespace, SnapshotRootResolver.lockAsOwner(namespace, path), name, tag));
    return DONE;
  }

  @Override
  public EmptyResponse release(HoldRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String tag = request.getTag();
    callRunner.writeAtMostOnce(
        Call.of(
            "releaseSnapshot", "release snapshot", SnapshotRootResolver.snapshotPath(path, name)),
        namespace ->
            SnapshotHolds.release(
                namespace, SnapshotRootResolver.lockAsOwner(namespace, path), name, tag));
    return DONE;
  }

  @Override
  public EmptyResponse setSchedule(SetScheduleRequest request) throws IOException {
    String path = request.getPath();
    Duration period = Duration.ofMillis(request.getSchedule().getPeriodMillis());
    int keep = request.getSchedule().getKeep();
    callRunner.writeAtMostOnce(
        Call.of("setSnapshotSchedule", "schedule snapshots of", path),
        namespace ->
            snapshotScheduler.set(
                namespace,
                SnapshotRootResolver.lockAndAllowSnapshots(namespace, path),
                period,
                keep));
    return DONE;
  }

  @Override
  public EmptyResponse clearSchedule(ClearScheduleRequest request) throws IOException {
    String path = request.getPath();
    callRunner.writeAtMostOnce(
        Call.of("clearSnapshotSchedule", "end the schedule of", path),
        namespace ->
            SnapshotScheduler.clear(namespace, SnapshotRootResolver.lockAsOwner(namespace, path)));
    return DONE;
  }

  @Override
  public StartResponse startVerify(StartVerifyRequest request) throws IOException {
    long job =
        callRunner.writeAtMostOnce(
            Call.of("verify", "/").allowedInSafeMode(),
            ResultCodec.LONG,
            namespace -> {
              namespace.permissions().checkSuperuser("verify");
              return verifyWorker.start(namespace);
            });
    return StartResponse.newBuilder().setJobId(job).build();
  }
}
