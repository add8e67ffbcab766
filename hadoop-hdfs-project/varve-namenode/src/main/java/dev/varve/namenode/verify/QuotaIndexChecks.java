package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.quota.QuotaIndex;
import dev.varve.namenode.quota.QuotaReviewScheduler;
import dev.varve.namenode.quota.UsageCounterUpdater;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;

/**
 * Checks that exactly the snapshot roots that need a row in the quota index have one, and that
 * quota counters wait only for reviews that are running.
 */
final class QuotaIndexChecks {
  private final CheckContext context;
  private final UnfinishedJobs jobs;

  QuotaIndexChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
  }

  void run() throws IOException {
    context.sweep(QuotaIndex.TABLE, row -> checkRoot(row.key().partition()));
    context.sweep(SnapshotCatalog.SNAPSHOTTABLE, row -> checkRoot(row.key().columns().nextLong()));
    context.sweep(
        QuotaReviewScheduler.TABLE,
        row -> {
          long top = row.key().partition();
          context.require(
              context
                  .readAsClient(
                      top, reader -> JobTables.isRunning(reader.tx(), row.value().getJob()))
                  .orElse(true),
              "The quota review of inode %d has lost its job",
              top);
        });
    context.sweep(
        UsageCounterUpdater.TABLE,
        row -> {
          for (long top : row.value().getReviewsList()) {
            context.require(
                context.exists(QuotaReviewScheduler.TABLE, Key.of(top)),
                "The quota counter of directory %d waits for a review that has ended",
                row.key().partition());
          }
        });
  }

  private void checkRoot(long root) throws IOException {
    // The row stays until the last step of the snapshot root's last reclaim job.
    if (jobs.hasReclaimIn(root) && context.exists(QuotaIndex.TABLE, Key.of(root))) {
      return;
    }
    context.require(
        context.readAsClient(root, reader -> QuotaIndex.isConsistent(reader, root)).orElse(true),
        "Inode %d has snapshots but no quota ledger, or a ledger that nothing needs",
        root);
  }
}
