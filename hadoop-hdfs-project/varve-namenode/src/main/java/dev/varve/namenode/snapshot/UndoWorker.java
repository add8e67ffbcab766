package dev.varve.namenode.snapshot;

import dev.varve.dal.LockMode;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.snapshot.rows.UndoState;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.List;

/**
 * The {@code undo} job, which runs one phase of a rollback over one partition of the undo log's
 * index. The jobs of all partitions run in parallel under a shared lock on the snapshot root. That
 * is safe because, within a phase, only one undo record leads to a change of any given row.
 */
public final class UndoWorker implements Worker<UndoState> {
  static final JobKind<UndoState> KIND = new JobKind<>("undo", UndoState.parser());

  @Override
  public JobKind<UndoState> kind() {
    return KIND;
  }

  @Override
  public Progress<UndoState> step(Step step, UndoState state) throws IOException {
    if (state.getCancelled()) {
      return Progress.cancelled(state);
    }
    RollbackState rollback = state.getRollback();
    RollbackWorker.lock(step, rollback.getRoot(), LockMode.SHARED);
    UndoLog log = new UndoLog(step.tx(), rollback.getRoot());
    List<RowChange> changes =
        log.changes(
            state.getStripe(),
            rollback.getSnapshot(),
            rollback.getUntil(),
            RowChange.fromBytes(state.getAfter()),
            step.size());
    UndoApplier undoApplier = new UndoApplier(step, rollback);
    switch (rollback.getPhase()) {
      case CLEAR -> undoApplier.parkMisplacedInodes(changes);
      case RESURRECT -> undoApplier.recreateDeletedInodes(changes);
      default -> undoApplier.restore(changes);
    }
    return changes.size() < step.size()
        ? Progress.finished(state)
        : Progress.more(
            state.toBuilder().setAfter(changes.get(changes.size() - 1).toBytes()).build());
  }

  /**
   * Only the parent rollback cancels this job, and that rollback also undoes what the job has done.
   */
  @Override
  public UndoState cancel(Step step, UndoState state) {
    return state.toBuilder().setCancelled(true).build();
  }
}
