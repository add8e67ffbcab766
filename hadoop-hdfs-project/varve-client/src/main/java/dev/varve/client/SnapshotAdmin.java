package dev.varve.client;

import static java.util.Objects.requireNonNull;

import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.CreateResponse;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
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
import java.io.Closeable;
import java.io.IOException;
import java.net.URI;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Takes, compares, rolls back, clones, holds and schedules the snapshots of a Varve file system.
 *
 * <pre>{@code
 * try (SnapshotAdmin admin = SnapshotAdmin.connect(fs)) {
 *   admin.create(data, "before");
 *   admin.startRollback(data, "before").await();
 * }
 * }</pre>
 *
 * <p>A {@code root} is the directory or file that a snapshot is of. A relative path starts at the
 * file system's working directory, and a path of another file system is an {@link
 * IllegalArgumentException}. Calls retry and fail over by the stock client's settings, and take
 * effect at most once. A refusal arrives as the exception that the NameNode threw; an Apache
 * NameNode causes a {@link NotVarveException}.
 *
 * <p>Threads may share an instance, but not its iterators. An iterator fetches pages as it goes,
 * and throws if it cannot: it never ends early.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class SnapshotAdmin implements Closeable {
  private static final String PRESENT = "";

  private final FileSystem fs;
  private final boolean ownsFileSystem;
  private final Connection connection;

  private SnapshotAdmin(FileSystem fs, boolean ownsFileSystem) throws IOException {
    if (!(fs instanceof DistributedFileSystem)) {
      throw new NotVarveException(fs.getUri(), "it is not HDFS");
    }
    // FileSystem has no accessor for its user, so compare home directories.
    UserGroupInformation user = UserGroupInformation.getCurrentUser();
    Path home = fs.makeQualified(new Path(DFSUtilClient.getHomeDirectory(fs.getConf(), user)));
    if (!home.equals(fs.getHomeDirectory())) {
      throw new IllegalArgumentException(
          "The FileSystem was not opened by "
              + user.getShortUserName()
              + "; connect inside its user's doAs");
    }
    this.fs = fs;
    this.ownsFileSystem = ownsFileSystem;
    this.connection = new Connection(fs.getUri(), fs.getConf());
  }

  /**
   * Connects as the current user. Nothing is sent before the first call.
   *
   * @param uri {@code hdfs://HOST:PORT} or {@code hdfs://NAMESERVICE}; without a scheme, the
   *     default file system
   */
  public static SnapshotAdmin connect(URI uri, Configuration conf) throws IOException {
    FileSystem fs = FileSystem.newInstance(uri, conf);
    try {
      return new SnapshotAdmin(fs, true);
    } catch (IOException | RuntimeException e) {
      IOUtils.closeStream(fs);
      throw e;
    }
  }

  /**
   * Connects to the NameNodes of a file system, which stays the caller's to close.
   *
   * @throws IllegalArgumentException if another user than the current one opened it
   */
  public static SnapshotAdmin connect(FileSystem fs) throws IOException {
    return new SnapshotAdmin(fs, false);
  }

  /** Takes a snapshot named after the time, as {@link #create(Path, String)} does. */
  public Path create(Path root) throws IOException {
    return create(root, CreateRequest.newBuilder());
  }

  /** Allows snapshots of a directory or file, takes one, and returns where to read it. */
  public Path create(Path root, String name) throws IOException {
    requireNonNull(name, "name");
    return create(root, CreateRequest.newBuilder().setName(name));
  }

  private Path create(Path root, CreateRequest.Builder request) throws IOException {
    CreateResponse created =
        connection.call(nameNode -> nameNode.create(request.setPath(toAbsolutePath(root)).build()));
    return new Path(created.getSnapshotPath());
  }

  /** Lists every snapshot that the user may see. */
  public RemoteIterator<SnapshotInfo> list() throws IOException {
    return list(ListRequest.newBuilder());
  }

  /** Lists the snapshots of one directory or file. */
  public RemoteIterator<SnapshotInfo> list(Path root) throws IOException {
    return list(ListRequest.newBuilder().setPath(toAbsolutePath(root)));
  }

  private RemoteIterator<SnapshotInfo> list(ListRequest.Builder request) throws IOException {
    return new PageIterator<>(
        connection,
        (nameNode, cursor) ->
            SnapshotPBHelper.decodeSnapshots(nameNode.list(request.setCursor(cursor).build())));
  }

  /**
   * Returns {@link SnapshotInfo#unconfirmedFiles} for one snapshot, without the cost of a listing.
   */
  public Optional<UnconfirmedFiles> unconfirmedFiles(Path root, String name) throws IOException {
    UnconfirmedFilesRequest.Builder request = UnconfirmedFilesRequest.newBuilder().setName(name);
    UnconfirmedFilesResponse response =
        connection.call(
            nameNode -> nameNode.unconfirmedFiles(request.setPath(toAbsolutePath(root)).build()));
    return SnapshotPBHelper.decodeUnconfirmed(response.getFiles());
  }

  /** Lists the changes from a snapshot to the present. */
  public RemoteIterator<Change> diff(Path root, String from) throws IOException {
    return diff(root, from, PRESENT);
  }

  /** Lists the changes from one snapshot to another, older or newer. "." names the present. */
  public RemoteIterator<Change> diff(Path root, String from, String to) throws IOException {
    DiffRequest.Builder request =
        DiffRequest.newBuilder().setPath(toAbsolutePath(root)).setFrom(from).setTo(to);
    return new PageIterator<>(
        connection,
        (nameNode, cursor) ->
            SnapshotPBHelper.decodeChanges(nameNode.diff(request.setCursor(cursor).build())));
  }

  /** Renames a snapshot. */
  public void rename(Path root, String oldName, String newName) throws IOException {
    RenameRequest.Builder request =
        RenameRequest.newBuilder().setOldName(oldName).setNewName(newName);
    connection.call(nameNode -> nameNode.rename(request.setPath(toAbsolutePath(root)).build()));
  }

  /** Deletes all the named snapshots, or none. Their space is freed in the background. */
  public void delete(Path root, Collection<String> names) throws IOException {
    connection.call(nameNode -> nameNode.delete(snapshotsRequest(root, names)));
  }

  /** The bytes, before replication, that {@link #delete} would free. Changes nothing. */
  public long reclaimableBytes(Path root, Collection<String> names) throws IOException {
    return connection
        .call(nameNode -> nameNode.reclaimable(snapshotsRequest(root, names)))
        .getBytes();
  }

  /** Lists what {@link #startRollback} would change, or refuses as it would. Changes nothing. */
  public RemoteIterator<Change> previewRollback(Path root, String name, RollbackOption... options)
      throws IOException {
    PreviewRollbackRequest.Builder request =
        PreviewRollbackRequest.newBuilder()
            .setPath(toAbsolutePath(root))
            .setName(name)
            .setForce(List.of(options).contains(RollbackOption.FORCE));
    return new PageIterator<>(
        connection,
        (nameNode, cursor) ->
            SnapshotPBHelper.decodeChanges(
                nameNode.previewRollback(request.setCursor(cursor).build())));
  }

  /**
   * Takes a snapshot of the present state, then starts to restore the named one. Later snapshots
   * survive. For the superuser only.
   */
  public RollbackJob startRollback(Path root, String name, RollbackOption... options)
      throws IOException {
    StartRollbackRequest.Builder request =
        StartRollbackRequest.newBuilder()
            .setName(name)
            .setBackup(!List.of(options).contains(RollbackOption.NO_BACKUP))
            .setForce(List.of(options).contains(RollbackOption.FORCE));
    StartRollbackResponse started =
        connection.call(
            nameNode -> nameNode.startRollback(request.setPath(toAbsolutePath(root)).build()));
    return new RollbackJob(connection, SnapshotPBHelper.decodeRollback(started));
  }

  /**
   * Starts a writable copy of a snapshot that shares its blocks, and appears whole or not at all.
   */
  public Job startClone(Path root, String name, Path destination) throws IOException {
    StartCloneRequest.Builder request = StartCloneRequest.newBuilder().setName(name);
    StartResponse started =
        connection.call(
            nameNode ->
                nameNode.startClone(
                    request
                        .setPath(toAbsolutePath(root))
                        .setDestination(toAbsolutePath(destination))
                        .build()));
    return job(started.getJobId());
  }

  /** Keeps everybody from deleting a snapshot until the tag is released. */
  public void hold(Path root, String name, String tag) throws IOException {
    connection.call(nameNode -> nameNode.hold(holdRequest(root, name, tag)));
  }

  /** Removes one hold. */
  public void release(Path root, String name, String tag) throws IOException {
    connection.call(nameNode -> nameNode.release(holdRequest(root, name, tag)));
  }

  /**
   * Schedules one snapshot per period, replacing any earlier schedule of the root.
   *
   * @param keep how many of its own snapshots the schedule keeps; it deletes no others
   */
  public void setSchedule(Path root, Duration period, int keep) throws IOException {
    SetScheduleRequest.Builder request =
        SetScheduleRequest.newBuilder()
            .setSchedule(SnapshotPBHelper.encodeSchedule(new ScheduleRecord(period, keep)));
    connection.call(
        nameNode -> nameNode.setSchedule(request.setPath(toAbsolutePath(root)).build()));
  }

  /** Ends a schedule, if there is one. The snapshots that it took stay. */
  public void clearSchedule(Path root) throws IOException {
    ClearScheduleRequest.Builder request = ClearScheduleRequest.newBuilder();
    connection.call(
        nameNode -> nameNode.clearSchedule(request.setPath(toAbsolutePath(root)).build()));
  }

  /** Lists the jobs that the user may see. */
  public RemoteIterator<JobStatus> jobs() throws IOException {
    return new PageIterator<>(
        connection,
        (nameNode, cursor) ->
            SnapshotPBHelper.decodeJobs(
                nameNode.jobs(JobsRequest.newBuilder().setCursor(cursor).build())));
  }

  /**
   * Returns a handle on a job, which another process may have started. The id is not checked until
   * a method of the handle is called.
   */
  public Job job(long id) {
    return new Job(connection, id);
  }

  /**
   * Checks the invariants of a quiet file system, and waits for the findings. Problems that the
   * check finds are returned, not thrown.
   *
   * @param progress as for {@link Job#await(Consumer)}
   */
  public Verification verify(Consumer<? super JobStatus> progress) throws IOException {
    StartVerifyRequest request = StartVerifyRequest.getDefaultInstance();
    Job job = job(connection.call(nameNode -> nameNode.startVerify(request)).getJobId());
    return job.await(progress)
        .verification()
        .orElseThrow(() -> new IOException("Verify job " + job.id() + " ended without findings"));
  }

  /** Disconnects. Jobs go on, but their handles and all iterators stop working. */
  @Override
  public void close() throws IOException {
    connection.close();
    if (ownsFileSystem) {
      fs.close();
    }
  }

  private SnapshotsRequest snapshotsRequest(Path root, Collection<String> names) {
    return SnapshotsRequest.newBuilder().setPath(toAbsolutePath(root)).addAllNames(names).build();
  }

  private HoldRequest holdRequest(Path root, String name, String tag) {
    return HoldRequest.newBuilder().setPath(toAbsolutePath(root)).setName(name).setTag(tag).build();
  }

  private String toAbsolutePath(Path path) {
    return fs.makeQualified(path).toUri().getPath();
  }
}
