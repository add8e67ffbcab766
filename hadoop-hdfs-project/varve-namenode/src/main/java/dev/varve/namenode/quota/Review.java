package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.quota.rows.LogPosition;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.ReviewState;
import dev.varve.namenode.quota.rows.RootLedger;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Goes through the undo logs of some roots, and settles each inode of which they may keep
 * something. The position in a log belongs to the root, so all reviews that need a root share their
 * passes.
 */
final class Review implements Worker<ReviewState> {
  private static final JobKind<ReviewState> KIND = new JobKind<>("review", ReviewState.parser());

  private final Jobs jobs;

  Review(Jobs jobs) {
    this.jobs = jobs;
  }

  static long start(Jobs jobs, Transaction tx, long top) throws IOException {
    return jobs.start(tx, KIND, ReviewState.newBuilder().setTop(top).build());
  }

  /** Starts the one review of format 1, or has it start over when it is through. */
  static void requestOfAllRoots(RootLedgers ledgers, Jobs jobs, Transaction tx) throws IOException {
    if (ledgers.lockControl(true).getReviewJob() != 0) {
      ledgers.updateControl(control -> control.setReviewAgain(true));
    } else {
      long job = start(jobs, tx, 0);
      ledgers.updateControl(control -> control.setReviewJob(job));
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
    RootLedgers ledgers = new RootLedgers(step.tree());
    if (state.getTop() == 0) {
      return stepThroughAllRoots(step, ledgers, state);
    } else if (state.getRoot() != 0) {
      return advancePass(step, ledgers, state);
    } else if (state.getRootsCount() > 0) {
      return Progress.more(beginRoot(step, ledgers, state));
    } else if (state.hasSearched()) {
      return Progress.more(search(step, state));
    }
    return takeRequests(step, state);
  }

  private Progress<ReviewState> takeRequests(Step step, ReviewState state) throws IOException {
    Key key = Key.of(state.getTop());
    PendingReview pending = requireNonNull(ReviewRequests.lock(step.tx(), state.getTop()));
    if (pending.getRootsCount() == 0 && !pending.getSearch()) {
      Accounts accounts = new Accounts(step.tx(), jobs);
      pending.getQuotasList().forEach(directory -> accounts.endReview(directory, state.getTop()));
      accounts.write();
      step.tx().delete(ReviewRequests.TABLE, key);
      return Progress.finished(state);
    }
    // Whoever asked may still be committing a new account, which the passes have to see.
    step.tree().live().read(Accounts.TABLE, key);
    step.tx()
        .put(ReviewRequests.TABLE, key, pending.toBuilder().clearRoots().clearSearch().build());
    ReviewState.Builder next = state.toBuilder().addAllRoots(pending.getRootsList());
    return Progress.more((pending.getSearch() ? next.setSearched(0) : next).build());
  }

  private static ReviewState search(Step step, ReviewState state) throws IOException {
    ReviewState.Builder next = state.toBuilder().clearSearched();
    AtomicInteger seen = new AtomicInteger();
    SnapshotRoots.visit(
        step.tree(),
        state.getSearched(),
        root -> {
          // A rollback may have parked a root outside the tree.
          boolean isBeneath = state.getTop() == Tables.ROOT_ID || root.isWithin(state.getTop());
          if (isBeneath && root.live().getSnapshotCount() > 0) {
            next.addRoots(root.id());
          }
          if (seen.incrementAndGet() == step.size()) {
            next.setSearched(root.id());
          }
          return !next.hasSearched();
        });
    return next.build();
  }

  /** The lock waits for all who settle by what was true before. Those after it see what is now. */
  private static ReviewState beginRoot(Step step, RootLedgers ledgers, ReviewState state)
      throws StoreException {
    long root = state.getRoots(0);
    ReviewState.Builder next =
        state.toBuilder()
            .clearRoots()
            .addAllRoots(state.getRootsList().subList(1, state.getRootsCount()));
    if (!ledgers.lockOrOpen(root)) {
      return next.build();
    }
    boolean wasCharged = ledgers.mayBeCharged(List.of(root));
    RootLedger ledger = requireNonNull(ledgers.of(root));
    Set<Long> quotas = payersOf(step.tree(), root, ledger, state.getTop());
    ledgers.setQuotas(root, quotas);
    long pass =
        wasCharged || !quotas.isEmpty()
            ? ledger.getPasses() + (ledger.hasPosition() ? 2 : 1)
            : ledger.getPassesWanted();
    ledgers.update(root, row -> row.setPassesWanted(pass));
    return (pass > ledger.getPasses() ? next.setRoot(root).setPass(pass) : next).build();
  }

  /** The quotas above a root, and those of the known ones that its snapshots contain. */
  private static Set<Long> payersOf(Tree tree, long root, RootLedger ledger, long top)
      throws StoreException {
    Set<Long> quotas = ReviewRequests.quotasOver(tree.find(root));
    Set<Long> known = Sets.union(Set.copyOf(ledger.getQuotasList()), Set.of(top));
    tree.prefetchInodes(known);
    for (long id : known) {
      Node directory = tree.find(id);
      if (directory != null
          && directory.inode().hasQuota()
          && !directory.cover().spansOf(root).isEmpty()) {
        quotas.add(id);
      }
    }
    return quotas;
  }

  private static Progress<ReviewState> advancePass(
      Step step, RootLedgers ledgers, ReviewState state) throws StoreException {
    long root = state.getRoot();
    Progress<ReviewState> done = Progress.more(state.toBuilder().clearRoot().clearPass().build());
    if (step.tree().live().read(RootLedgers.TABLE, Key.of(root)) == null) {
      return done;
    }
    ledgers.lockForJob(root);
    RootLedger ledger = ledgers.of(root);
    // A ledger that wants fewer passes is a new one: the snapshots in question are gone.
    if (ledger == null
        || ledger.getPasses() >= state.getPass()
        || ledger.getPassesWanted() < state.getPass()) {
      return done;
    }
    LogPosition.Builder position = ledger.getPosition().toBuilder();
    int count = settleNext(step, root, position);
    ledgers.update(
        root,
        row ->
            position.getStripe() < UndoLog.STRIPES
                ? row.setPosition(position)
                : row.clearPosition().setPasses(row.getPasses() + 1));
    return Progress.more(state).counting(count);
  }

  /** The review of format 1, which may be under way when the upgrade is finalized. */
  private static Progress<ReviewState> stepThroughAllRoots(
      Step step, RootLedgers ledgers, ReviewState state) throws IOException {
    if (state.getRoot() != 0 && state.getStripe() < UndoLog.STRIPES) {
      ledgers.lockForJob(state.getRoot());
      LogPosition.Builder position =
          LogPosition.newBuilder().setStripe(state.getStripe()).setAfter(state.getAfter());
      int count = settleNext(step, state.getRoot(), position);
      return Progress.more(
              state.toBuilder()
                  .setStripe(position.getStripe())
                  .setAfter(position.getAfter())
                  .build())
          .counting(count);
    }
    ReviewState.Builder next = ReviewState.newBuilder();
    SnapshotRoots.visit(
        step.tree(),
        state.getRoot(),
        root -> {
          next.setRoot(root.id())
              .setStripe(root.live().getSnapshotCount() == 0 ? UndoLog.STRIPES : 0);
          return false;
        });
    if (next.getRoot() != 0) {
      return Progress.more(next.build());
    }
    boolean again = ledgers.lockControl(true).getReviewAgain();
    ledgers.updateControl(control -> again ? control.clearReviewAgain() : control.clearReviewJob());
    return again ? Progress.more(next.build()) : Progress.finished(state);
  }

  /** Moves a position past the next records of a locked root, and returns how many they were. */
  private static int settleNext(Step step, long root, LogPosition.Builder position)
      throws StoreException {
    UndoLog log = new UndoLog(step.tx(), root);
    int count = 0;
    while (count < step.size() && position.getStripe() < UndoLog.STRIPES) {
      int room = step.size() - count;
      List<RowChange> changes =
          log.changes(
              position.getStripe(),
              0,
              Long.MAX_VALUE,
              RowChange.fromBytes(position.getAfter()),
              room);
      changes.forEach(change -> QuotaMeter.of(step.namespace()).released(root, change));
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
