package dev.varve.namenode.undolog;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.LiveView;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * The rows as one snapshot has them. A row comes from its first undo record that is tagged with
 * this snapshot or a later one; without such a record, the live row is still right. The live row is
 * always read first, because any change that it shows has its undo record by then. The caller must
 * check afterwards that the snapshot still exists.
 */
public final class SnapshotView implements RowView {
  /**
   * From this many rows on, it pays to find out which tags their undo records can have, and to read
   * those by key.
   */
  private static final int MANY_ROWS = 16;

  private final UndoLogContext context;
  private final RowView live;
  private final UndoLog log;
  private final long root;
  private final long snapshot;

  public SnapshotView(UndoLogContext context, long root, long snapshot) {
    this.context = context;
    this.live = new LiveView(context.tx(), Visibility.SETTLED);
    this.log = new UndoLog(context.tx(), root);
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
    restore(table, keys, values, recordsOf(table, keys));
    return values;
  }

  /**
   * One scan of the undo log serves the rows with short histories. The others are looked up one by
   * one.
   */
  @Override
  public <V extends MessageLite> List<Row<V>> scanNumbered(
      Table<V> table, long owner, long first, int limit) throws StoreException {
    Key partition = Key.of(owner);
    List<Key> keys = LongStream.range(first, first + limit).mapToObj(partition::add).toList();
    List<@Nullable V> values = live.readAll(table, keys);
    int size = Math.min(2 * limit + 2, StoreLimits.MAX_SCAN_ROWS);
    List<UndoRecord> page =
        log.scan(table, owner, partition.add(first - 1), keys.get(limit - 1), size);
    Map<Key, UndoRecord> records = new HashMap<>();
    for (UndoRecord record : page) {
      if (record.change().tag() >= snapshot) {
        records.putIfAbsent(record.change().row().key(), record);
      }
    }
    if (page.size() == size) {
      int reached = keys.indexOf(page.get(size - 1).change().row().key());
      records.putAll(recordsOf(table, keys.subList(reached, limit)));
    }
    restore(table, keys, values, records);
    List<Row<V>> rows = new ArrayList<>(limit);
    for (int i = 0; i < limit; i++) {
      V value = values.get(i);
      if (value != null) {
        rows.add(new Row<>(keys.get(i), value));
      }
    }
    return rows;
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException {
    SnapshotScanMerger<V> merger = new SnapshotScanMerger<>(this, table, owner);
    if (table != NamespaceTables.ENTRIES) {
      return merger.scan(after, limit);
    }
    IndexedListing listing = new IndexedListing(context, this, owner);
    @SuppressWarnings("unchecked") // The table is that of the entries.
    List<Row<V>> indexed = (List<Row<V>>) (List<?>) listing.scan(after, limit);
    if (indexed != null) {
      return indexed;
    }
    if (listing.hasWindow()) {
      merger.expectLongHistory();
    }
    List<Row<V>> rows = merger.scan(after, limit);
    if (merger.hasWastedWork()) {
      context.indexHints().add(root, owner);
    }
    return rows;
  }

  /**
   * Tries the keys that the inode has now first. If the snapshot has all of those, no history is
   * scanned.
   */
  @Override
  public <V extends MessageLite> List<Row<V>> scanKnownCount(Table<V> table, long owner, int count)
      throws StoreException {
    List<Key> keys = live.scan(table, owner, null, count).stream().map(Row::key).toList();
    Map<Key, V> then = keys.size() == count ? readExisting(table, keys) : Map.of();
    return then.size() == count
        ? keys.stream().map(key -> new Row<>(key, requireNonNull(then.get(key)))).toList()
        : scan(table, owner, null, count);
  }

  RowView live() {
    return live;
  }

  UndoLog log() {
    return log;
  }

  /**
   * Finds each row's undo record by key where it can, and otherwise by a scan, which on NDB is a
   * round trip for each row.
   */
  private Map<Key, UndoRecord> recordsOf(Table<?> table, List<Key> keys) throws StoreException {
    List<Long> tags =
        keys.size() >= MANY_ROWS && keys.stream().map(Key::partition).distinct().count() == 1
            ? log.tagsIfFew(keys.get(0).partition(), snapshot, Long.MAX_VALUE)
            : null;
    Map<Key, UndoRecord> records = new HashMap<>();
    Consumer<UndoRecord> found = record -> records.put(record.change().row().key(), record);
    if (tags == null) {
      log.firstSince(snapshot, keys.stream().map(table::rowId).toList())
          .forEach(record -> record.ifPresent(found));
      return records;
    }
    for (long tag : tags) {
      log.recordsOf(
              keys.stream()
                  .filter(key -> !records.containsKey(key))
                  .map(key -> new RowChange(tag, table.rowId(key)))
                  .toList())
          .forEach(found);
    }
    return records;
  }

  /** Replaces the live values of the rows that have undo records. */
  private static <V extends MessageLite> void restore(
      Table<V> table, List<Key> keys, List<@Nullable V> values, Map<Key, UndoRecord> records)
      throws StoreException {
    for (int i = 0; i < keys.size(); i++) {
      UndoRecord record = records.get(keys.get(i));
      values.set(
          i,
          record == null ? NamespaceTables.withoutLiveState(values.get(i)) : record.before(table));
    }
  }
}
