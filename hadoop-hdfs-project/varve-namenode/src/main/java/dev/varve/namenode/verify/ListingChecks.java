package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.namenode.namespace.ListingAudit;
import dev.varve.namenode.namespace.ListingIndex;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.rows.Span;
import java.io.IOException;
import java.util.List;
import java.util.Set;

/**
 * Checks that the listing index agrees with the undo logs, and that each of its rows will be
 * reclaimed when its snapshots are deleted.
 */
final class ListingChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;

  ListingChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.jobs = jobs;
    this.inspection = inspection;
  }

  void run() throws IOException {
    inspection.sweep(
        ListingIndex.WINDOWS,
        row ->
            report(
                row.key(),
                tree -> new ListingAudit(tree, row.key()).faultsOfWindow(row.value().getFirst())));
    inspection.sweep(
        ListingIndex.ROWS,
        row -> {
          Set<Long> deleted = jobs.snapshotsBeingReclaimed(row.key().columns().nextLong());
          report(
              row.key(), tree -> new ListingAudit(tree, row.key()).faultsOfRow(row.key(), deleted));
        });
    inspection.sweep(
        ListingIndex.CLAIMS,
        row -> {
          long snapshot = row.key().partition();
          long root = row.key().columns().nextLong();
          Span claimant =
              Span.newBuilder().setRoot(root).setAfter(snapshot - 1).setThrough(snapshot).build();
          inspection.require(
              inspection.exists(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, snapshot))
                  || jobs.reclaimsAnyOf(claimant)
                  || !inspection.exists(ListingIndex.CLAIMS, row.key()),
              "Snapshot %d is gone, but claims a window of the listing index",
              snapshot);
        });
  }

  private void report(Key key, Namespaces.Reading<List<String>> faults) throws IOException {
    for (String fault : inspection.asCallsDo(key.partition(), faults).orElse(List.of())) {
      inspection.report("The listing index of directory %d %s", key.partition(), fault);
    }
  }
}
