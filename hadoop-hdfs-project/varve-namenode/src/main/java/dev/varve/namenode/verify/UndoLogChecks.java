package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;

/**
 * Checks that each undo record is indexed, and is tagged or claimed by a snapshot that needs it.
 * Also checks that exactly those deleted inodes have tombstones that a snapshot contains.
 */
final class UndoLogChecks {
  private final CheckContext context;
  private final UnfinishedJobs jobs;
  private long expectedClaims;

  UndoLogChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
  }

  void run() throws IOException {
    context.sweep(UndoLog.RECORDS, row -> checkRecord(UndoLog.rootOf(row), UndoLog.decode(row)));
    context.sweep(
        UndoLog.CHANGES,
        row -> {
          long root = UndoLog.rootOf(row);
          RowChange change = UndoLog.decodeIndexed(row.key());
          context.require(
              row.key().equals(UndoLog.indexKey(root, change))
                  && context.exists(UndoLog.RECORDS, UndoLog.recordKey(root, change)),
              "%s is in the index, but not in the log",
              describe(root, change));
        });
    // A claim does not name its snapshot root, so its undo record cannot be looked up. Stray claims
    // can only be counted.
    long claims = context.sweep(UndoLog.CLAIMS, row -> {});
    context.require(
        claims == expectedClaims,
        "%d claims are on no record that their snapshot needs",
        claims - expectedClaims);
    context.sweep(
        NamespaceTables.TOMBSTONES, row -> checkTombstone(row.key().partition(), row.value()));
  }

  private void checkRecord(long root, UndoRecord record) throws IOException {
    RowChange change = record.change();
    String which = describe(root, change);
    record.before(change.row().table());
    context.require(
        context.exists(UndoLog.CHANGES, UndoLog.indexKey(root, change)),
        "%s is missing from the index",
        which);
    long usedBy =
        context
            .readAsClient(change.owner(), reader -> record.newestSnapshotUsingIt(reader, root))
            .orElse(0L);
    if (usedBy != change.tag()) {
      checkClaimed(root, record, usedBy);
    }
    if (usedBy != 0
        && change.row().table() == NamespaceTables.LOCATIONS
        && record.undo().hasBefore()) {
      Key inode = Key.of(change.owner());
      context.require(
          context.exists(NamespaceTables.LOCATIONS, inode)
              || context.exists(NamespaceTables.TOMBSTONES, inode),
          "Inode %d is gone, and has no tombstone although snapshot %d contains it",
          change.owner(),
          usedBy);
    }
  }

  /**
   * Checks an undo record that the snapshot of its tag no longer reads. The newest snapshot that
   * reads it must have claimed it, unless a reclaim job has yet to reach it.
   */
  private void checkClaimed(long root, UndoRecord record, long usedBy) throws IOException {
    RowChange change = record.change();
    if (usedBy != 0 && context.exists(UndoLog.CLAIMS, UndoLog.claimKey(usedBy, change))) {
      expectedClaims++;
      return;
    }
    UnfinishedSnapshotJobs.Reclaim job = jobs.pendingReclaimOf(root, record);
    if (job != null) {
      expectedClaims += job.snapshot() == change.tag() ? 0 : 1;
    } else if (usedBy == 0) {
      context.report("%s is needed by no snapshot", describe(root, change));
    } else {
      context.report(
          "%s is not claimed by snapshot %d, which needs it", describe(root, change), usedBy);
    }
  }

  private void checkTombstone(long id, Tombstone tombstone) throws IOException {
    context.require(
        !context.exists(NamespaceTables.LOCATIONS, Key.of(id)),
        "Inode %d has a tombstone, but exists",
        id);
    context.require(
        context.readAsClient(id, reader -> isInSnapshot(reader, id, tombstone)).orElse(true)
            || tombstone.getCarriedList().stream().anyMatch(jobs::isReclaimingAnyOf),
        "Inode %d has a tombstone, but no snapshot has the inode",
        id);
  }

  private static boolean isInSnapshot(NamespaceReader reader, long id, Tombstone tombstone)
      throws StoreException {
    for (SnapshotIdRange range : tombstone.getCarriedList()) {
      long newest = reader.catalog().newestIn(range);
      if (newest != 0) {
        return reader.viewOf(range.getRoot(), newest).read(NamespaceTables.LOCATIONS, Key.of(id))
            != null;
      }
    }
    return false;
  }

  private static String describe(long root, RowChange change) {
    return "The record of %s that root %d tagged %d".formatted(change.row(), root, change.tag());
  }
}
