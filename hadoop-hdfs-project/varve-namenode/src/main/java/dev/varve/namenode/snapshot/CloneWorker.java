package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.StoreException;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.PathLocker;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.QuotaPrecheck;
import dev.varve.namenode.quota.QuotaTracker;
import dev.varve.namenode.snapshot.rows.CloneState;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.jspecify.annotations.Nullable;

/**
 * Starts and runs the {@code clone} job, which makes a writable copy of a snapshot that shares its
 * blocks. The copy is built as a detached tree, and moved to its destination once it is complete.
 * The snapshot's row lists the job meanwhile, which keeps the snapshot from being deleted.
 */
public final class CloneWorker implements Worker<CloneState> {
  private static final JobKind<CloneState> KIND = new JobKind<>("clone", CloneState.parser());
  private static final int MAX_CLONES_PER_SNAPSHOT = 1_000;
  private static final RequiredAccess TO_COPY =
      RequiredAccess.TRAVERSE.andDirectories(FsAction.READ_EXECUTE).andFiles(FsAction.READ);

  private final JobLauncher jobs;
  private final InodeDeleter inodeDeleter;

  public CloneWorker(JobLauncher jobs, InodeDeleter inodeDeleter) {
    this.jobs = jobs;
    this.inodeDeleter = inodeDeleter;
  }

  /** Checks the request, starts the job and returns its id. */
  public long start(NamespaceWriter namespace, String path, String name, String destination)
      throws IOException {
    List<InodesInPath> paths =
        namespace
            .lock()
            .paths(
                List.of(
                    new PathLocker.PathRequest(path, ResolveMode.FOLLOW_LINK),
                    new PathLocker.PathRequest(destination, ResolveMode.CREATE_NO_FOLLOW_LINK)));
    ResolvedInode root = paths.get(0).existingInode();
    Caller caller = namespace.caller();
    namespace.permissions().check(root, RequiredAccess.onInode(readAccessFor(root)));
    Snapshot snapshot = SnapshotManager.getByName(namespace.reader(), root, name);
    ResolvedInode source = namespace.reader().inSnapshot(root, snapshot);
    namespace.permissions().checkAllButSubtree(source, TO_COPY.andInode(readAccessFor(source)));
    ResolvedInode parent = checkDestination(namespace, paths.get(1));
    if (snapshot.getJobsCount() >= MAX_CLONES_PER_SNAPSHOT) {
      throw new SnapshotException(
          "%s is being cloned %d times already".formatted(source.path(), MAX_CLONES_PER_SNAPSHOT));
    }
    CloneState state =
        CloneState.newBuilder()
            .setRoot(root.id())
            .setSnapshot(snapshot.getId())
            .setSource(source.path())
            .setDestination(paths.get(1).path().toString())
            .setUser(caller.user())
            .setChecked(caller.isPermissionChecked())
            .addAllGroups(caller.isPermissionChecked() ? caller.groups().get() : Set.of())
            .setFallbackGroup(parent.inode().getGroup())
            .build();
    long job = jobs.startForCaller(namespace, state.getDestination(), KIND, state);
    SnapshotManager.update(namespace.tx(), root.id(), snapshot.getId(), row -> row.addJobs(job));
    if (!caller.isSuperuser()) {
      CloneLimiter.acquire(namespace.tx(), caller.user(), job);
    }
    return job;
  }

  @Override
  public JobKind<CloneState> kind() {
    return KIND;
  }

  @Override
  public ChangeOrigin origin(CloneState state) {
    Set<String> groups = Set.copyOf(state.getGroupsList());
    return ChangeOrigin.client(
        new Caller(state.getUser(), () -> groups, "", !state.getChecked(), state.getChecked()));
  }

  @Override
  public Progress<CloneState> step(Step step, CloneState state) throws IOException {
    if (state.getCancelled() || !state.getRefusalClass().isEmpty()) {
      return abort(step, state);
    }
    if (state.getCopied()) {
      moveIntoPlace(step, state);
      return Progress.finished(state);
    }
    if (state.getStaging() != 0) {
      verifyQuota(step.reader(), state);
    }
    SubtreeCopier copier =
        new SubtreeCopier(
            step,
            step.reader().viewOf(state.getRoot(), state.getSnapshot()),
            (source, parent, name) -> copyAttributes(step.reader(), state, source, parent, name));
    CloneState.Builder next = state.toBuilder();
    if (state.getStaging() == 0) {
      Snapshot snapshot =
          requireNonNull(step.reader().catalog().byId(state.getRoot(), state.getSnapshot()));
      ResolvedInode staging = copier.copyInode(snapshot.getRoot(), null, "");
      QuotaTracker.of(step.namespace()).ensureCounter(staging);
      next.setStaging(staging.id());
    }
    OptionalLong cursor = copier.continueCopy(state.getCopyCursor());
    next.setCopyCursor(cursor.orElse(0)).setCopied(cursor.isEmpty());
    return Progress.more(next.build()).withPhase("copying").plusDone(copier.inodesCopied());
  }

  @Override
  public Progress<CloneState> refused(Step step, CloneState state, IOException refusal) {
    return Progress.more(
        state.toBuilder()
            .setRefusalClass(refusal.getClass().getName())
            .setRefusalMessage(String.valueOf(refusal.getMessage()))
            .build());
  }

  @Override
  public CloneState cancel(Step step, CloneState state) {
    return state.toBuilder().setCancelled(true).build();
  }

  /** Fails the clone as soon as what it has copied so far exceeds a quota at the destination. */
  private static void verifyQuota(NamespaceReader reader, CloneState state) throws IOException {
    ResolvedInode directory =
        reader.resolve(state.getDestination(), ResolveMode.CREATE_NO_FOLLOW_LINK).ancestor();
    // Skip this while the destination is being rolled back: its limits are then read from a
    // snapshot, and its counters are still changing.
    if (directory != null && directory.view().equals(reader.live())) {
      QuotaPrecheck.verifyFits(
          reader, requireNonNull(reader.findById(state.getStaging())), directory);
    }
  }

  /** Deletes the partial copy of a clone that has failed or was cancelled, and ends the job. */
  private Progress<CloneState> abort(Step step, CloneState state) throws IOException {
    if (!SubtreeCopier.deleteTasks(step)) {
      return Progress.more(state);
    }
    unregisterJob(step, state);
    if (state.getStaging() != 0) {
      inodeDeleter.delete(
          step.namespace(), requireNonNull(step.reader().findById(state.getStaging())));
    }
    return state.getCancelled()
        ? Progress.cancelled(state)
        : Progress.failed(state, state.getRefusalClass(), state.getRefusalMessage());
  }

  private void moveIntoPlace(Step step, CloneState state) throws IOException {
    NamespaceWriter namespace = step.namespace();
    InodesInPath destination =
        namespace.lock().path(state.getDestination(), ResolveMode.CREATE_NO_FOLLOW_LINK);
    ResolvedInode parent = checkDestination(namespace, destination);
    unregisterJob(step, state);
    namespace.prepareNewChild(parent, destination.path().name());
    namespace.move(
        requireNonNull(step.reader().findById(state.getStaging())),
        parent,
        destination.path().name());
  }

  /** Removes the job from the rows of its user and of its snapshot. */
  private static void unregisterJob(Step step, CloneState state) throws StoreException {
    CloneLimiter.release(step.tx(), state.getUser(), step.job());
    SnapshotManager.update(
        step.tx(),
        state.getRoot(),
        state.getSnapshot(),
        row -> {
          List<Long> others = row.getJobsList().stream().filter(job -> job != step.job()).toList();
          return row.clearJobs().addAllJobs(others);
        });
  }

  private static ResolvedInode checkDestination(NamespaceWriter namespace, InodesInPath destination)
      throws IOException {
    namespace.permissions().check(destination, RequiredAccess.onAncestor(FsAction.WRITE));
    if (destination.lastInode() != null) {
      throw new FileAlreadyExistsException(
          "Clone destination " + destination.path() + " already exists");
    }
    ResolvedInode parent = destination.existingParent();
    namespace.limits().checkChildName(parent, destination.path().name());
    return parent;
  }

  /**
   * Makes the inode of a copy, if the caller may read its source. As with {@code cp}, the copy
   * belongs to the caller. A superuser's clone keeps the owners.
   */
  private static Inode.Builder copyAttributes(
      NamespaceReader reader,
      CloneState state,
      Inode source,
      @Nullable ResolvedInode parent,
      String name)
      throws IOException {
    reader.permissions().checkInSubtree(source, () -> sourcePath(state, parent, name), TO_COPY);
    Caller caller = reader.caller();
    if (!caller.isPermissionChecked()) {
      return source.toBuilder();
    }
    return source.toBuilder()
        .setOwner(caller.user())
        .setGroup(
            caller.isMemberOf(source.getGroup()) ? source.getGroup() : state.getFallbackGroup());
  }

  /** The path in the snapshot of the inode whose copy gets this parent and name. */
  private static String sourcePath(CloneState state, @Nullable ResolvedInode parent, String name) {
    if (parent == null) {
      return state.getSource();
    }
    return state.getSource() + (parent.parent() == null ? "" : parent.path()) + "/" + name;
  }

  private static FsAction readAccessFor(ResolvedInode inode) {
    return inode.isDirectory() ? FsAction.READ_EXECUTE : FsAction.READ;
  }
}
