package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.files.rows.CaptureState;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.snapshot.CopyPosition;
import dev.varve.namenode.snapshot.SubtreeCopier;
import dev.varve.namenode.snapshot.rows.CloneState;
import dev.varve.namenode.snapshot.rows.CopyTask;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.snapshot.rows.RollbackPhase;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.undolog.ContainingSnapshots;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.verify.ExpectedRows.Count;
import java.io.IOException;
import java.util.OptionalLong;

/** The {@link UnfinishedJob} of each kind of job that works on snapshots. */
final class UnfinishedSnapshotJobs {
  private UnfinishedSnapshotJobs() {}

  static final class Capture extends UnfinishedJob {
    private final long root;

    Capture(JobRow row) throws IOException {
      super(row);
      root = CaptureState.parseFrom(row.getState()).getRoot();
    }

    @Override
    boolean freezes(long inode) {
      return inode == root;
    }
  }

  static final class Clone extends UnfinishedJob {
    private final CloneState state;

    Clone(JobRow row) throws IOException {
      super(row);
      state = CloneState.parseFrom(row.getState());
    }

    @Override
    void check(CheckContext context) throws IOException {
      requireDetachedTree(context);
      Snapshot snapshot =
          context.read(
              SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(state.getRoot(), state.getSnapshot()));
      context.require(
          snapshot != null && snapshot.getJobsList().contains(id()),
          "Job %d copies snapshot %d, which is missing or not pinned for it",
          id(),
          state.getSnapshot());
    }

    @Override
    long detachedTree() {
      return state.getStaging();
    }

    @Override
    boolean deletesTree() {
      return state.getCancelled() || !state.getRefusalClass().isEmpty();
    }

    @Override
    boolean pins(long snapshot) {
      return snapshot == state.getSnapshot();
    }

    @Override
    boolean mayHaveCopyTasks() {
      return !state.getCopied();
    }

    @Override
    ExpectedRows expectedRows(Inode inode, CheckContext context) throws IOException {
      return deletesTree() ? ExpectedRows.ofDeleted(inode) : copiedRows(this, inode, context);
    }
  }

  /**
   * A rollback, including the work of its {@code undo} jobs. A cancelled rollback either restores
   * its backup snapshot or, if it had changed nothing, has released everything and names no
   * snapshot.
   */
  static final class Rollback extends UnfinishedJob {
    private final RollbackState state;

    Rollback(JobRow row) throws IOException {
      super(row);
      state = RollbackState.parseFrom(row.getState()).toBuilder().clearDoomed().build();
    }

    @Override
    void check(CheckContext context) throws IOException {
      if (wasCancelledBeforeChanges()) {
        return;
      }
      requireDetachedTree(context);
      requireFrozen(context, state.getRoot());
      context.require(
          context.exists(
              SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(state.getRoot(), state.getSnapshot())),
          "Job %d restores snapshot %d, which is missing",
          id(),
          state.getSnapshot());
    }

    @Override
    long detachedTree() {
      return state.getParking();
    }

    @Override
    long rollbackRoot() {
      return wasCancelledBeforeChanges() ? 0 : state.getRoot();
    }

    @Override
    boolean freezes(long inode) {
      return inode == rollbackRoot() || inode == state.getParking();
    }

    @Override
    long restoredSnapshot() {
      return state.getSnapshot();
    }

    @Override
    boolean mayHaveCopyTasks() {
      return state.getPhase() == RollbackPhase.RESTORE
          || state.getPhase() == RollbackPhase.COPY
          || state.getPhase() == RollbackPhase.ABANDON_COPIES;
    }

    /**
     * A directory entry and the rows that it counts are restored in separate steps, so they may
     * disagree.
     */
    @Override
    ExpectedRows expectedRows(Inode inode, CheckContext context) throws IOException {
      if (state.getCancelled() && !isInBackup(inode, context)) {
        return ExpectedRows.ofDeleted(inode);
      }
      ExpectedRows expected = copiedRows(this, inode, context);
      for (PerInodeTable<?> table : PerInodeTable.all()) {
        if (isBeingRestored(inode, table.table(), context)) {
          expected = expected.withCount(table, Count.UNKNOWN);
        }
      }
      return expected;
    }

    /** Whether the rollback was cancelled before it had changed anything. */
    private boolean wasCancelledBeforeChanges() {
      return state.getSnapshot() == 0;
    }

    private boolean isInBackup(Inode inode, CheckContext context) throws IOException {
      return context
          .readAsClient(
              inode.getId(),
              reader -> {
                ResolvedInode node = reader.findById(inode.getId());
                return node != null
                    && ContainingSnapshots.contains(
                        node.containingSnapshots().rangesOf(state.getRoot()), state.getSnapshot());
              })
          .orElse(true);
    }

    private boolean isBeingRestored(Inode inode, Table<?> table, CheckContext context)
        throws IOException {
      // The snapshot root's own directory entry is restored last.
      boolean isRoot = inode.getId() == state.getRoot();
      boolean mayDiffer =
          switch (state.getPhase()) {
            case AWAIT_DELETIONS, DISCARD_SNAPSHOTS, REVOKE_LEASES -> false;
            case ABANDON_COPIES, CLEAR -> state.getCancelled();
            case RESURRECT, RESTORE, UNRECOGNIZED -> true;
            case COPY, FINISH -> isRoot;
          };
      // A cancelled rollback no longer knows which snapshot it had begun to restore.
      long since = state.getCancelled() ? 0 : state.getSnapshot();
      return mayDiffer
          && context.anyMatch(
              UndoLog.RECORDS,
              Key.of(inode.getId()).add(state.getRoot()).add(table.id()),
              row -> UndoLog.decode(row).change().tag() >= since);
    }
  }

  /**
   * A reclaim job accounts for the undo records that its deleted snapshot tagged or claimed, until
   * it has processed them.
   */
  static final class Reclaim extends UnfinishedJob {
    private final ReclaimState state;

    Reclaim(JobRow row) throws IOException {
      super(row);
      state = ReclaimState.parseFrom(row.getState());
    }

    long root() {
      return state.getRoot();
    }

    long snapshot() {
      return state.getSnapshot();
    }

    @Override
    void check(CheckContext context) throws IOException {
      context.require(
          !context.exists(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root(), snapshot())),
          "Job %d reclaims snapshot %d, which still exists",
          id(),
          snapshot());
    }

    /** Whether the job has yet to reach an undo record that is tagged with its snapshot. */
    boolean hasYetToReach(RowChange change) {
      Key indexed = UndoLog.indexKey(root(), change);
      long partition = Math.floorMod(indexed.partition(), UndoLog.PARTITIONS);
      if (partition != state.getStripe()) {
        return partition > state.getStripe();
      }
      RowChange after = RowChange.fromBytes(state.getAfter());
      return after == null || indexed.compareTo(UndoLog.indexKey(root(), after)) > 0;
    }
  }

  /** An unfinished copy has exactly the rows that its copy task has copied so far. */
  private static ExpectedRows copiedRows(UnfinishedJob job, Inode inode, CheckContext context)
      throws IOException {
    ExpectedRows expected = ExpectedRows.of(inode);
    CopyTask task =
        job.mayHaveCopyTasks() && PerInodeTable.totalRowCount(inode) > 0
            ? context.read(SubtreeCopier.TASKS, Key.of(job.id()).add(inode.getId()))
            : null;
    if (task == null) {
      return expected;
    }
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      expected = expected.withCount(table, Count.exactly(CopyPosition.rowsCopied(task, table)));
    }
    return task.getExtentsDone() < inode.getExtentCount()
        ? expected.withLength(OptionalLong.empty())
        : expected;
  }
}
