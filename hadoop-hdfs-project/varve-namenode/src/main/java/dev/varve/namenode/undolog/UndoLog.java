package dev.varve.namenode.undolog;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.protobuf.Empty;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.LiveView;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.UndoValue;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * One snapshot root's undo log: rows as they were before they changed. Each record is tagged with
 * the newest snapshot that contained the row at the time.
 *
 * <p>A record never changes or moves, so it can be read without locks while snapshots come and go.
 * When the snapshot that tags it is deleted, an earlier snapshot that still needs it gets a claim
 * on it.
 */
public final class UndoLog {
  /**
   * The undo records, keyed by inode, snapshot root, table, the row's key and tag. So they lie in
   * the partition of the rows that they save, and in the same order.
   */
  public static final Table<UndoValue> RECORDS =
      Table.declare(500, "undo_records", UndoValue.parser());

  /**
   * An index of the records by tag, for diffs, rollbacks and deleting snapshots. Keyed by
   * partition, snapshot root and {@link RowChange}.
   */
  public static final Table<Empty> CHANGES = Table.declare(510, "undo_changes", Empty.parser());

  /**
   * The records that a snapshot has taken over from later, deleted ones. Keyed by snapshot and
   * {@link RowChange}.
   */
  public static final Table<Empty> CLAIMS = Table.declare(520, "undo_claims", Empty.parser());

  /**
   * {@link #CHANGES} spreads a snapshot root's rows over this many partitions, by inode. Part of
   * the stored format.
   */
  public static final int PARTITIONS = 8;

  private static final int FEW_TAGS = 3;

  private final Transaction tx;
  private final long root;

  public UndoLog(Transaction tx, long root) {
    this.tx = tx;
    this.root = root;
  }

  /** The root that a row of {@link #RECORDS} or {@link #CHANGES} belongs to. */
  public static long rootOf(Row<?> stored) {
    return stored.key().columns().nextLong();
  }

  /** The undo records of the changes, except for any that have been removed. */
  public List<UndoRecord> recordsOf(List<RowChange> changes) throws StoreException {
    List<@Nullable UndoValue> stored =
        new LiveView(tx, Visibility.SETTLED)
            .readAll(RECORDS, changes.stream().map(change -> recordKey(root, change)).toList());
    List<UndoRecord> records = new ArrayList<>(changes.size());
    for (int i = 0; i < changes.size(); i++) {
      UndoValue undo = stored.get(i);
      if (undo != null) {
        records.add(new UndoRecord(changes.get(i), undo));
      }
    }
    return records;
  }

  public boolean isEmpty() throws StoreException {
    // Scans more than one row, to get past those that this transaction has removed.
    List<KeyRange> partitions =
        IntStream.range(0, PARTITIONS)
            .mapToObj(i -> KeyRange.prefix(partitionPrefix(root, i), 100))
            .toList();
    return tx.scanAll(CHANGES, partitions, Visibility.SETTLED).stream().allMatch(List::isEmpty);
  }

  /** The oldest records of one row. */
  public List<UndoRecord> historyOf(RowId row, int limit) throws StoreException {
    KeyRange range =
        new KeyRange(recordKey(root, new RowChange(0, row)), afterRecordsOf(row), limit);
    return scanSettled(RECORDS, range).stream().map(UndoLog::decode).toList();
  }

  /** For each row, its first record with the given tag or a higher one. */
  public List<Optional<UndoRecord>> firstSince(long tag, List<RowId> rows) throws StoreException {
    return firstOf(rows.stream().map(row -> new RowChange(tag, row)).toList());
  }

  /** Like {@link #firstSince}, with a separate tag for each row. */
  public List<Optional<UndoRecord>> firstOf(List<RowChange> earliest) throws StoreException {
    List<KeyRange> ranges =
        earliest.stream()
            .map(change -> new KeyRange(recordKey(root, change), afterRecordsOf(change.row()), 1))
            .toList();
    return tx.scanAll(RECORDS, ranges, Visibility.SETTLED).stream()
        .map(found -> found.stream().findFirst().map(UndoLog::decode))
        .toList();
  }

  /**
   * One partition's changes with tags in [from, until), in order of tag and then of inode.
   *
   * @param after null to start with the first
   */
  public List<RowChange> changes(
      int partition, long from, long until, @Nullable RowChange after, int limit)
      throws StoreException {
    Key prefix = partitionPrefix(root, partition);
    KeyRange range = new KeyRange(prefix.add(from), prefix.add(until), limit);
    List<RowChange> changes = new ArrayList<>();
    for (Row<Empty> row :
        scanSettled(CHANGES, after == null ? range : range.after(after.encodeAfter(prefix)))) {
      changes.add(decodeIndexed(row.key()));
    }
    return changes;
  }

  /** For each partition, its first changes with the given tag. */
  public List<List<RowChange>> firstInEachPartition(long tag, int limit) throws StoreException {
    List<KeyRange> partitions =
        IntStream.range(0, PARTITIONS)
            .mapToObj(i -> KeyRange.prefix(partitionPrefix(root, i).add(tag), limit))
            .toList();
    return tx.scanAll(CHANGES, partitions, Visibility.SETTLED).stream()
        .map(page -> page.stream().map(row -> decodeIndexed(row.key())).toList())
        .toList();
  }

  /**
   * The next changes to the same inode's rows in the same table as {@code after}, with tags below
   * {@code until}. Only an empty answer means that there are no more. Takes one scan for each tag
   * on the way.
   */
  public List<RowChange> nextChangesOfInode(RowChange after, long until, int limit)
      throws StoreException {
    Table<?> table = after.row().table();
    RowChange from = after;
    while (from.tag() < until) {
      long tag = from.tag();
      List<RowChange> page = changes(partitionOf(after.owner()), tag, until, from, limit);
      List<RowChange> ofSameInode =
          page.stream()
              .takeWhile(
                  next ->
                      next.tag() == tag
                          && next.owner() == after.owner()
                          && next.row().table() == table)
              .toList();
      if (page.isEmpty() || !ofSameInode.isEmpty()) {
        return ofSameInode;
      }
      from =
          new RowChange(Math.max(tag + 1, page.get(0).tag()), table.rowId(Key.of(after.owner())));
    }
    return List.of();
  }

  /**
   * The tags in [from, until) that an inode's undo records can have, in rising order; null if there
   * are more than a few. They may belong to deleted snapshots.
   */
  public @Nullable List<Long> tagsIfFew(long owner, long from, long until) throws StoreException {
    List<Long> tags = new ArrayList<>();
    for (long next = from; next < until; ) {
      List<RowChange> first = changes(partitionOf(owner), next, until, null, 1);
      if (first.isEmpty()) {
        break;
      }
      if (tags.size() == FEW_TAGS) {
        return null;
      }
      tags.add(first.get(0).tag());
      next = first.get(0).tag() + 1;
    }
    return tags;
  }

  /**
   * For each of an inode's rows with a key in (after, through], its first change with one of the
   * given ascending tags. A null key is no bound. Fewer changes than the limit means that there are
   * no more.
   */
  public List<RowChange> firstChanges(
      Table<?> table,
      long owner,
      List<Long> tags,
      @Nullable Key after,
      @Nullable Key through,
      int limit)
      throws StoreException {
    List<KeyRange> ranges = new ArrayList<>();
    for (long tag : tags) {
      Key prefix = indexKey(root, new RowChange(tag, table.rowId(Key.of(owner))));
      KeyRange range = KeyRange.prefix(prefix, limit);
      range = after == null ? range : range.after(prefix.addColumnsOf(after));
      ranges.add(through == null ? range : range.before(prefix.addColumnsOf(through).successor()));
    }
    SortedMap<Key, RowChange> first = new TreeMap<>();
    for (Row<Empty> row : Iterables.concat(tx.scanAll(CHANGES, ranges, Visibility.SETTLED))) {
      RowChange change = decodeIndexed(row.key());
      first.putIfAbsent(change.row().key(), change);
    }
    return first.values().stream().limit(limit).toList();
  }

  /** Of the given changes' undo records, those from which the snapshot reads its rows. */
  public List<UndoRecord> recordsVisibleIn(long snapshot, List<RowChange> changes)
      throws StoreException {
    // A record with the snapshot's own tag can have none before it, which spares a scan.
    List<UndoRecord> records =
        recordsOf(changes.stream().filter(change -> change.tag() == snapshot).toList());
    List<RowChange> later = changes.stream().filter(change -> change.tag() > snapshot).toList();
    List<Optional<UndoRecord>> first = firstSince(snapshot, Lists.transform(later, RowChange::row));
    for (int i = 0; i < later.size(); i++) {
      RowChange change = later.get(i);
      first.get(i).filter(record -> record.change().equals(change)).ifPresent(records::add);
    }
    records.removeIf(record -> !record.isInSnapshot(snapshot));
    return records;
  }

  /** The records that a snapshot has inherited from later, deleted ones. */
  public List<RowChange> claims(long snapshot, @Nullable RowChange after, int limit)
      throws StoreException {
    KeyRange range = KeyRange.prefix(Key.of(snapshot), limit);
    return scanSettled(
            CLAIMS, after == null ? range : range.after(after.encodeAfter(Key.of(snapshot))))
        .stream()
        .map(row -> RowChange.decode(row.key().columns()))
        .toList();
  }

  public void addClaim(long snapshot, RowChange change) throws StoreException {
    tx.put(CLAIMS, claimKey(snapshot, change), Empty.getDefaultInstance());
  }

  public void removeClaim(long snapshot, RowChange change) throws StoreException {
    tx.delete(CLAIMS, claimKey(snapshot, change));
  }

  /** Removes a record. The caller drops the reference to a block that it may hold. */
  public void remove(RowChange change) throws StoreException {
    tx.delete(RECORDS, recordKey(root, change));
    tx.delete(CHANGES, indexKey(root, change));
  }

  /** Adds a record. The caller counts the reference to a block that it may hold. */
  public void add(UndoRecord record) throws StoreException {
    tx.put(RECORDS, recordKey(root, record.change()), record.undo());
    tx.put(CHANGES, indexKey(root, record.change()), Empty.getDefaultInstance());
  }

  /**
   * The undo records, of all tags, of an inode's rows with keys in (after, through]. A null key is
   * no bound.
   */
  public List<UndoRecord> scan(
      Table<?> table, long owner, @Nullable Key after, @Nullable Key through, int limit)
      throws StoreException {
    KeyRange range = rangeOf(table, owner, limit);
    if (after != null) {
      range = range.startingAt(afterRecordsOf(table.rowId(after)));
    }
    if (through != null) {
      range = range.before(afterRecordsOf(table.rowId(through)));
    }
    return new ArrayList<>(Lists.transform(scanSettled(RECORDS, range), UndoLog::decode));
  }

  /** The undo records, of all tags, of the same inode and table that come after the given one. */
  List<UndoRecord> scanAfter(RowChange after, int limit) throws StoreException {
    KeyRange range =
        rangeOf(after.row().table(), after.owner(), limit).after(recordKey(root, after));
    return scanSettled(RECORDS, range).stream().map(UndoLog::decode).toList();
  }

  /** The range of {@link #RECORDS} that holds an inode's rows of one table. */
  KeyRange rangeOf(Table<?> table, long owner, int limit) {
    return KeyRange.prefix(Key.of(owner).add(root).add(table.id()), limit);
  }

  public static UndoRecord decode(Row<UndoValue> stored) {
    Key.ColumnReader columns = stored.key().columns();
    columns.nextLong();
    Table<?> table = NamespaceTables.undoLoggedTable(columns.nextLong());
    RowId row = table.rowId(columns.remainingAsKey(stored.key().partition(), 1));
    return new UndoRecord(new RowChange(columns.nextLong(), row), stored.value());
  }

  private <V extends MessageLite> List<Row<V>> scanSettled(Table<V> table, KeyRange range)
      throws StoreException {
    return tx.scanAll(table, List.of(range), Visibility.SETTLED).get(0);
  }

  public static Key claimKey(long snapshot, RowChange change) {
    return change.encodeAfter(Key.of(snapshot));
  }

  /** The change that a key of {@link #CHANGES} names. */
  public static RowChange decodeIndexed(Key key) {
    Key.ColumnReader columns = key.columns();
    columns.nextLong();
    return RowChange.decode(columns);
  }

  public static Key recordKey(long root, RowChange change) {
    RowId row = change.row();
    return Key.of(change.owner())
        .add(root)
        .add(row.table().id())
        .addColumnsOf(row.key())
        .add(change.tag());
  }

  private Key afterRecordsOf(RowId row) {
    return recordKey(root, new RowChange(Long.MAX_VALUE, row));
  }

  public static Key indexKey(long root, RowChange change) {
    return change.encodeAfter(partitionPrefix(root, partitionOf(change.owner())));
  }

  private static int partitionOf(long owner) {
    return (int) (owner % PARTITIONS);
  }

  private static Key partitionPrefix(long root, int partition) {
    return Key.of(root * PARTITIONS + partition).add(root);
  }
}
