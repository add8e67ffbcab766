package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.quota.QuotaTracker;
import dev.varve.namenode.snapshot.rows.RollbackPhase;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.snapshot.rows.UndoState;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.fs.permission.FsPermission;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Starts and runs the {@code rollback} job, which returns a snapshot root to its state in a
 * snapshot. The root is frozen meanwhile, so writers wait, and readers are served from the
 * snapshot. {@link RollbackPhase} lists the phases.
 *
 * <p>The undo log names every row that has changed since the snapshot, so the work follows the
 * changes and not the size of the tree. The old rows are put back by ordinary writes, which get
 * undo records of their own. Later snapshots therefore stay intact. One of those is the optional
 * <em>backup</em>, taken as the rollback starts.
 *
 * <p>Inodes that are in the way are moved to a detached <em>parking directory</em>. Those that the
 * snapshot has under another name are moved back from there, and the rest are deleted with it at
 * the end. Nothing outside the root changes: an inode that has moved out stays where it is, and
 * comes back as a copy that shares its blocks.
 */
public final class RollbackWorker implements Worker<RollbackState> {
  private static final Logger LOG = LoggerFactory.getLogger(RollbackWorker.class);
  private static final JobKind<RollbackState> KIND =
      new JobKind<>("rollback", RollbackState.parser());

  private final JobLauncher jobs;
  private final SnapshotManager snapshotManager;
  private final OpenFileManager openFileManager;
  private final InodeDeleter inodeDeleter;
  private final RollbackPurger purger;

  public RollbackWorker(
      JobLauncher jobs,
      SnapshotManager snapshotManager,
      OpenFileManager openFileManager,
      InodeDeleter inodeDeleter) {
    this.jobs = jobs;
    this.snapshotManager = snapshotManager;
    this.openFileManager = openFileManager;
    this.inodeDeleter = inodeDeleter;
    this.purger = new RollbackPurger(inodeDeleter);
  }

  /**
   * Starts the rollback of a locked snapshot root.
   *
   * @param backup whether to take a snapshot of the present first
   * @param force whether the snapshots of nested snapshot roots that will be removed may be deleted
   */
  public StartedRollback start(
      NamespaceWriter namespace, ResolvedInode root, String name, boolean backup, boolean force)
      throws IOException {
    Snapshot snapshot = SnapshotManager.getByName(namespace.reader(), root, name);
    SubtreeFreezer.awaitNoneBeneath(namespace.reader(), root);
    List<ResolvedInode> rootsToRemove =
        NestedRootCheck.rootsToRemove(namespace.reader(), root, snapshot, force);
    ResolvedInode parking =
        namespace.create(
            null,
            "",
            namespace
                .newChildWithoutAcl(root, InodeType.DIRECTORY, new FsPermission((short) 0700))
                .setModificationTime(namespace.now()));
    QuotaTracker.of(namespace).chargeAsChildOf(parking, root);
    RollbackState state =
        RollbackState.newBuilder()
            .setRoot(root.id())
            .setSnapshot(snapshot.getId())
            .setUntil(SnapshotManager.nextId(namespace.tx()))
            .setParking(parking.id())
            .addAllDoomed(Lists.transform(rootsToRemove, ResolvedInode::id))
            .build();
    Optional<String> backupName = Optional.empty();
    if (backup) {
      backupName =
          Optional.of(
              snapshotManager
                  .take(
                      namespace,
                      root,
                      SnapshotManager.generateName(namespace, root, "before-rollback-"))
                  .getName());
    }
    long job = jobs.startForCaller(namespace, root.path(), KIND, state);
    SubtreeFreezer.freeze(namespace, root, job);
    serveReadsFrom(namespace, root, snapshot);
    namespace.updateLive(parking, live -> live.setFrozenBy(job).setRestoring(snapshot.getId()));
    return new StartedRollback(job, backupName);
  }

  @Override
  public JobKind<RollbackState> kind() {
    return KIND;
  }

  @Override
  public Progress<RollbackState> step(Step step, RollbackState state) throws IOException {
    if (state.getSnapshot() == 0) {
      return Progress.cancelled(state);
    }
    Progress<RollbackState> progress =
        switch (state.getPhase()) {
          case AWAIT_DELETIONS -> purgeDeletedInodes(step, state);
          case DISCARD_SNAPSHOTS -> deleteNestedSnapshots(step, state);
          case REVOKE_LEASES -> revokeLeases(step, state);
          case CLEAR, RESURRECT, RESTORE -> runUndoJobs(step, state);
          case COPY -> continueCopies(step, state);
          case FINISH -> finish(step, state);
          case ABANDON_COPIES -> abandonCopies(step, state);
          case UNRECOGNIZED -> throw new StoreException("A newer NameNode began this rollback");
        };
    return RollbackProgress.of(progress);
  }

  @Override
  public boolean holdsTreeFrozen(RollbackState state) {
    return true; // Even after a cancellation has thawed the root, writers wait for the job to end.
  }

  /**
   * Leaves the tree as it was when the rollback began. A rollback that has changed nothing yet just
   * thaws the root. Any other becomes a rollback to its backup snapshot. That works because its own
   * writes have undo records like any others, and the inodes that it has removed are still in the
   * parking directory.
   *
   * @throws NotCancellableException if it has changed something and has no backup
   */
  @Override
  public RollbackState cancel(Step step, RollbackState state) throws IOException {
    for (long part : state.getPartsList()) {
      jobs.cancelChild(step, new UndoWorker(), part);
    }
    ResolvedInode root = lock(step, state.getRoot(), LockMode.EXCLUSIVE);
    // The backup, if there is one, got the id that was next when the rollback began.
    Snapshot backup = step.reader().catalog().byId(root.id(), state.getUntil());
    // Revoking a lease drops the bytes that the writer has not reported. Taking a backup records
    // the flushed lengths, so that phase counts as a change only if there is no backup.
    int firstChange =
        backup == null ? RollbackPhase.REVOKE_LEASES_VALUE : RollbackPhase.CLEAR_VALUE;
    RollbackState.Builder next = RollbackState.newBuilder().setRoot(root.id()).setCancelled(true);
    if (state.getPhaseValue() < firstChange) {
      thawAndCleanUp(step, root, state);
      return next.build();
    }
    if (backup == null) {
      throw new NotCancellableException(
          "it has begun to change %s, and was started without a backup to return to"
              .formatted(root.path()));
    }
    serveReadsFrom(step.namespace(), root, backup);
    ResolvedInode parking = requireNonNull(step.reader().findById(state.getParking()));
    step.namespace().updateLive(parking, live -> live.setRestoring(backup.getId()));
    return next.setSnapshot(backup.getId())
        .setUntil(backup.getId() + 1)
        .setParking(state.getParking())
        .setPhase(RollbackPhase.ABANDON_COPIES)
        .build();
  }

  /** Makes readers see the snapshot in place of the live tree, and restarts reads under way. */
  private static void serveReadsFrom(
      NamespaceWriter namespace, ResolvedInode root, Snapshot snapshot) throws StoreException {
    namespace.updateLive(
        root, live -> live.setRestoring(snapshot.getId()).setRollbacks(live.getRollbacks() + 1));
  }

  private static Progress<RollbackState> abandonCopies(Step step, RollbackState state)
      throws StoreException {
    return Progress.more(
        SubtreeCopier.deleteTasks(step)
            ? state.toBuilder().setPhase(RollbackPhase.CLEAR).build()
            : state);
  }

  private Progress<RollbackState> purgeDeletedInodes(Step step, RollbackState state)
      throws IOException {
    Progress<RollbackState> progress = purger.step(step, state);
    return RollbackPurger.isFinished(progress.state().getDeletions())
        ? nextPhase(state.toBuilder().clearDeletions().build())
        : progress;
  }

  private Progress<RollbackState> deleteNestedSnapshots(Step step, RollbackState state)
      throws IOException {
    if (state.getCursor() == state.getDoomedCount()) {
      return nextPhase(state);
    }
    ResolvedInode root = lock(step, state.getDoomed((int) state.getCursor()), LockMode.EXCLUSIVE);
    snapshotManager.delete(
        step.namespace(),
        root,
        step.reader().catalog().listBefore(root.id(), Long.MAX_VALUE, step.size()));
    return withCursor(
        state, state.getCursor() + (root.liveState().getSnapshotCount() == 0 ? 1 : 0));
  }

  /**
   * Revokes the leases of all open files beneath the root. Even a file that looks unchanged may
   * hold bytes that its writer has not reported.
   */
  private Progress<RollbackState> revokeLeases(Step step, RollbackState state) throws IOException {
    ResolvedInode root = lock(step, state.getRoot(), LockMode.EXCLUSIVE);
    OptionalLong cursor =
        openFileManager.revokeLeasesWithin(step.namespace(), root, state.getCursor(), step.size());
    return cursor.isEmpty() ? nextPhase(state) : withCursor(state, cursor.getAsLong());
  }

  /**
   * Starts an {@code undo} job for each partition of the undo log that has changes to undo, and
   * goes to the next phase once all have ended.
   */
  private Progress<RollbackState> runUndoJobs(Step step, RollbackState state) throws IOException {
    RollbackState.Builder next = state.toBuilder().clearParts();
    if (state.getPartsCount() == 0) {
      UndoLog log = new UndoLog(step.tx(), state.getRoot());
      for (int partition = 0; partition < UndoLog.PARTITIONS; partition++) {
        if (!log.changes(partition, state.getSnapshot(), state.getUntil(), null, 1).isEmpty()) {
          UndoState part =
              UndoState.newBuilder()
                  .setRollback(state.toBuilder().clearDoomed())
                  .setStripe(partition)
                  .build();
          next.addParts(jobs.startChild(step, UndoWorker.KIND, part));
        }
      }
    }
    for (long part : state.getPartsList()) {
      if (JobTables.isRunning(step.tx(), part)) {
        next.addParts(part);
      }
    }
    return next.getPartsCount() == 0 ? nextPhase(state) : Progress.waiting(next.build());
  }

  private static Progress<RollbackState> continueCopies(Step step, RollbackState state)
      throws IOException {
    lock(step, state.getRoot(), LockMode.SHARED);
    OptionalLong cursor =
        SubtreeCopier.preservingAttributes(
                step, step.reader().viewOf(state.getRoot(), state.getSnapshot()))
            .continueCopy(state.getCursor());
    return cursor.isEmpty() ? nextPhase(state) : withCursor(state, cursor.getAsLong());
  }

  private Progress<RollbackState> finish(Step step, RollbackState state) throws IOException {
    ResolvedInode root = lock(step, state.getRoot(), LockMode.EXCLUSIVE);
    Snapshot snapshot =
        requireNonNull(step.reader().catalog().byId(root.id(), state.getSnapshot()));
    step.namespace().restoreAttributes(root, snapshot.getRoot());
    thawAndCleanUp(step, root, state);
    return state.getCancelled() ? Progress.cancelled(state) : Progress.finished(state);
  }

  /**
   * Thaws the locked root and deletes the parking directory. If that still holds snapshot roots,
   * which cannot be deleted, it is moved beneath the root instead.
   */
  private void thawAndCleanUp(Step step, ResolvedInode root, RollbackState state)
      throws IOException {
    NamespaceWriter namespace = step.namespace();
    ResolvedInode parking = requireNonNull(step.reader().findById(state.getParking()));
    SubtreeFreezer.thaw(namespace, root);
    namespace.updateLive(parking, live -> live.clearFrozenBy().clearRestoring());
    if (namespace.snapshotRootsWithin(parking) == 0) {
      inodeDeleter.delete(namespace, parking, state.getCancelled());
    } else {
      // Another rollback brought back a deleted ancestor of a nested snapshot root first. This
      // rollback made a copy instead, so the nested root is still parked.
      namespace.move(parking, root, "rescued-by-rollback-" + step.job());
      LOG.warn(
          "Rollback {} kept directories that have snapshots in {}", step.job(), parking.path());
    }
  }

  static ResolvedInode lock(Step step, long inode, LockMode mode) throws IOException {
    return requireNonNull(
        step.namespace().lock().inode(inode, mode), "an inode with snapshots is gone");
  }

  private static Progress<RollbackState> withCursor(RollbackState state, long cursor) {
    return Progress.more(state.toBuilder().setCursor(cursor).build());
  }

  private static Progress<RollbackState> nextPhase(RollbackState state) {
    return Progress.more(
        state.toBuilder()
            .setPhaseValue(state.getPhaseValue() + 1)
            .clearCursor()
            .clearParts()
            .build());
  }
}
