package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.NamespaceListener;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.quota.rows.Account;
import dev.varve.namenode.quota.rows.LedgerControl;
import dev.varve.namenode.quota.rows.PendingReview;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.QuotaUsage;
import org.jspecify.annotations.Nullable;

/** What the rest of the NameNode calls to set quotas up and to read a directory's usage. */
public final class Quotas {
  private final TransactionRunner runner;
  private final Jobs jobs;
  private final IdSequence countIds;

  public Quotas(TransactionRunner runner, Jobs jobs, Clock clock) {
    this.runner = runner;
    this.jobs = jobs;
    this.countIds = new IdSequence(runner, "quota counts", 1, clock);
  }

  /** Writes the control row of a new store, as the oldest format has it. */
  public static void format(Transaction tx) throws StoreException {
    tx.insert(RootLedgers.CONTROL, RootLedgers.ONLY, LedgerControl.getDefaultInstance());
  }

  /** After {@link #format}, turns on the quota index, which the newest format has. */
  public static void formatAsNewest(Transaction tx) throws StoreException {
    tx.put(
        RootLedgers.CONTROL,
        RootLedgers.ONLY,
        LedgerControl.newBuilder().setPerRoot(true).setIndexed(true).build());
  }

  /** Starts to build the quota index, in a store that has none yet. */
  public void upgrade(Tree tree) throws IOException {
    QuotaIndexer.start(tree, jobs);
  }

  /** Makes the listener that charges one transaction's changes. */
  public NamespaceListener newTracker(Namespace namespace) {
    return new QuotaMeter(namespace, jobs, countIds);
  }

  /**
   * The worker that counts what a directory holds. It draws ids from the same sequence as the
   * trackers.
   */
  public Worker<?> newCountWorker() {
    return new Counting(countIds);
  }

  /**
   * The count and review jobs that are still computing the usage of a directory with a new quota.
   */
  public static List<Long> jobsFor(Tree tree, long directory) throws StoreException {
    Account account = tree.live().read(Accounts.TABLE, Key.of(directory));
    if (account == null) {
      return List.of();
    }
    LedgerControl control = RootLedgers.settledControl(tree.tx());
    PendingReview review = tree.live().read(ReviewRequests.TABLE, Key.of(directory));
    return LongStream.of(
            account.getCountingJob(),
            control.getPerRoot() ? 0 : control.getReviewJob(),
            review == null ? 0 : review.getJob())
        .filter(job -> job != 0)
        .boxed()
        .toList();
  }

  /** An inode's limits and usage: from its counter if that is exact, or else from a walk. */
  public static QuotaUsage usageOf(Tree tree, Node node) throws IOException {
    Account account = exactAccountOf(tree, node);
    Usage used = account == null ? Summary.of(tree, node).total() : Accounts.total(account, node);
    QuotaUsage.Builder report = new QuotaUsage.Builder().fileAndDirectoryCount(used.names());
    QuotaLimits.report(node.inode(), used, report);
    return report.build();
  }

  private static @Nullable Account exactAccountOf(Tree tree, Node node) throws StoreException {
    // The counter is read last, so that it includes the work of any review that had ended by the
    // time of the check.
    if (!node.inode().hasQuota()
        || node.live().getCountId() == 0
        || node.live().getRestoring() != 0
        || isUnderReview(tree, node)) {
      return null;
    }
    Account account = tree.live().read(Accounts.TABLE, Key.of(node.id()));
    boolean isExact =
        account != null
            && account.getId() != 0
            && account.getCountingJob() == 0
            && account.getReviewsCount() == 0;
    return isExact ? account : null;
  }

  /** Whether a review that the directory's counter does not list may still change that counter. */
  private static boolean isUnderReview(Tree tree, Node directory) throws StoreException {
    return RootLedgers.settledControl(tree.tx()).getReviewJob() != 0
        || ReviewRequests.isPolicyPending(tree, directory);
  }
}
