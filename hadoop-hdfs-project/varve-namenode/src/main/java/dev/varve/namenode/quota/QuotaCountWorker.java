package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.quota.rows.CountState;
import dev.varve.namenode.quota.rows.UsageCounter;
import java.io.IOException;

/**
 * Runs the {@code count} job, which walks a directory's tree to compute the live usage in its
 * counter. The directory is frozen meanwhile, so writes beneath it wait.
 */
final class QuotaCountWorker implements Worker<CountState> {
  private static final JobKind<CountState> KIND = new JobKind<>("count", CountState.parser());

  /** A step only reads, so it can take on more than the steps of other jobs. */
  private static final int READS_PER_ITEM = 4;

  private final IdGenerator countIds;

  QuotaCountWorker(IdGenerator countIds) {
    this.countIds = countIds;
  }

  static long start(JobLauncher jobs, Transaction tx, long directory) throws IOException {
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
    NamespaceWriter namespace = step.namespace();
    ResolvedInode top = namespace.lock().inode(state.getDirectory(), LockMode.EXCLUSIVE);
    UsageCounter counter =
        step.reader().live().read(UsageCounterUpdater.TABLE, Key.of(state.getDirectory()));
    if (top == null || counter == null || counter.getCountingJob() != step.job()) {
      return Progress.finished(state);
    }
    if (!top.hasPath()) {
      SubtreeFreezer.thaw(namespace, top);
      return Progress.finished(state);
    }
    boolean isFirst = state.getReached() == 0;
    if (isFirst) {
      SubtreeFreezer.awaitNoneBeneath(step.reader(), top);
      SubtreeFreezer.freeze(namespace, top, step.job());
    }
    QuotaCounts sum = isFirst ? QuotaCounts.ONE_NAME : new QuotaCounts(state.getSum());
    ResolvedInode reached =
        isFirst ? top : requireNonNull(step.reader().findById(state.getReached()));
    TreeWalk walk = TreeWalk.resumeAfter(step.reader(), top, reached);
    int inodes = step.size() * READS_PER_ITEM;
    for (int i = 0; i < inodes; i++) {
      ResolvedInode next = walk.next();
      if (next == null) {
        finish(namespace, top, sum);
        return Progress.finished(state);
      }
      sum = sum.plus(QuotaCounts.of(next, top));
      reached = next;
    }
    return Progress.more(state.toBuilder().setReached(reached.id()).setSum(sum.amount()).build())
        .plusDone(inodes);
  }

  /**
   * Stores the sum under a new count id. The walk left out detached trees, and they still name the
   * old id, so purging them subtracts nothing from the new sum.
   */
  private void finish(NamespaceWriter namespace, ResolvedInode top, QuotaCounts sum)
      throws IOException {
    long id = countIds.next();
    SubtreeFreezer.thaw(namespace, top);
    namespace.updateLive(top, live -> live.setCountId(id));
    namespace
        .tx()
        .updateAtCommit(
            UsageCounterUpdater.TABLE,
            Key.of(top.id()),
            counter ->
                requireNonNull(counter).toBuilder()
                    .setCountId(id)
                    .setLive(sum.amount())
                    .clearHiddenTrees()
                    .clearCountingJob()
                    .build());
  }
}
