package dev.varve.namenode;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobRequest;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
import dev.varve.client.protocol.proto.RenameRequest;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.SnapshotsRequest;
import dev.varve.client.protocol.proto.StartCloneRequest;
import dev.varve.client.protocol.proto.StartRollbackRequest;
import dev.varve.client.protocol.proto.StartVerifyRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesRequest;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.thirdparty.protobuf.ByteString;

/**
 * Lets tests call {@link SnapshotProtocol} with plain arguments. Unlike {@code SnapshotAdmin}, it
 * needs no network and shows each page.
 */
public record SnapshotClient(SnapshotProtocol protocol) {
  public static SnapshotClient of(NameNode nameNode) {
    return new SnapshotClient(nameNode.snapshotProtocol());
  }

  public String create(String path, String name) throws IOException {
    CreateRequest.Builder request = CreateRequest.newBuilder().setPath(path);
    Optional.ofNullable(name).ifPresent(request::setName);
    return protocol.create(request.build()).getSnapshotPath();
  }

  public Page<SnapshotInfo> list(String path, byte[] cursor) throws IOException {
    ListRequest.Builder request = ListRequest.newBuilder().setCursor(ByteString.copyFrom(cursor));
    Optional.ofNullable(path).ifPresent(request::setPath);
    return SnapshotPBHelper.decodeSnapshots(protocol.list(request.build()));
  }

  public Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException {
    var request = UnconfirmedFilesRequest.newBuilder().setPath(path).setName(name);
    return SnapshotPBHelper.decodeUnconfirmed(
        protocol.unconfirmedFiles(request.build()).getFiles());
  }

  public void rename(String path, String oldName, String newName) throws IOException {
    protocol.rename(
        RenameRequest.newBuilder().setPath(path).setOldName(oldName).setNewName(newName).build());
  }

  public void delete(String path, List<String> names) throws IOException {
    protocol.delete(SnapshotsRequest.newBuilder().setPath(path).addAllNames(names).build());
  }

  public long reclaimable(String path, List<String> names) throws IOException {
    var request = SnapshotsRequest.newBuilder().setPath(path).addAllNames(names);
    return protocol.reclaimable(request.build()).getBytes();
  }

  public Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException {
    var request = DiffRequest.newBuilder().setPath(path).setFrom(from).setTo(to);
    return SnapshotPBHelper.decodeChanges(
        protocol.diff(request.setCursor(ByteString.copyFrom(cursor)).build()));
  }

  public Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException {
    var request = PreviewRollbackRequest.newBuilder().setPath(path).setName(name).setForce(force);
    return SnapshotPBHelper.decodeChanges(
        protocol.previewRollback(request.setCursor(ByteString.copyFrom(cursor)).build()));
  }

  public StartedRollback startRollback(String path, String name, boolean backup, boolean force)
      throws IOException {
    var request = StartRollbackRequest.newBuilder().setPath(path).setName(name);
    return SnapshotPBHelper.decodeRollback(
        protocol.startRollback(request.setBackup(backup).setForce(force).build()));
  }

  public long startClone(String path, String name, String destination) throws IOException {
    var request = StartCloneRequest.newBuilder().setPath(path).setName(name);
    return protocol.startClone(request.setDestination(destination).build()).getJobId();
  }

  public void hold(String path, String name, String tag) throws IOException {
    protocol.hold(HoldRequest.newBuilder().setPath(path).setName(name).setTag(tag).build());
  }

  public void release(String path, String name, String tag) throws IOException {
    protocol.release(HoldRequest.newBuilder().setPath(path).setName(name).setTag(tag).build());
  }

  public void setSchedule(String path, Duration period, int keep) throws IOException {
    var schedule = SnapshotPBHelper.encodeSchedule(new ScheduleRecord(period, keep));
    protocol.setSchedule(
        SetScheduleRequest.newBuilder().setPath(path).setSchedule(schedule).build());
  }

  public void clearSchedule(String path) throws IOException {
    protocol.clearSchedule(ClearScheduleRequest.newBuilder().setPath(path).build());
  }

  public JobStatus job(long id) throws IOException {
    return SnapshotPBHelper.decodeJob(protocol.job(JobRequest.newBuilder().setId(id).build()));
  }

  public Page<JobStatus> jobs(byte[] cursor) throws IOException {
    var request = JobsRequest.newBuilder().setCursor(ByteString.copyFrom(cursor));
    return SnapshotPBHelper.decodeJobs(protocol.jobs(request.build()));
  }

  public JobStatus cancel(long job) throws IOException {
    return SnapshotPBHelper.decodeJob(protocol.cancel(JobRequest.newBuilder().setId(job).build()));
  }

  public long startVerify() throws IOException {
    return protocol.startVerify(StartVerifyRequest.getDefaultInstance()).getJobId();
  }
}
