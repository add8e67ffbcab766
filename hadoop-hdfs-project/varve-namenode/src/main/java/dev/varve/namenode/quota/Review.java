package dev.varve.namenode.quota;

import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.quota.rows.ReviewState;
import java.io.IOException;
import java.util.List;

/** Goes through the undo logs, and settles each inode of which they may keep something. */
final class Review implements Worker<ReviewState> {
  private static final JobKind<ReviewState> KIND = new JobKind<>("review", ReviewState.parser());

  static long start(Jobs jobs, Transaction tx) throws IOException {
    return jobs.start(tx, KIND, ReviewState.getDefaultInstance());
  }

  @Override
  public JobKind<ReviewState> kind() {
    return KIND;
  }

  @Override
  public Progress<ReviewState> step(Step step, ReviewState state) throws IOException {
    if (state.getRoot() == 0 || state.getStripe() == UndoLog.STRIPES) {
      return nextRoot(step, state);
    }
    List<RowChange> changes =
        new UndoLog(step.tx(), state.getRoot())
            .changes(
                state.getStripe(),
                0,
                Long.MAX_VALUE,
                RowChange.fromBytes(state.getAfter()),
                step.size());
    changes.forEach(change -> step.namespace().released(change));
    ReviewState.Builder next = state.toBuilder();
    if (changes.size() < step.size()) {
      next.setStripe(state.getStripe() + 1).clearAfter();
    } else {
      next.setAfter(changes.get(changes.size() - 1).toBytes());
    }
    return Progress.more(next.build()).counting(changes.size());
  }

  private static Progress<ReviewState> nextRoot(Step step, ReviewState state) throws IOException {
    ReviewState.Builder next = ReviewState.newBuilder();
    SnapshotRoots.visit(
        step.tree(),
        state.getRoot(),
        root -> {
          next.setRoot(root.id())
              .setStripe(root.live().getSnapshotCount() == 0 ? UndoLog.STRIPES : 0);
          return false;
        });
    return next.getRoot() == 0 && KeptLedger.endReview(step.tx())
        ? Progress.finished(state)
        : Progress.more(next.build());
  }
}
