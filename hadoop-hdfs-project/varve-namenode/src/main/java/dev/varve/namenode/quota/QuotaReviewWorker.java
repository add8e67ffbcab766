package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.QuotaIndexRow;
import dev.varve.namenode.quota.rows.ReviewState;
import dev.varve.namenode.quota.rows.UndoLogPosition;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Runs the {@code review} job, which corrects the snapshot usage in the counters after a change
 * that {@link QuotaReviewScheduler} has noticed. It makes a pass over the undo log of each snapshot
 * root concerned, and recharges each inode that may have snapshot usage. The position of a pass is
 * in the root's index row, so all reviews that need a root share their passes.
 */
public final class QuotaReviewWorker implements Worker<ReviewState> {
  private static final JobKind<ReviewState> KIND = new JobKind<>("review", ReviewState.parser());

  private final JobLauncher jobs;

  public QuotaReviewWorker(JobLauncher jobs) {
    this.jobs = jobs;
  }

  static long start(JobLauncher jobs, Transaction tx, long top) throws IOException {
    return jobs.start(tx, KIND, ReviewState.newBuilder().setTop(top).build());
  }

  /**
   * Starts format 1's single review of all snapshot roots. If that is running, makes it start over
   * when it reaches the end.
   */
  static void requestForAllRoots(QuotaIndex quotaIndex, JobLauncher jobs, Transaction tx)
      throws IOException {
    if (quotaIndex.lockControl(true).getReviewJob() != 0) {
      quotaIndex.updateControl(control -> control.setReviewAgain(true));
    } else {
      long job = start(jobs, tx, 0);
      quotaIndex.updateControl(control -> control.setReviewJob(job));
    }
  }

  @Override
  public ReviewState cancel(Step step, ReviewState state) throws NotCancellableException {
    throw new NotCancellableException("quotas would be charged wrongly for snapshots");
  }

  @Override
  public JobKind<ReviewState> kind() {
    return KIND;
  }

  @Override
  public Progress<ReviewState> step(Step step, ReviewState state) throws IOException {
    QuotaIndex quotaIndex = new QuotaIndex(step.reader());
    if (state.getTop() == 0) {
      return stepThroughAllRoots(step, quotaIndex, state);
    } else if (state.getRoot() != 0) {
      return advancePass(step, quotaIndex, state);
    } else if (state.getRootsCount() > 0) {
      return Progress.more(beginRoot(step, quotaIndex, state));
    } else if (state.hasSearched()) {
      return Progress.more(searchForRoots(step, state));
    }
    return takeRequests(step, state);
  }

  /**
   * Moves the requested work from the pending review's row into the job's position. If none is
   * left, ends the review, and removes it from the counters that list it.
   */
  private Progress<ReviewState> takeRequests(Step step, ReviewState state) throws IOException {
    Key key = Key.of(state.getTop());
    PendingReview pending = requireNonNull(QuotaReviewScheduler.lock(step.tx(), state.getTop()));
    if (pending.getRootsCount() == 0 && !pending.getSearch()) {
      UsageCounterUpdater counters = new UsageCounterUpdater(step.tx(), jobs);
      pending
          .getQuotasList()
          .forEach(directory -> counters.removePendingReview(directory, state.getTop()));
      counters.write();
      step.tx().delete(QuotaReviewScheduler.TABLE, key);
      return Progress.finished(state);
    }
    // The transaction that asked for the review may still be committing a new counter, which the
    // passes must see. This settled read waits for that commit.
    step.reader().live().read(UsageCounterUpdater.TABLE, key);
    step.tx()
        .put(
            QuotaReviewScheduler.TABLE,
            key,
            pending.toBuilder().clearRoots().clearSearch().build());
    ReviewState.Builder next = state.toBuilder().addAllRoots(pending.getRootsList());
    return Progress.more((pending.getSearch() ? next.setSearched(0) : next).build());
  }

  /** Examines the next snapshot roots by id, and queues those beneath the review's inode. */
  private static ReviewState searchForRoots(Step step, ReviewState state) throws IOException {
    ReviewState.Builder next = state.toBuilder().clearSearched();
    AtomicInteger seen = new AtomicInteger();
    SnapshotRoots.visit(
        step.reader(),
        state.getSearched(),
        root -> {
          // A review of / takes every root, even one that a rollback has parked.
          boolean isBeneath =
              state.getTop() == NamespaceTables.ROOT_INODE_ID || root.isWithin(state.getTop());
          if (isBeneath && root.liveState().getSnapshotCount() > 0) {
            next.addRoots(root.id());
          }
          if (seen.incrementAndGet() == step.size()) {
            next.setSearched(root.id());
          }
          return !next.hasSearched();
        });
    return next.build();
  }

  /**
   * Updates the quotas in the next snapshot root's index row, and asks for a whole pass over its
   * undo log if any quota was or is charged. A pass that is under way does not count.
   *
   * <p>The exclusive lock on the row waits for the transactions that are recharging inodes by the
   * state before the change. Those that come after it see the new state.
   */
  private static ReviewState beginRoot(Step step, QuotaIndex quotaIndex, ReviewState state)
      throws StoreException {
    long root = state.getRoots(0);
    ReviewState.Builder next =
        state.toBuilder()
            .clearRoots()
            .addAllRoots(state.getRootsList().subList(1, state.getRootsCount()));
    if (!quotaIndex.lockOrCreate(root)) {
      return next.build();
    }
    boolean wasCharged = quotaIndex.mayBeCharged(List.of(root));
    QuotaIndexRow indexRow = requireNonNull(quotaIndex.rowOf(root));
    Set<Long> quotas = chargeableQuotas(step.reader(), root, indexRow, state.getTop());
    quotaIndex.setQuotas(root, quotas);
    long pass =
        wasCharged || !quotas.isEmpty()
            ? indexRow.getPasses() + (indexRow.hasPosition() ? 2 : 1)
            : indexRow.getPassesWanted();
    quotaIndex.update(root, row -> row.setPassesWanted(pass));
    return (pass > indexRow.getPasses() ? next.setRoot(root).setPass(pass) : next).build();
  }

  /**
   * The quotas that may be charged for a snapshot root: those on its path, and those that its
   * snapshots contain among the listed directories and the review's own inode.
   */
  private static Set<Long> chargeableQuotas(
      NamespaceReader reader, long root, QuotaIndexRow indexRow, long top) throws StoreException {
    Set<Long> quotas = QuotaReviewScheduler.quotasOnPath(reader.findById(root));
    Set<Long> known = Sets.union(Set.copyOf(indexRow.getQuotasList()), Set.of(top));
    reader.prefetchInodes(known);
    for (long id : known) {
      ResolvedInode directory = reader.findById(id);
      if (directory != null
          && directory.inode().hasQuota()
          && !directory.containingSnapshots().rangesOf(root).isEmpty()) {
        quotas.add(id);
      }
    }
    return quotas;
  }

  private static Progress<ReviewState> advancePass(
      Step step, QuotaIndex quotaIndex, ReviewState state) throws StoreException {
    long root = state.getRoot();
    Progress<ReviewState> done = Progress.more(state.toBuilder().clearRoot().clearPass().build());
    if (step.reader().live().read(QuotaIndex.TABLE, Key.of(root)) == null) {
      return done;
    }
    quotaIndex.lockForJob(root);
    QuotaIndexRow indexRow = quotaIndex.rowOf(root);
    // An index row that wants fewer passes is a new row: the snapshots to be reviewed are gone.
    if (indexRow == null
        || indexRow.getPasses() >= state.getPass()
        || indexRow.getPassesWanted() < state.getPass()) {
      return done;
    }
    UndoLogPosition.Builder position = indexRow.getPosition().toBuilder();
    int count = rechargeNextBatch(step, root, position);
    quotaIndex.update(
        root,
        row ->
            position.getStripe() < UndoLog.PARTITIONS
                ? row.setPosition(position)
                : row.clearPosition().setPasses(row.getPasses() + 1));
    return Progress.more(state).plusDone(count);
  }

  /** A step of format 1's review, which may still be running when the upgrade is finalized. */
  private static Progress<ReviewState> stepThroughAllRoots(
      Step step, QuotaIndex quotaIndex, ReviewState state) throws IOException {
    if (state.getRoot() != 0 && state.getStripe() < UndoLog.PARTITIONS) {
      quotaIndex.lockForJob(state.getRoot());
      UndoLogPosition.Builder position =
          UndoLogPosition.newBuilder().setStripe(state.getStripe()).setAfter(state.getAfter());
      int count = rechargeNextBatch(step, state.getRoot(), position);
      return Progress.more(
              state.toBuilder()
                  .setStripe(position.getStripe())
                  .setAfter(position.getAfter())
                  .build())
          .plusDone(count);
    }
    ReviewState.Builder next = ReviewState.newBuilder();
    SnapshotRoots.visit(
        step.reader(),
        state.getRoot(),
        root -> {
          next.setRoot(root.id())
              .setStripe(root.liveState().getSnapshotCount() == 0 ? UndoLog.PARTITIONS : 0);
          return false;
        });
    if (next.getRoot() != 0) {
      return Progress.more(next.build());
    }
    boolean again = quotaIndex.lockControl(true).getReviewAgain();
    quotaIndex.updateControl(
        control -> again ? control.clearReviewAgain() : control.clearReviewJob());
    return again ? Progress.more(next.build()) : Progress.finished(state);
  }

  /**
   * Has the inodes of a locked snapshot root's next undo records recharged. Moves the position past
   * those records, and returns their number.
   */
  private static int rechargeNextBatch(Step step, long root, UndoLogPosition.Builder position)
      throws StoreException {
    UndoLog log = new UndoLog(step.tx(), root);
    int count = 0;
    while (count < step.size() && position.getStripe() < UndoLog.PARTITIONS) {
      int room = step.size() - count;
      List<RowChange> changes =
          log.changes(
              position.getStripe(),
              0,
              Long.MAX_VALUE,
              RowChange.fromBytes(position.getAfter()),
              room);
      changes.forEach(
          change -> QuotaTracker.of(step.namespace()).undoRecordProcessed(root, change));
      count += changes.size();
      if (changes.size() < room) {
        position.setStripe(position.getStripe() + 1).clearAfter();
      } else {
        position.setAfter(changes.get(room - 1).toBytes());
      }
    }
    return count;
  }
}
