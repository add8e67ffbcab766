package dev.varve.client.protocol;

import static org.apache.hadoop.ipc.internal.ShadedProtobufHelper.ipc;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.proto.ChangesResponse;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobRequest;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.JobsResponse;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
import dev.varve.client.protocol.proto.RenameRequest;
import dev.varve.client.protocol.proto.ScheduleProto;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.SnapshotsRequest;
import dev.varve.client.protocol.proto.StartCloneRequest;
import dev.varve.client.protocol.proto.StartRollbackRequest;
import dev.varve.client.protocol.proto.StartRollbackResponse;
import dev.varve.client.protocol.proto.StartVerifyRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesRequest;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import org.apache.hadoop.ipc.ProtocolTranslator;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.thirdparty.protobuf.ByteString;
import org.jspecify.annotations.Nullable;

/**
 * Turns calls into messages. Being a {@link ProtocolTranslator} is what makes Hadoop's retry proxy
 * keep a call's id from one attempt to the next.
 */
final class ClientTranslator implements SnapshotProtocol, ProtocolTranslator, Closeable {
  private final SnapshotProtocolPB rpc;

  ClientTranslator(SnapshotProtocolPB rpc) {
    this.rpc = rpc;
  }

  @Override
  public String create(String path, @Nullable String name) throws IOException {
    CreateRequest.Builder request = CreateRequest.newBuilder().setPath(path);
    if (name != null) {
      request.setName(name);
    }
    return ipc(() -> rpc.create(null, request.build())).getSnapshotPath();
  }

  @Override
  public Page<SnapshotInfo> list(@Nullable String path, byte[] cursor) throws IOException {
    ListRequest.Builder request = ListRequest.newBuilder().setCursor(ByteString.copyFrom(cursor));
    if (path != null) {
      request.setPath(path);
    }
    ListResponse response = ipc(() -> rpc.list(null, request.build()));
    return page(response.getSnapshotsList(), Protos::decodeSnapshot, response.getCursor());
  }

  @Override
  public Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException {
    UnconfirmedFilesRequest request =
        UnconfirmedFilesRequest.newBuilder().setPath(path).setName(name).build();
    return Protos.decodeUnconfirmed(ipc(() -> rpc.unconfirmedFiles(null, request)).getFiles());
  }

  @Override
  public void rename(String path, String oldName, String newName) throws IOException {
    RenameRequest request =
        RenameRequest.newBuilder().setPath(path).setOldName(oldName).setNewName(newName).build();
    ipc(() -> rpc.rename(null, request));
  }

  @Override
  public void delete(String path, List<String> names) throws IOException {
    ipc(() -> rpc.delete(null, snapshots(path, names)));
  }

  @Override
  public long reclaimable(String path, List<String> names) throws IOException {
    return ipc(() -> rpc.reclaimable(null, snapshots(path, names))).getBytes();
  }

  @Override
  public Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException {
    DiffRequest request =
        DiffRequest.newBuilder()
            .setPath(path)
            .setFrom(from)
            .setTo(to)
            .setCursor(ByteString.copyFrom(cursor))
            .build();
    return changes(ipc(() -> rpc.diff(null, request)));
  }

  @Override
  public Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException {
    PreviewRollbackRequest request =
        PreviewRollbackRequest.newBuilder()
            .setPath(path)
            .setName(name)
            .setForce(force)
            .setCursor(ByteString.copyFrom(cursor))
            .build();
    return changes(ipc(() -> rpc.previewRollback(null, request)));
  }

  @Override
  public StartedRollback startRollback(String path, String name, boolean backup, boolean force)
      throws IOException {
    StartRollbackRequest request =
        StartRollbackRequest.newBuilder()
            .setPath(path)
            .setName(name)
            .setBackup(backup)
            .setForce(force)
            .build();
    StartRollbackResponse response = ipc(() -> rpc.startRollback(null, request));
    return new StartedRollback(
        response.getJobId(), Protos.optional(response.hasBackupName(), response.getBackupName()));
  }

  @Override
  public long startClone(String path, String name, String destination) throws IOException {
    StartCloneRequest request =
        StartCloneRequest.newBuilder()
            .setPath(path)
            .setName(name)
            .setDestination(destination)
            .build();
    return ipc(() -> rpc.startClone(null, request)).getJobId();
  }

  @Override
  public void hold(String path, String name, String tag) throws IOException {
    ipc(() -> rpc.hold(null, holdRequest(path, name, tag)));
  }

  @Override
  public void release(String path, String name, String tag) throws IOException {
    ipc(() -> rpc.release(null, holdRequest(path, name, tag)));
  }

  @Override
  public void setSchedule(String path, Duration period, int keep) throws IOException {
    ScheduleProto schedule = Protos.encodeSchedule(new ScheduleRecord(period, keep));
    SetScheduleRequest request =
        SetScheduleRequest.newBuilder().setPath(path).setSchedule(schedule).build();
    ipc(() -> rpc.setSchedule(null, request));
  }

  @Override
  public void clearSchedule(String path) throws IOException {
    ClearScheduleRequest request = ClearScheduleRequest.newBuilder().setPath(path).build();
    ipc(() -> rpc.clearSchedule(null, request));
  }

  @Override
  public JobStatus job(long id) throws IOException {
    JobRequest request = JobRequest.newBuilder().setId(id).build();
    return Protos.decodeJob(ipc(() -> rpc.job(null, request)).getJob());
  }

  @Override
  public Page<JobStatus> jobs(byte[] cursor) throws IOException {
    JobsRequest request = JobsRequest.newBuilder().setCursor(ByteString.copyFrom(cursor)).build();
    JobsResponse response = ipc(() -> rpc.jobs(null, request));
    return page(response.getJobsList(), Protos::decodeJob, response.getCursor());
  }

  @Override
  public JobStatus cancel(long job) throws IOException {
    JobRequest request = JobRequest.newBuilder().setId(job).build();
    return Protos.decodeJob(ipc(() -> rpc.cancel(null, request)).getJob());
  }

  @Override
  public long startVerify() throws IOException {
    return ipc(() -> rpc.startVerify(null, StartVerifyRequest.getDefaultInstance())).getJobId();
  }

  @Override
  public Object getUnderlyingProxyObject() {
    return rpc;
  }

  @Override
  public void close() {
    RPC.stopProxy(rpc);
  }

  private static SnapshotsRequest snapshots(String path, List<String> names) {
    return SnapshotsRequest.newBuilder().setPath(path).addAllNames(names).build();
  }

  private static HoldRequest holdRequest(String path, String name, String tag) {
    return HoldRequest.newBuilder().setPath(path).setName(name).setTag(tag).build();
  }

  private static Page<Change> changes(ChangesResponse response) {
    return page(response.getChangesList(), Protos::decodeChange, response.getCursor());
  }

  private static <P, T> Page<T> page(List<P> items, Function<P, T> decode, ByteString cursor) {
    return new Page<>(items.stream().map(decode).toList(), cursor.toByteArray());
  }
}
