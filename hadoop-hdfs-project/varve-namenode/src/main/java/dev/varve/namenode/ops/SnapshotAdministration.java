package dev.varve.namenode.ops;

import dev.varve.client.protocol.Protos;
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
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.snapshot.Clones;
import dev.varve.namenode.snapshot.Holds;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.Rollbacks;
import dev.varve.namenode.snapshot.Schedules;
import dev.varve.namenode.snapshot.Space;
import dev.varve.namenode.verify.Verifier;
import java.io.IOException;
import java.time.Duration;
import java.util.List;

/**
 * The NameNode's side of {@link SnapshotProtocol}. A call's body is written here, unless the call
 * shares code with one of Apache's calls or with the reports on jobs and space.
 */
public final class SnapshotAdministration implements SnapshotProtocol {
  private static final EmptyResponse DONE = EmptyResponse.getDefaultInstance();

  private final Operations operations;
  private final SnapshotCalls stock;
  private final DiffCalls diffs;
  private final Rollbacks rollbacks;
  private final Clones clones;
  private final Schedules schedules;
  private final Verifier verifier;
  private final JobReports jobs;
  private final SpaceReports space;

  public SnapshotAdministration(
      Operations operations,
      JobService jobService,
      SnapshotCalls stock,
      DiffCalls diffs,
      Rollbacks rollbacks,
      Clones clones,
      Schedules schedules,
      Space space,
      Verifier verifier) {
    this.operations = operations;
    this.stock = stock;
    this.diffs = diffs;
    this.rollbacks = rollbacks;
    this.clones = clones;
    this.schedules = schedules;
    this.verifier = verifier;
    this.jobs = new JobReports(operations, jobService);
    this.space = new SpaceReports(operations, space);
  }

  @Override
  public CreateResponse create(CreateRequest request) throws IOException {
    String path =
        stock.create(request.getPath(), request.hasName() ? request.getName() : null, true);
    return CreateResponse.newBuilder().setSnapshotPath(path).build();
  }

  @Override
  public EmptyResponse rename(RenameRequest request) throws IOException {
    stock.renameSnapshot(request.getPath(), request.getOldName(), request.getNewName());
    return DONE;
  }

  @Override
  public EmptyResponse delete(SnapshotsRequest request) throws IOException {
    stock.delete(request.getPath(), List.copyOf(request.getNamesList()));
    return DONE;
  }

  @Override
  public StartRollbackResponse startRollback(StartRollbackRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    boolean backup = request.getBackup();
    boolean force = request.getForce();
    Call call = new Call("rollback", "roll back", path, Roots.pathOf(path, name));
    OpenFileCapture capture = operations.newOpenFileCapture();
    StartedRollback started =
        operations.once(
            call,
            Answer.STARTED_ROLLBACK,
            namespace -> {
              namespace.permissions().checkSuperuser("rollback");
              Node root = Roots.lock(namespace, path);
              return capture.take(
                  namespace, root, () -> rollbacks.start(namespace, root, name, backup, force));
            });
    return Protos.encodeRollback(started);
  }

  @Override
  public StartResponse startClone(StartCloneRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String destination = request.getDestination();
    NewEntries.checkLength(destination);
    long job =
        operations.once(
            Call.of("clone", Roots.pathOf(path, name)).to(destination),
            Answer.NUMBER,
            namespace -> clones.start(namespace, path, name, destination));
    return StartResponse.newBuilder().setJobId(job).build();
  }

  @Override
  public JobResponse job(JobRequest request) throws IOException {
    return Protos.encodeJob(jobs.job(request.getId()));
  }

  @Override
  public JobsResponse jobs(JobsRequest request) throws IOException {
    return Protos.encodeJobs(jobs.jobs(request.getCursor().toByteArray()));
  }

  @Override
  public JobResponse cancel(JobRequest request) throws IOException {
    return Protos.encodeJob(jobs.cancel(request.getId()));
  }

  @Override
  public ListResponse list(ListRequest request) throws IOException {
    String path = request.hasPath() ? request.getPath() : null;
    return Protos.encodeSnapshots(space.list(path, request.getCursor().toByteArray()));
  }

  @Override
  public UnconfirmedFilesResponse unconfirmedFiles(UnconfirmedFilesRequest request)
      throws IOException {
    UnconfirmedFilesResponse.Builder response = UnconfirmedFilesResponse.newBuilder();
    space
        .unconfirmedFiles(request.getPath(), request.getName())
        .map(Protos::encodeUnconfirmed)
        .ifPresent(response::setFiles);
    return response.build();
  }

  @Override
  public ReclaimableResponse reclaimable(SnapshotsRequest request) throws IOException {
    long bytes = space.reclaimable(request.getPath(), List.copyOf(request.getNamesList()));
    return ReclaimableResponse.newBuilder().setBytes(bytes).build();
  }

  @Override
  public ChangesResponse diff(DiffRequest request) throws IOException {
    byte[] cursor = request.getCursor().toByteArray();
    return Protos.encodeChanges(
        diffs.diff(request.getPath(), request.getFrom(), request.getTo(), cursor));
  }

  @Override
  public ChangesResponse previewRollback(PreviewRollbackRequest request) throws IOException {
    byte[] cursor = request.getCursor().toByteArray();
    return Protos.encodeChanges(
        diffs.previewRollback(request.getPath(), request.getName(), request.getForce(), cursor));
  }

  @Override
  public EmptyResponse hold(HoldRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String tag = request.getTag();
    operations.once(
        Call.of("holdSnapshot", "hold snapshot", Roots.pathOf(path, name)),
        namespace -> Holds.place(namespace, Roots.lockOwn(namespace, path), name, tag));
    return DONE;
  }

  @Override
  public EmptyResponse release(HoldRequest request) throws IOException {
    String path = request.getPath();
    String name = request.getName();
    String tag = request.getTag();
    operations.once(
        Call.of("releaseSnapshot", "release snapshot", Roots.pathOf(path, name)),
        namespace -> Holds.release(namespace, Roots.lockOwn(namespace, path), name, tag));
    return DONE;
  }

  @Override
  public EmptyResponse setSchedule(SetScheduleRequest request) throws IOException {
    String path = request.getPath();
    Duration period = Duration.ofMillis(request.getSchedule().getPeriodMillis());
    int keep = request.getSchedule().getKeep();
    operations.once(
        Call.of("setSnapshotSchedule", "schedule snapshots of", path),
        namespace -> schedules.set(namespace, Roots.lockAndAllow(namespace, path), period, keep));
    return DONE;
  }

  @Override
  public EmptyResponse clearSchedule(ClearScheduleRequest request) throws IOException {
    String path = request.getPath();
    operations.once(
        Call.of("clearSnapshotSchedule", "end the schedule of", path),
        namespace -> Schedules.clear(namespace, Roots.lockOwn(namespace, path)));
    return DONE;
  }

  @Override
  public StartResponse startVerify(StartVerifyRequest request) throws IOException {
    long job =
        operations.once(
            Call.of("verify", "/").allowedInSafeMode(),
            Answer.NUMBER,
            namespace -> {
              namespace.permissions().checkSuperuser("verify");
              return verifier.start(namespace);
            });
    return StartResponse.newBuilder().setJobId(job).build();
  }
}
