package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNullElse;

import com.google.protobuf.Int64Value;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Row;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.util.LongSummaryStatistics;

/**
 * Checks that the rows of snapshots, their names, their snapshot roots, the schedules and the
 * snapshot counter agree with each other.
 */
final class SnapshotChecks {
  private final CheckContext context;
  private final UnfinishedJobs jobs;

  SnapshotChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
  }

  void run() throws IOException {
    SnapshotCounter counter =
        requireNonNullElse(
            context.read(SnapshotManager.COUNTER, SnapshotManager.COUNTER_KEY),
            SnapshotCounter.getDefaultInstance());
    long snapshots = context.sweep(SnapshotCatalog.SNAPSHOTS, row -> checkSnapshot(row, counter));
    context.require(
        snapshots == counter.getExisting(),
        "The counter says that %d snapshots exist, but %d do",
        counter.getExisting(),
        snapshots);
    context.sweep(SnapshotCatalog.NAMES, this::checkName);
    context.sweep(NamespaceTables.ENTRIES, row -> checkRoot(row.value()));
    checkListed(SnapshotCatalog.SNAPSHOTTABLE);
    checkListed(SnapshotCatalog.SCHEDULES);
  }

  private void checkSnapshot(Row<Snapshot> row, SnapshotCounter counter) throws IOException {
    long root = row.key().partition();
    Snapshot snapshot = row.value();
    String which = "Snapshot '%s' of inode %d".formatted(snapshot.getName(), root);
    Inode inode = context.inode(root);
    context.require(
        inode != null && inode.getLive().getSnapshottable(), "%s has lost its root", which);
    context.require(
        row.key().equals(SnapshotCatalog.key(root, snapshot.getId()))
            && snapshot.getRoot().getId() == root,
        "%s is stored under another's key",
        which);
    context.require(
        Int64Value.of(snapshot.getId())
            .equals(
                context.read(
                    SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root, snapshot.getName()))),
        "%s cannot be found by its name",
        which);
    context.require(
        snapshot.getId() <= counter.getLastId(), "%s has an id that is yet to be issued", which);
    for (long id : snapshot.getJobsList()) {
      context.require(
          jobs.matches(id, job -> job.pins(snapshot.getId())),
          "%s is pinned by a job, %d, that has ended or works elsewhere",
          which,
          id);
    }
  }

  private void checkName(Row<Int64Value> row) throws IOException {
    long root = row.key().partition();
    String name = row.key().columns().nextText();
    Snapshot snapshot =
        context.read(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, row.value().getValue()));
    context.require(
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
    context.require(
        context.exists(SnapshotCatalog.SNAPSHOTTABLE, SnapshotCatalog.snapshottableKey(id)),
        "Inode %d is not listed as snapshottable",
        id);
    LongSummaryStatistics ids = new LongSummaryStatistics();
    context.scan(SnapshotCatalog.SNAPSHOTS, id, row -> ids.accept(row.value().getId()));
    long newest = Math.max(0, ids.getMax());
    context.require(
        ids.getCount() == live.getSnapshotCount() && newest == live.getNewestSnapshot(),
        "Inode %d should have %d snapshots up to id %d, but has %d up to %d",
        id,
        live.getSnapshotCount(),
        live.getNewestSnapshot(),
        ids.getCount(),
        newest);
  }

  private <V extends MessageLite> void checkListed(Table<V> table) throws IOException {
    context.sweep(
        table,
        row -> {
          long id = row.key().columns().nextLong();
          Inode root = context.inode(id);
          context.require(
              root != null && root.getLive().getSnapshottable(),
              "Inode %d is listed in %s, but allows no snapshots",
              id,
              table);
        });
  }
}
