package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.undolog.ListingIndex;
import dev.varve.namenode.undolog.ListingIndexVerifier;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.util.List;
import java.util.Set;

/**
 * Checks that the listing index agrees with the undo logs, and that each of its rows will be
 * reclaimed when its snapshots are deleted.
 */
final class ListingIndexChecks {
  private final CheckContext context;
  private final UnfinishedJobs jobs;

  ListingIndexChecks(CheckContext context, UnfinishedJobs jobs) {
    this.jobs = jobs;
    this.context = context;
  }

  void run() throws IOException {
    context.sweep(
        ListingIndex.WINDOWS,
        row ->
            report(
                row.key(),
                reader ->
                    new ListingIndexVerifier(reader, row.key())
                        .checkWindow(row.value().getFirst())));
    context.sweep(
        ListingIndex.ROWS,
        row -> {
          Set<Long> deleted = jobs.snapshotsBeingReclaimed(row.key().columns().nextLong());
          report(
              row.key(),
              reader -> new ListingIndexVerifier(reader, row.key()).checkRow(row.key(), deleted));
        });
    context.sweep(
        ListingIndex.CLAIMS,
        row -> {
          long snapshot = row.key().partition();
          long root = row.key().columns().nextLong();
          SnapshotIdRange claimant =
              SnapshotIdRange.newBuilder()
                  .setRoot(root)
                  .setAfter(snapshot - 1)
                  .setThrough(snapshot)
                  .build();
          context.require(
              context.exists(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, snapshot))
                  || jobs.isReclaimingAnyOf(claimant)
                  || !context.exists(ListingIndex.CLAIMS, row.key()),
              "Snapshot %d is gone, but claims a window of the listing index",
              snapshot);
        });
  }

  private void report(Key key, NamespaceRunner.ReadBody<List<String>> problems) throws IOException {
    for (String problem : context.readAsClient(key.partition(), problems).orElse(List.of())) {
      context.report("The listing index of directory %d %s", key.partition(), problem);
    }
  }
}
