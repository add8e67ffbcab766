package dev.varve.namenode.undolog;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Works out one inode's rows in a snapshot, such as a directory's entries, by merging a scan of its
 * live rows with a scan of its undo records.
 */
final class SnapshotScanMerger<V extends MessageLite> {
  private static final int MIN_ROWS_PER_SCAN = 64;

  /**
   * The undo records of the rows up to the key {@code reached}, or up to the end if that is null.
   */
  private record Records(List<UndoRecord> inKeyOrder, @Nullable Key reached) {}

  private final SnapshotView view;
  private final UndoLog log;
  private final Table<V> table;
  private final long owner;
  private final List<Row<V>> rows = new ArrayList<>();
  private boolean hasLongHistory;
  private boolean hasManyTags;
  private long recordsRead;

  SnapshotScanMerger(SnapshotView view, Table<V> table, long owner) {
    this.view = view;
    this.log = view.log();
    this.table = table;
    this.owner = owner;
  }

  /**
   * Makes the merge read only the undo records since the snapshot, if few snapshots have been taken
   * after it.
   */
  void expectLongHistory() {
    hasLongHistory = true;
  }

  /** Whether the merge has read many more undo records than it has found rows. */
  boolean hasWastedWork() {
    return recordsRead > 2L * rows.size() + MIN_ROWS_PER_SCAN;
  }

  /** The rows found so far. */
  List<Row<V>> rows() {
    return rows;
  }

  /** Like {@code RowView.scan}. It can be called only once. */
  List<Row<V>> scan(@Nullable Key after, int limit) throws StoreException {
    int size = Math.max(limit, MIN_ROWS_PER_SCAN);
    Key reached = mergeNext(after, size);
    int wanted = limit;
    if (reached != null && rows.size() < limit && table == NamespaceTables.ENTRIES) {
      wanted = Math.min(limit, view.directory(owner).getChildCount());
    }
    while (reached != null && rows.size() < wanted) {
      reached = mergeNext(reached, size);
    }
    return rows.subList(0, Math.min(limit, rows.size()));
  }

  /**
   * Merges one page of live rows with one page of undo records. Returns the key up to which the
   * result is complete, or null at the end.
   */
  @Nullable Key mergeNext(@Nullable Key after, int limit) throws StoreException {
    List<Row<V>> liveRows = view.live().scan(table, owner, after, limit);
    Key through = liveRows.size() < limit ? null : liveRows.get(liveRows.size() - 1).key();
    Records records = recordsBetween(after, through, limit);
    recordsRead += records.inKeyOrder.size();
    int next = 0;
    Key restored = null;
    for (UndoRecord record : records.inKeyOrder) {
      Key key = record.change().row().key();
      if (record.change().tag() < view.snapshot() || key.equals(restored)) {
        continue;
      }
      restored = key;
      next = addUnchanged(liveRows, next, key);
      V before = record.before(table);
      if (before != null) {
        rows.add(new Row<>(key, before));
      }
      if (next < liveRows.size() && liveRows.get(next).key().equals(key)) {
        next++;
      }
    }
    addUnchanged(liveRows, next, records.reached == null ? null : records.reached.successor());
    return records.reached;
  }

  private Records recordsBetween(@Nullable Key after, @Nullable Key through, int limit)
      throws StoreException {
    if (hasLongHistory && !hasManyTags) {
      // Asked each time, because the live rows may show a change with a new tag.
      List<Long> tags = log.tagsIfFew(owner, view.snapshot(), Long.MAX_VALUE);
      if (tags != null) {
        List<RowChange> changes = log.firstChanges(table, owner, tags, after, through, limit);
        return new Records(
            log.recordsOf(changes),
            changes.size() < limit ? through : changes.get(limit - 1).row().key());
      }
      hasManyTags = true;
    }
    List<UndoRecord> records = log.scan(table, owner, after, through, limit);
    if (records.size() < limit) {
      return new Records(records, through);
    }
    hasLongHistory = true;
    RowId last = records.get(limit - 1).change().row();
    // The scan may have stopped among this row's earlier records.
    log.firstSince(view.snapshot(), List.of(last)).get(0).ifPresent(records::add);
    return new Records(records, last.key());
  }

  /** Adds live rows from an index up to a key or the end, and returns the index after them. */
  private int addUnchanged(List<Row<V>> liveRows, int from, @Nullable Key until) {
    int next = from;
    for (; next < liveRows.size(); next++) {
      Row<V> row = liveRows.get(next);
      if (until != null && row.key().compareTo(until) >= 0) {
        break;
      }
      rows.add(new Row<>(row.key(), requireNonNull(NamespaceTables.withoutLiveState(row.value()))));
    }
    return next;
  }
}
