package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.quota.Accounts;
import dev.varve.namenode.quota.ReviewRequests;
import dev.varve.namenode.quota.RootLedgers;
import java.io.IOException;

/**
 * Checks that exactly the snapshot roots that need a row in the quota index have one, and that
 * quota counters wait only for reviews that are running.
 */
final class RootLedgerChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;

  RootLedgerChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
  }

  void run() throws IOException {
    inspection.sweep(RootLedgers.TABLE, row -> checkRoot(row.key().partition()));
    inspection.sweep(
        SnapshotCatalog.SNAPSHOTTABLE, row -> checkRoot(row.key().columns().nextLong()));
    inspection.sweep(
        ReviewRequests.TABLE,
        row -> {
          long top = row.key().partition();
          inspection.require(
              inspection
                  .asCallsDo(top, tree -> JobTables.isRunning(tree.tx(), row.value().getJob()))
                  .orElse(true),
              "The quota review of inode %d has lost its job",
              top);
        });
    inspection.sweep(
        Accounts.TABLE,
        row -> {
          for (long top : row.value().getReviewsList()) {
            inspection.require(
                inspection.exists(ReviewRequests.TABLE, Key.of(top)),
                "The quota counter of directory %d waits for a review that has ended",
                row.key().partition());
          }
        });
  }

  private void checkRoot(long root) throws IOException {
    // The row stays until the last step of the snapshot root's last reclaim job.
    if (jobs.reclaimsIn(root) && inspection.exists(RootLedgers.TABLE, Key.of(root))) {
      return;
    }
    inspection.require(
        inspection.asCallsDo(root, tree -> RootLedgers.isInOrder(tree, root)).orElse(true),
        "Inode %d has snapshots but no quota ledger, or a ledger that nothing needs",
        root);
  }
}
