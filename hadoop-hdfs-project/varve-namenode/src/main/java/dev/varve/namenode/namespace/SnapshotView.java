package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * A snapshot: each row is its first record tagged with the snapshot or a later one, or else the
 * live row. The live row is always read first, because a change that it shows has its record in the
 * log by then. The answers hold if the snapshot still exists afterwards.
 */
public final class SnapshotView implements View {
  private static final int FEWEST_ROWS_PER_SCAN = 64;

  private final View live;
  private final UndoLog log;
  private final long root;
  private final long snapshot;

  SnapshotView(Transaction tx, long root, long snapshot) {
    this.live = new LiveView(tx, Visibility.SETTLED);
    this.log = new UndoLog(tx, root);
    this.root = root;
    this.snapshot = snapshot;
  }

  public long root() {
    return root;
  }

  public long snapshot() {
    return snapshot;
  }

  @Override
  public <V extends MessageLite> List<@Nullable V> readAll(Table<V> table, List<Key> keys)
      throws StoreException {
    List<@Nullable V> values = live.readAll(table, keys);
    List<Optional<LogRecord>> records =
        log.firstSince(snapshot, keys.stream().map(table::row).toList());
    for (int i = 0; i < keys.size(); i++) {
      values.set(
          i,
          records.get(i).isPresent()
              ? records.get(i).get().before(table)
              : Tables.visible(values.get(i)));
    }
    return values;
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException {
    List<Row<V>> rows = new ArrayList<>();
    Key reached = after;
    do {
      reached = mergeNext(table, owner, reached, Math.max(limit, FEWEST_ROWS_PER_SCAN), rows);
    } while (reached != null && rows.size() < limit);
    return rows.subList(0, Math.min(limit, rows.size()));
  }

  /**
   * Adds the rows as far as one scan of each side reaches, and returns that key, if it is not the
   * end.
   */
  private <V extends MessageLite> @Nullable Key mergeNext(
      Table<V> table, long owner, @Nullable Key after, int limit, List<Row<V>> rows)
      throws StoreException {
    List<Row<V>> liveRows = live.scan(table, owner, after, limit);
    Key reached = liveRows.size() < limit ? null : liveRows.get(liveRows.size() - 1).key();
    List<LogRecord> records = log.scan(table, owner, after, reached, limit);
    if (records.size() == limit) {
      RowId last = records.get(records.size() - 1).change().row();
      reached = last.key();
      // The scan may have stopped among this row's earlier records.
      log.firstSince(snapshot, List.of(last)).get(0).ifPresent(records::add);
    }
    int next = 0;
    Key restored = null;
    for (LogRecord record : records) {
      Key key = record.change().row().key();
      if (record.change().tag() < snapshot || key.equals(restored)) {
        continue;
      }
      restored = key;
      next = addUnchanged(liveRows, next, key, rows);
      V before = record.before(table);
      if (before != null) {
        rows.add(new Row<>(key, before));
      }
      if (next < liveRows.size() && liveRows.get(next).key().equals(key)) {
        next++;
      }
    }
    addUnchanged(liveRows, next, reached == null ? null : reached.successor(), rows);
    return reached;
  }

  /** Adds live rows from an index up to a key or the end, and returns the index after them. */
  private static <V extends MessageLite> int addUnchanged(
      List<Row<V>> liveRows, int from, @Nullable Key until, List<Row<V>> rows) {
    int next = from;
    for (; next < liveRows.size(); next++) {
      Row<V> row = liveRows.get(next);
      if (until != null && row.key().compareTo(until) >= 0) {
        break;
      }
      rows.add(new Row<>(row.key(), requireNonNull(Tables.visible(row.value()))));
    }
    return next;
  }
}
