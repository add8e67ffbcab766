package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.quota.rows.Account;
import dev.varve.namenode.quota.rows.CountState;
import java.io.IOException;

/**
 * Runs the {@code count} job, which walks a directory's tree to compute the live usage in its
 * counter. The directory is frozen meanwhile, so writes beneath it wait.
 */
final class Counting implements Worker<CountState> {
  private static final JobKind<CountState> KIND = new JobKind<>("count", CountState.parser());

  /** A step only reads, so it can take on more than the steps of other jobs. */
  private static final int READS_PER_ITEM = 4;

  private final IdSequence ids;

  Counting(IdSequence ids) {
    this.ids = ids;
  }

  static long start(Jobs jobs, Transaction tx, long directory) throws IOException {
    return jobs.start(tx, KIND, CountState.newBuilder().setDirectory(directory).build());
  }

  @Override
  public CountState cancel(Step step, CountState state) throws NotCancellableException {
    throw new NotCancellableException("a quota cannot be enforced without its count");
  }

  @Override
  public boolean holdsTreeFrozen(CountState state) {
    return true;
  }

  @Override
  public JobKind<CountState> kind() {
    return KIND;
  }

  @Override
  public Progress<CountState> step(Step step, CountState state) throws IOException {
    Namespace namespace = step.namespace();
    Node top = namespace.lock().inode(state.getDirectory(), LockMode.EXCLUSIVE);
    Account account = step.tree().live().read(Accounts.TABLE, Key.of(state.getDirectory()));
    if (top == null || account == null || account.getCountingJob() != step.job()) {
      return Progress.finished(state);
    }
    if (!top.isInTree()) {
      Freezes.thaw(namespace, top);
      return Progress.finished(state);
    }
    boolean isFirst = state.getReached() == 0;
    if (isFirst) {
      Freezes.awaitNoneBeneath(step.tree(), top);
      Freezes.freeze(namespace, top, step.job());
    }
    Usage sum = isFirst ? Usage.ONE_NAME : new Usage(state.getSum());
    Node reached = isFirst ? top : requireNonNull(step.tree().find(state.getReached()));
    TreeWalk walk = TreeWalk.after(step.tree(), top, reached);
    int inodes = step.size() * READS_PER_ITEM;
    for (int i = 0; i < inodes; i++) {
      Node next = walk.next();
      if (next == null) {
        finish(namespace, top, sum);
        return Progress.finished(state);
      }
      sum = sum.plus(Usage.of(next, top));
      reached = next;
    }
    return Progress.more(state.toBuilder().setReached(reached.id()).setSum(sum.amount()).build())
        .counting(inodes);
  }

  /**
   * Stores the sum under a new count id. The walk left out detached trees, and they still name the
   * old id, so purging them subtracts nothing from the new sum.
   */
  private void finish(Namespace namespace, Node top, Usage sum) throws IOException {
    long id = ids.next();
    Freezes.thaw(namespace, top);
    namespace.updateLive(top, live -> live.setCountId(id));
    namespace
        .tx()
        .updateAtCommit(
            Accounts.TABLE,
            Key.of(top.id()),
            account ->
                requireNonNull(account).toBuilder()
                    .setCountId(id)
                    .setLive(sum.amount())
                    .clearHiddenTrees()
                    .clearCountingJob()
                    .build());
  }
}
