package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.io.IOException;

/**
 * Checks that each undo record is indexed, and is tagged or claimed by a snapshot that needs it.
 * Also checks that exactly those deleted inodes have tombstones that a snapshot contains.
 */
final class LogChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;
  private long claimed;

  LogChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
  }

  void run() throws IOException {
    inspection.sweep(UndoLog.RECORDS, row -> checkRecord(UndoLog.rootOf(row), UndoLog.decode(row)));
    inspection.sweep(
        UndoLog.CHANGES,
        row -> {
          long root = UndoLog.rootOf(row);
          RowChange change = UndoLog.decodeIndexed(row.key());
          inspection.require(
              row.key().equals(UndoLog.indexKey(root, change))
                  && inspection.exists(UndoLog.RECORDS, UndoLog.recordKey(root, change)),
              "%s is in the index, but not in the log",
              describe(root, change));
        });
    // A claim does not name its snapshot root, so its undo record cannot be looked up. Stray claims
    // can only be counted.
    long claims = inspection.sweep(UndoLog.CLAIMS, row -> {});
    inspection.require(
        claims == claimed,
        "%d claims are on no record that their snapshot needs",
        claims - claimed);
    inspection.sweep(Tables.TOMBSTONES, row -> checkTombstone(row.key().partition(), row.value()));
  }

  private void checkRecord(long root, LogRecord record) throws IOException {
    RowChange change = record.change();
    String which = describe(root, change);
    record.before(change.row().table());
    inspection.require(
        inspection.exists(UndoLog.CHANGES, UndoLog.indexKey(root, change)),
        "%s is missing from the index",
        which);
    long reader =
        inspection.asCallsDo(change.owner(), tree -> record.newestReader(tree, root)).orElse(0L);
    if (reader != change.tag()) {
      checkHeir(root, record, reader);
    }
    if (reader != 0 && change.row().table() == Tables.PLACES && record.undo().hasBefore()) {
      Key inode = Key.of(change.owner());
      inspection.require(
          inspection.exists(Tables.PLACES, inode) || inspection.exists(Tables.TOMBSTONES, inode),
          "Inode %d is gone, and has no tombstone although snapshot %d contains it",
          change.owner(),
          reader);
    }
  }

  /**
   * Checks an undo record that the snapshot of its tag no longer reads. The newest snapshot that
   * reads it must have claimed it, unless a reclaim job has yet to reach it.
   */
  private void checkHeir(long root, LogRecord record, long reader) throws IOException {
    RowChange change = record.change();
    if (reader != 0 && inspection.exists(UndoLog.CLAIMS, UndoLog.claimKey(reader, change))) {
      claimed++;
      return;
    }
    SnapshotJobs.Reclaim job = jobs.thatReclaims(root, record);
    if (job != null) {
      claimed += job.snapshot() == change.tag() ? 0 : 1;
    } else if (reader == 0) {
      inspection.report("%s is needed by no snapshot", describe(root, change));
    } else {
      inspection.report(
          "%s is not claimed by snapshot %d, which needs it", describe(root, change), reader);
    }
  }

  private void checkTombstone(long id, Tombstone tombstone) throws IOException {
    inspection.require(
        !inspection.exists(Tables.PLACES, Key.of(id)), "Inode %d has a tombstone, but exists", id);
    inspection.require(
        inspection.asCallsDo(id, tree -> isInSnapshot(tree, id, tombstone)).orElse(true)
            || tombstone.getCarriedList().stream().anyMatch(jobs::reclaimsAnyOf),
        "Inode %d has a tombstone, but no snapshot has the inode",
        id);
  }

  private static boolean isInSnapshot(Tree tree, long id, Tombstone tombstone)
      throws StoreException {
    for (Span span : tombstone.getCarriedList()) {
      long newest = tree.catalog().newestIn(span);
      if (newest != 0) {
        return tree.viewOf(span.getRoot(), newest).read(Tables.PLACES, Key.of(id)) != null;
      }
    }
    return false;
  }

  private static String describe(long root, RowChange change) {
    return "The record of %s that root %d tagged %d".formatted(change.row(), root, change.tag());
  }
}
