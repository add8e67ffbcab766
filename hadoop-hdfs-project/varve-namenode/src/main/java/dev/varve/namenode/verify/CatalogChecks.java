package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNullElse;

import com.google.protobuf.Int64Value;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Row;
import dev.varve.dal.Table;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import java.io.IOException;
import java.util.LongSummaryStatistics;

/**
 * Checks that the rows of snapshots, their names, their snapshot roots, the schedules and the
 * snapshot counter agree with each other.
 */
final class CatalogChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;

  CatalogChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
  }

  void run() throws IOException {
    SnapshotCounter counter =
        requireNonNullElse(
            inspection.read(Snapshots.COUNTER, Snapshots.COUNTER_KEY),
            SnapshotCounter.getDefaultInstance());
    long snapshots =
        inspection.sweep(SnapshotCatalog.SNAPSHOTS, row -> checkSnapshot(row, counter));
    inspection.require(
        snapshots == counter.getExisting(),
        "The counter says that %d snapshots exist, but %d do",
        counter.getExisting(),
        snapshots);
    inspection.sweep(SnapshotCatalog.NAMES, this::checkName);
    inspection.sweep(Tables.ENTRIES, row -> checkRoot(row.value()));
    checkListed(SnapshotCatalog.SNAPSHOTTABLE);
    checkListed(SnapshotCatalog.SCHEDULES);
  }

  private void checkSnapshot(Row<Snapshot> row, SnapshotCounter counter) throws IOException {
    long root = row.key().partition();
    Snapshot snapshot = row.value();
    String which = "Snapshot '%s' of inode %d".formatted(snapshot.getName(), root);
    Inode inode = inspection.inode(root);
    inspection.require(
        inode != null && inode.getLive().getSnapshottable(), "%s has lost its root", which);
    inspection.require(
        row.key().equals(SnapshotCatalog.key(root, snapshot.getId()))
            && snapshot.getRoot().getId() == root,
        "%s is stored under another's key",
        which);
    inspection.require(
        Int64Value.of(snapshot.getId())
            .equals(
                inspection.read(
                    SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root, snapshot.getName()))),
        "%s cannot be found by its name",
        which);
    inspection.require(
        snapshot.getId() <= counter.getLastId(), "%s has an id that is yet to be issued", which);
    for (long id : snapshot.getJobsList()) {
      inspection.require(
          jobs.has(id, job -> job.pins(snapshot.getId())),
          "%s is pinned by a job, %d, that has ended or works elsewhere",
          which,
          id);
    }
  }

  private void checkName(Row<Int64Value> row) throws IOException {
    long root = row.key().partition();
    String name = row.key().columns().nextText();
    Snapshot snapshot =
        inspection.read(
            SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, row.value().getValue()));
    inspection.require(
        snapshot != null && snapshot.getName().equals(name),
        "The name '%s' of inode %d leads to no such snapshot",
        name,
        root);
  }

  private void checkRoot(Inode inode) throws IOException {
    long id = inode.getId();
    LiveState live = inode.getLive();
    if (!live.getSnapshottable() && live.getSnapshotCount() == 0 && live.getNewestSnapshot() == 0) {
      return;
    }
    inspection.require(
        inspection.exists(SnapshotCatalog.SNAPSHOTTABLE, SnapshotCatalog.snapshottableKey(id)),
        "Inode %d is not listed as snapshottable",
        id);
    LongSummaryStatistics ids = new LongSummaryStatistics();
    inspection.scan(SnapshotCatalog.SNAPSHOTS, id, row -> ids.accept(row.value().getId()));
    long newest = Math.max(0, ids.getMax());
    inspection.require(
        ids.getCount() == live.getSnapshotCount() && newest == live.getNewestSnapshot(),
        "Inode %d should have %d snapshots up to id %d, but has %d up to %d",
        id,
        live.getSnapshotCount(),
        live.getNewestSnapshot(),
        ids.getCount(),
        newest);
  }

  private <V extends MessageLite> void checkListed(Table<V> table) throws IOException {
    inspection.sweep(
        table,
        row -> {
          long id = row.key().columns().nextLong();
          Inode root = inspection.inode(id);
          inspection.require(
              root != null && root.getLive().getSnapshottable(),
              "Inode %d is listed in %s, but allows no snapshots",
              id,
              table);
        });
  }
}
