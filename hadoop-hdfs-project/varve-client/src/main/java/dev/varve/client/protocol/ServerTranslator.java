package dev.varve.client.protocol;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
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
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.thirdparty.protobuf.ByteString;
import org.apache.hadoop.thirdparty.protobuf.RpcController;
import org.apache.hadoop.thirdparty.protobuf.ServiceException;

/** Turns messages into calls. */
final class ServerTranslator implements SnapshotProtocolPB {
  private final SnapshotProtocol server;

  ServerTranslator(SnapshotProtocol server) {
    this.server = server;
  }

  @Override
  public CreateResponse create(RpcController unused, CreateRequest request)
      throws ServiceException {
    String name = request.hasName() ? request.getName() : null;
    String path = call(() -> server.create(request.getPath(), name));
    return CreateResponse.newBuilder().setSnapshotPath(path).build();
  }

  @Override
  public ListResponse list(RpcController unused, ListRequest request) throws ServiceException {
    String path = request.hasPath() ? request.getPath() : null;
    Page<SnapshotInfo> page = call(() -> server.list(path, request.getCursor().toByteArray()));
    return ListResponse.newBuilder()
        .addAllSnapshots(page.items().stream().map(Protos::encodeSnapshot).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  @Override
  public UnconfirmedFilesResponse unconfirmedFiles(
      RpcController unused, UnconfirmedFilesRequest request) throws ServiceException {
    UnconfirmedFilesResponse.Builder response = UnconfirmedFilesResponse.newBuilder();
    call(() -> server.unconfirmedFiles(request.getPath(), request.getName()))
        .map(Protos::encodeUnconfirmed)
        .ifPresent(response::setFiles);
    return response.build();
  }

  @Override
  public EmptyResponse rename(RpcController unused, RenameRequest request) throws ServiceException {
    return run(() -> server.rename(request.getPath(), request.getOldName(), request.getNewName()));
  }

  @Override
  public EmptyResponse delete(RpcController unused, SnapshotsRequest request)
      throws ServiceException {
    return run(() -> server.delete(request.getPath(), List.copyOf(request.getNamesList())));
  }

  @Override
  public ReclaimableResponse reclaimable(RpcController unused, SnapshotsRequest request)
      throws ServiceException {
    long bytes =
        call(() -> server.reclaimable(request.getPath(), List.copyOf(request.getNamesList())));
    return ReclaimableResponse.newBuilder().setBytes(bytes).build();
  }

  @Override
  public ChangesResponse diff(RpcController unused, DiffRequest request) throws ServiceException {
    byte[] cursor = request.getCursor().toByteArray();
    return changes(
        () -> server.diff(request.getPath(), request.getFrom(), request.getTo(), cursor));
  }

  @Override
  public ChangesResponse previewRollback(RpcController unused, PreviewRollbackRequest request)
      throws ServiceException {
    byte[] cursor = request.getCursor().toByteArray();
    return changes(
        () ->
            server.previewRollback(
                request.getPath(), request.getName(), request.getForce(), cursor));
  }

  @Override
  public StartRollbackResponse startRollback(RpcController unused, StartRollbackRequest request)
      throws ServiceException {
    StartedRollback started =
        call(
            () ->
                server.startRollback(
                    request.getPath(), request.getName(), request.getBackup(), request.getForce()));
    StartRollbackResponse.Builder response = StartRollbackResponse.newBuilder();
    started.backupName().ifPresent(response::setBackupName);
    return response.setJobId(started.jobId()).build();
  }

  @Override
  public StartResponse startClone(RpcController unused, StartCloneRequest request)
      throws ServiceException {
    return start(
        () -> server.startClone(request.getPath(), request.getName(), request.getDestination()));
  }

  @Override
  public EmptyResponse hold(RpcController unused, HoldRequest request) throws ServiceException {
    return run(() -> server.hold(request.getPath(), request.getName(), request.getTag()));
  }

  @Override
  public EmptyResponse release(RpcController unused, HoldRequest request) throws ServiceException {
    return run(() -> server.release(request.getPath(), request.getName(), request.getTag()));
  }

  @Override
  public EmptyResponse setSchedule(RpcController unused, SetScheduleRequest request)
      throws ServiceException {
    Schedule schedule = Protos.decodeSchedule(request.getSchedule());
    return run(() -> server.setSchedule(request.getPath(), schedule.period(), schedule.keep()));
  }

  @Override
  public EmptyResponse clearSchedule(RpcController unused, ClearScheduleRequest request)
      throws ServiceException {
    return run(() -> server.clearSchedule(request.getPath()));
  }

  @Override
  public JobResponse job(RpcController unused, JobRequest request) throws ServiceException {
    JobStatus job = call(() -> server.job(request.getId()));
    return JobResponse.newBuilder().setJob(Protos.encodeJob(job)).build();
  }

  @Override
  public JobsResponse jobs(RpcController unused, JobsRequest request) throws ServiceException {
    Page<JobStatus> page = call(() -> server.jobs(request.getCursor().toByteArray()));
    return JobsResponse.newBuilder()
        .addAllJobs(page.items().stream().map(Protos::encodeJob).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  @Override
  public JobResponse cancel(RpcController unused, JobRequest request) throws ServiceException {
    JobStatus job = call(() -> server.cancel(request.getId()));
    return JobResponse.newBuilder().setJob(Protos.encodeJob(job)).build();
  }

  @Override
  public StartResponse startVerify(RpcController unused, StartVerifyRequest request)
      throws ServiceException {
    return start(server::startVerify);
  }

  private static ChangesResponse changes(Call<Page<Change>> call) throws ServiceException {
    Page<Change> page = call(call);
    return ChangesResponse.newBuilder()
        .addAllChanges(page.items().stream().map(Protos::encodeChange).toList())
        .setCursor(ByteString.copyFrom(page.cursor()))
        .build();
  }

  private static StartResponse start(Call<Long> call) throws ServiceException {
    return StartResponse.newBuilder().setJobId(call(call)).build();
  }

  private static <T> T call(Call<T> call) throws ServiceException {
    try {
      return call.call();
    } catch (IOException e) {
      throw new ServiceException(e);
    }
  }

  private static EmptyResponse run(Action action) throws ServiceException {
    try {
      action.run();
      return EmptyResponse.getDefaultInstance();
    } catch (IOException e) {
      throw new ServiceException(e);
    }
  }

  private interface Call<T> {
    T call() throws IOException;
  }

  private interface Action {
    void run() throws IOException;
  }
}
