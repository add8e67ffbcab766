package dev.varve.namenode.ops;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.StartedRollback;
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
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Varve's own snapshot calls. */
public final class SnapshotAdministration implements SnapshotProtocol {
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
  public String create(String path, @Nullable String name) throws IOException {
    return stock.create(path, name, true);
  }

  @Override
  public void rename(String path, String oldName, String newName) throws IOException {
    stock.renameSnapshot(path, oldName, newName);
  }

  @Override
  public void delete(String path, List<String> names) throws IOException {
    stock.delete(path, names);
  }

  @Override
  public StartedRollback startRollback(String path, String name, boolean backup, boolean force)
      throws IOException {
    Call call = new Call("rollback", "roll back", path, Roots.pathOf(path, name));
    OpenFileCapture capture = operations.newOpenFileCapture();
    return operations.once(
        call,
        Answer.STARTED_ROLLBACK,
        namespace -> {
          namespace.permissions().checkSuperuser("rollback");
          Node root = Roots.lock(namespace, path);
          return capture.take(
              namespace, root, () -> rollbacks.start(namespace, root, name, backup, force));
        });
  }

  @Override
  public long startClone(String path, String name, String destination) throws IOException {
    NewEntries.checkLength(destination);
    return operations.once(
        Call.of("clone", Roots.pathOf(path, name)).to(destination),
        Answer.NUMBER,
        namespace -> clones.start(namespace, path, name, destination));
  }

  @Override
  public JobStatus job(long id) throws IOException {
    return jobs.job(id);
  }

  @Override
  public Page<JobStatus> jobs(byte[] cursor) throws IOException {
    return jobs.jobs(cursor);
  }

  @Override
  public JobStatus cancel(long job) throws IOException {
    return jobs.cancel(job);
  }

  @Override
  public Page<SnapshotInfo> list(@Nullable String path, byte[] cursor) throws IOException {
    return space.list(path, cursor);
  }

  @Override
  public Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException {
    return space.unconfirmedFiles(path, name);
  }

  @Override
  public long reclaimable(String path, List<String> names) throws IOException {
    return space.reclaimable(path, names);
  }

  @Override
  public Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException {
    return diffs.diff(path, from, to, cursor);
  }

  @Override
  public Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException {
    return diffs.previewRollback(path, name, force, cursor);
  }

  @Override
  public void hold(String path, String name, String tag) throws IOException {
    operations.once(
        Call.of("holdSnapshot", "hold snapshot", Roots.pathOf(path, name)),
        namespace -> Holds.place(namespace, Roots.lockOwn(namespace, path), name, tag));
  }

  @Override
  public void release(String path, String name, String tag) throws IOException {
    operations.once(
        Call.of("releaseSnapshot", "release snapshot", Roots.pathOf(path, name)),
        namespace -> Holds.release(namespace, Roots.lockOwn(namespace, path), name, tag));
  }

  @Override
  public void setSchedule(String path, Duration period, int keep) throws IOException {
    operations.once(
        Call.of("setSnapshotSchedule", "schedule snapshots of", path),
        namespace -> schedules.set(namespace, Roots.lockAndAllow(namespace, path), period, keep));
  }

  @Override
  public void clearSchedule(String path) throws IOException {
    operations.once(
        Call.of("clearSnapshotSchedule", "end the schedule of", path),
        namespace -> Schedules.clear(namespace, Roots.lockOwn(namespace, path)));
  }

  @Override
  public long startVerify() throws IOException {
    return operations.once(
        Call.of("verify", "/").allowedInSafeMode(),
        Answer.NUMBER,
        namespace -> {
          namespace.permissions().checkSuperuser("verify");
          return verifier.start(namespace);
        });
  }
}
