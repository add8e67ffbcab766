package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceListener;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.QuotaControl;
import dev.varve.namenode.quota.rows.UsageCounter;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.QuotaUsage;
import org.jspecify.annotations.Nullable;

/** What the rest of the NameNode calls to set quotas up and to read a directory's usage. */
public final class QuotaManager {

  private final JobLauncher jobs;
  private final IdGenerator countIds;

  public QuotaManager(TransactionRunner runner, JobLauncher jobs, Clock clock) {

    this.jobs = jobs;
    this.countIds = new IdGenerator(runner, "quota counts", 1, clock);
  }

  /** Writes the control row of a new store, as the oldest format has it. */
  public static void format(Transaction tx) throws StoreException {
    tx.insert(QuotaIndex.CONTROL, QuotaIndex.CONTROL_KEY, QuotaControl.getDefaultInstance());
  }

  /** After {@link #format}, turns on the quota index, which the newest format has. */
  public static void formatAsNewest(Transaction tx) throws StoreException {
    tx.put(
        QuotaIndex.CONTROL,
        QuotaIndex.CONTROL_KEY,
        QuotaControl.newBuilder().setPerRoot(true).setIndexed(true).build());
  }

  /** Starts to build the quota index, in a store that has none yet. */
  public void startIndexing(NamespaceReader reader) throws IOException {
    QuotaIndexer.start(reader, jobs);
  }

  /** Makes the listener that charges one transaction's changes. */
  public NamespaceListener newTracker(NamespaceWriter namespace) {
    return new QuotaTracker(namespace, jobs, countIds);
  }

  /**
   * Makes the worker of the count job. It draws count ids from the same sequence as the trackers.
   */
  public Worker<?> newCountWorker() {
    return new QuotaCountWorker(countIds);
  }

  /**
   * The count and review jobs that are still computing the usage of a directory with a new quota.
   */
  public static List<Long> pendingJobsFor(NamespaceReader reader, long directory)
      throws StoreException {
    UsageCounter counter = reader.live().read(UsageCounterUpdater.TABLE, Key.of(directory));
    if (counter == null) {
      return List.of();
    }
    QuotaControl control = QuotaIndex.readControlSettled(reader.tx());
    PendingReview review = reader.live().read(QuotaReviewScheduler.TABLE, Key.of(directory));
    return LongStream.of(
            counter.getCountingJob(),
            control.getPerRoot() ? 0 : control.getReviewJob(),
            review == null ? 0 : review.getJob())
        .filter(job -> job != 0)
        .boxed()
        .toList();
  }

  /** An inode's limits and usage: from its counter if that is exact, or else from a walk. */
  public static QuotaUsage usageOf(NamespaceReader reader, ResolvedInode node) throws IOException {
    UsageCounter counter = exactCounterOf(reader, node);
    QuotaCounts used =
        counter == null
            ? ContentSummaryWalk.of(reader, node).total()
            : UsageCounterUpdater.total(counter, node);
    QuotaUsage.Builder report = new QuotaUsage.Builder().fileAndDirectoryCount(used.names());
    QuotaLimits.addToReport(node.inode(), used, report);
    return report.build();
  }

  private static @Nullable UsageCounter exactCounterOf(NamespaceReader reader, ResolvedInode node)
      throws StoreException {
    // The counter is read last, so that it includes the work of any review that had ended by the
    // time of the check.
    if (!node.inode().hasQuota()
        || node.liveState().getCountId() == 0
        || node.liveState().getRestoring() != 0
        || isUnderReview(reader, node)) {
      return null;
    }
    UsageCounter counter = reader.live().read(UsageCounterUpdater.TABLE, Key.of(node.id()));
    boolean isExact =
        counter != null
            && counter.getId() != 0
            && counter.getCountingJob() == 0
            && counter.getReviewsCount() == 0;
    return isExact ? counter : null;
  }

  /** Whether a review that the directory's counter does not list may still change that counter. */
  private static boolean isUnderReview(NamespaceReader reader, ResolvedInode directory)
      throws StoreException {
    return QuotaIndex.readControlSettled(reader.tx()).getReviewJob() != 0
        || QuotaReviewScheduler.isPolicyReviewPending(reader, directory);
  }
}
