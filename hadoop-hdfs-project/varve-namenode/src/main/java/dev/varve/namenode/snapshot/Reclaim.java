package dev.varve.namenode.snapshot;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.WindowReclaim;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import dev.varve.namenode.quota.QuotaMeter;
import dev.varve.namenode.snapshot.rows.ReclaimState;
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
public final class Reclaim implements Worker<ReclaimState> {
  static final JobKind<ReclaimState> KIND = new JobKind<>("reclaim", ReclaimState.parser());

  private final Blocks blocks;

  public Reclaim(Blocks blocks) {
    this.blocks = blocks;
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
    settle(step, log, state, batch);
    if (isAtEnd(next)) {
      QuotaMeter.of(step.namespace()).reclaimed(state.getRoot());
    }
    return isAtEnd(next)
            && WindowReclaim.step(step.tree(), state.getRoot(), state.getSnapshot(), step.size())
        ? Progress.finished(state)
        : Progress.more(next.build()).counting(batch.size());
  }

  static boolean isAtEnd(ReclaimState.Builder position) {
    return position.getStripe() > UndoLog.STRIPES;
  }

  /**
   * Returns the next undo records that a snapshot tags or has claimed, and moves the position past
   * them.
   */
  static List<RowChange> nextBatch(UndoLog log, ReclaimState.Builder next, int size)
      throws StoreException {
    long snapshot = next.getSnapshot();
    List<RowChange> batch = new ArrayList<>();
    int share = size / UndoLog.STRIPES;
    // Most partitions have few changes for one snapshot, and a single request reads all of those.
    List<List<RowChange>> firstPages =
        next.getStripe() == 0 && next.getAfter().isEmpty() && share > 1
            ? log.firstInEachStripe(snapshot, share)
            : List.of();
    while (batch.size() < size && !isAtEnd(next)) {
      int room = size - batch.size();
      int stripe = next.getStripe();
      RowChange after = RowChange.fromBytes(next.getAfter());
      List<RowChange> page;
      if (stripe < firstPages.size() && firstPages.get(stripe).size() < Math.min(share, room)) {
        page = firstPages.get(stripe);
      } else if (stripe < UndoLog.STRIPES) {
        page = log.changes(stripe, snapshot, snapshot + 1, after, room);
      } else {
        page = log.claims(snapshot, after, room);
      }

      batch.addAll(page);
      if (page.size() == room) {
        next.setAfter(page.get(page.size() - 1).toBytes());
      } else {
        next.setStripe(stripe + 1).clearAfter();
      }
    }
    return batch;
  }

  /** Has the previous snapshot claim each undo record that it needs, and drops the others. */
  private void settle(Step step, UndoLog log, ReclaimState state, List<RowChange> batch)
      throws IOException {
    SnapshotCatalog catalog = step.tree().catalog();
    List<LogRecord> records = log.recordsOf(batch);
    checkState(records.size() == batch.size(), "the log of %s lacks a record", state.getRoot());
    List<LogRecord> unneeded = new ArrayList<>();
    List<LogRecord> contested = new ArrayList<>();
    List<RowChange> asPreviousSees = new ArrayList<>();
    for (LogRecord record : records) {
      RowChange change = record.change();
      QuotaMeter.of(step.namespace()).released(state.getRoot(), change);
      if (change.tag() != state.getSnapshot()) {
        log.disclaim(state.getSnapshot(), change);
      }
      long previous = catalog.newestIn(record.undo().getSpansList(), change.tag());
      if (previous == 0) {
        unneeded.add(record);
      } else {
        contested.add(record);
        asPreviousSees.add(new RowChange(previous, change.row()));
      }
    }
    // Keep the previous snapshots from being deleted before their new claims are committed, or
    // their own reclaim jobs could miss those claims.
    catalog.pin(
        asPreviousSees.stream()
            .map(change -> SnapshotCatalog.key(state.getRoot(), change.tag()))
            .distinct()
            .toList());
    List<Optional<LogRecord>> seen = log.firstOf(asPreviousSees);
    for (int i = 0; i < contested.size(); i++) {
      RowChange change = contested.get(i).change();
      if (seen.get(i).orElseThrow().change().equals(change)) {
        log.claim(asPreviousSees.get(i).tag(), change);
      } else {
        unneeded.add(contested.get(i));
      }
    }
    drop(step, log, unneeded);
  }

  /** Removes undo records, and the tombstones of their inodes if no snapshot contains those. */
  private void drop(Step step, UndoLog log, List<LogRecord> records) throws StoreException {
    List<Key> unplaced = new ArrayList<>();
    for (LogRecord record : records) {
      log.remove(record.change());
      FileExtent extent = record.extent();
      if (extent != null) {
        blocks.reference(step.tx(), extent.getBlockId(), extent.getReplication(), -1);
      }
      if (record.change().row().table() == Tables.PLACES) {
        unplaced.add(Key.of(record.change().owner()));
      }
    }
    for (var tombstone : step.tree().live().present(Tables.TOMBSTONES, unplaced).entrySet()) {
      if (!isSeen(step.tree().catalog(), tombstone.getValue())) {
        step.tx().delete(Tables.TOMBSTONES, tombstone.getKey());
      }
    }
  }

  private static boolean isSeen(SnapshotCatalog catalog, Tombstone tombstone)
      throws StoreException {
    for (Span span : tombstone.getCarriedList()) {
      if (catalog.newestIn(span) != 0) {
        return true;
      }
    }
    return false;
  }
}
