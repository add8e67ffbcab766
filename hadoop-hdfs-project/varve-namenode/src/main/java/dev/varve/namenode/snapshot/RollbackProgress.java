package dev.varve.namenode.snapshot;

import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.snapshot.rows.RollbackPhase;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.undolog.UndoLog;

/** Adds the name of the phase, and the share of the work that is done, to a rollback's progress. */
final class RollbackProgress {
  private static final long TOTAL = (long) RollbackPhase.FINISH_VALUE * UndoLog.PARTITIONS;

  private RollbackProgress() {}

  static Progress<RollbackState> of(Progress<RollbackState> progress) {
    if (progress.next() == Progress.Next.NOTHING) {
      return progress.withDoneAndTotal(TOTAL, TOTAL);
    }
    RollbackState now = progress.state();
    long phases = now.getPhase() == RollbackPhase.ABANDON_COPIES ? 0 : now.getPhaseValue();
    int partitions = now.getPartsCount() == 0 ? 0 : UndoLog.PARTITIONS - now.getPartsCount();
    return progress
        .withPhase(
            (now.getCancelled() ? "returning to the backup: " : "") + describe(now.getPhase()))
        .withDoneAndTotal(phases * UndoLog.PARTITIONS + partitions, TOTAL);
  }

  private static String describe(RollbackPhase phase) {
    return switch (phase) {
      case AWAIT_DELETIONS -> "finishing earlier deletions";
      case DISCARD_SNAPSHOTS -> "deleting nested snapshots";
      case REVOKE_LEASES -> "closing open files";
      case CLEAR -> "clearing away what is new";
      case RESURRECT -> "bringing back what was deleted";
      case RESTORE -> "restoring names, attributes and contents";
      case COPY -> "copying what was moved out";
      case ABANDON_COPIES -> "dropping unfinished copies";
      case FINISH, UNRECOGNIZED -> "finishing";
    };
  }
}
