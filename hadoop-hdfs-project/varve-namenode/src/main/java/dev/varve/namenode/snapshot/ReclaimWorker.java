package dev.varve.namenode.snapshot;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.quota.QuotaTracker;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.undolog.ExtentReferences;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import dev.varve.namenode.undolog.WindowReclaimer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * Runs the {@code reclaim} job, which frees what only a deleted snapshot held. It reads each undo
 * record that the snapshot tags or has claimed. If the previous snapshot reads its row from that
 * record, the previous snapshot claims it. Otherwise the record is dropped, with any reference to a
 * block that it holds.
 */
public final class ReclaimWorker implements Worker<ReclaimState> {
  static final JobKind<ReclaimState> KIND = new JobKind<>("reclaim", ReclaimState.parser());

  private final BlockManager blockManager;

  public ReclaimWorker(BlockManager blockManager) {
    this.blockManager = blockManager;
  }

  @Override
  public ReclaimState cancel(Step step, ReclaimState state) throws NotCancellableException {
    throw new NotCancellableException(
        "the snapshot has been deleted already, and this only frees its space");
  }

  @Override
  public JobKind<ReclaimState> kind() {
    return KIND;
  }

  @Override
  public Progress<ReclaimState> step(Step step, ReclaimState state) throws IOException {
    UndoLog log = new UndoLog(step.tx(), state.getRoot());
    ReclaimState.Builder next = state.toBuilder();
    List<RowChange> batch = nextBatch(log, next, step.size());
    claimOrDrop(step, log, state, batch);
    if (isAtEnd(next)) {
      QuotaTracker.of(step.namespace()).reclaimFinished(state.getRoot());
    }
    return isAtEnd(next)
            && WindowReclaimer.step(
                step.reader(), state.getRoot(), state.getSnapshot(), step.size())
        ? Progress.finished(state)
        : Progress.more(next.build()).plusDone(batch.size());
  }

  static boolean isAtEnd(ReclaimState.Builder position) {
    return position.getStripe() > UndoLog.PARTITIONS;
  }

  /**
   * Returns the next undo records that a snapshot tags or has claimed, and moves the position past
   * them.
   */
  static List<RowChange> nextBatch(UndoLog log, ReclaimState.Builder next, int size)
      throws StoreException {
    long snapshot = next.getSnapshot();
    List<RowChange> batch = new ArrayList<>();
    int share = size / UndoLog.PARTITIONS;
    // Most partitions have few changes for one snapshot, and a single request reads all of those.
    List<List<RowChange>> firstPages =
        next.getStripe() == 0 && next.getAfter().isEmpty() && share > 1
            ? log.firstInEachPartition(snapshot, share)
            : List.of();
    while (batch.size() < size && !isAtEnd(next)) {
      int room = size - batch.size();
      int partition = next.getStripe();
      RowChange after = RowChange.fromBytes(next.getAfter());
      List<RowChange> page;
      if (partition < firstPages.size()
          && firstPages.get(partition).size() < Math.min(share, room)) {
        page = firstPages.get(partition);
      } else if (partition < UndoLog.PARTITIONS) {
        page = log.changes(partition, snapshot, snapshot + 1, after, room);
      } else {
        page = log.claims(snapshot, after, room);
      }

      batch.addAll(page);
      if (page.size() == room) {
        next.setAfter(page.get(page.size() - 1).toBytes());
      } else {
        next.setStripe(partition + 1).clearAfter();
      }
    }
    return batch;
  }

  /** Has the previous snapshot claim each undo record that it needs, and drops the others. */
  private void claimOrDrop(Step step, UndoLog log, ReclaimState state, List<RowChange> batch)
      throws IOException {
    SnapshotCatalog catalog = step.reader().catalog();
    List<UndoRecord> records = log.recordsOf(batch);
    checkState(records.size() == batch.size(), "the log of %s lacks a record", state.getRoot());
    List<UndoRecord> unneeded = new ArrayList<>();
    List<UndoRecord> maybeNeeded = new ArrayList<>();
    List<RowChange> asPreviousSees = new ArrayList<>();
    for (UndoRecord record : records) {
      RowChange change = record.change();
      QuotaTracker.of(step.namespace()).undoRecordProcessed(state.getRoot(), change);
      if (change.tag() != state.getSnapshot()) {
        log.removeClaim(state.getSnapshot(), change);
      }
      long previous = catalog.newestIn(record.undo().getSpansList(), change.tag());
      if (previous == 0) {
        unneeded.add(record);
      } else {
        maybeNeeded.add(record);
        asPreviousSees.add(new RowChange(previous, change.row()));
      }
    }
    // Keep the previous snapshots from being deleted before their new claims are committed, or
    // their own reclaim jobs could miss those claims.
    catalog.lockAgainstDeletion(
        asPreviousSees.stream()
            .map(change -> SnapshotCatalog.key(state.getRoot(), change.tag()))
            .distinct()
            .toList());
    List<Optional<UndoRecord>> seen = log.firstOf(asPreviousSees);
    for (int i = 0; i < maybeNeeded.size(); i++) {
      RowChange change = maybeNeeded.get(i).change();
      if (seen.get(i).orElseThrow().change().equals(change)) {
        log.addClaim(asPreviousSees.get(i).tag(), change);
      } else {
        unneeded.add(maybeNeeded.get(i));
      }
    }
    drop(step, state.getRoot(), unneeded);
  }

  /** Removes undo records, and the tombstones of their inodes if no snapshot contains those. */
  private void drop(Step step, long root, List<UndoRecord> records) throws StoreException {
    UndoLog log = new UndoLog(step.tx(), root);
    List<Key> maybeDeleted = new ArrayList<>();
    for (UndoRecord record : records) {
      log.remove(record.change());
      FileExtent extent = record.extent();
      if (extent != null) {
        blockManager.dropReference(
            step.tx(),
            ExtentReferences.ofSaved(root, record.change(), extent),
            extent.getReplication());
      }
      if (record.change().row().table() == NamespaceTables.LOCATIONS) {
        maybeDeleted.add(Key.of(record.change().owner()));
      }
    }
    for (var tombstone :
        step.reader().live().readExisting(NamespaceTables.TOMBSTONES, maybeDeleted).entrySet()) {
      if (!isInAnySnapshot(step.reader().catalog(), tombstone.getValue())) {
        step.tx().delete(NamespaceTables.TOMBSTONES, tombstone.getKey());
      }
    }
  }

  private static boolean isInAnySnapshot(SnapshotCatalog catalog, Tombstone tombstone)
      throws StoreException {
    for (SnapshotIdRange range : tombstone.getCarriedList()) {
      if (catalog.newestIn(range) != 0) {
        return true;
      }
    }
    return false;
  }
}
