package dev.varve.dal;

import static com.google.common.base.Preconditions.checkState;

import com.google.protobuf.MessageLite;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * The reads, locks and writes of one attempt at a transaction; {@link TransactionRunner} creates
 * and commits it. Writes are buffered and reach the store only with the commit, but this
 * transaction's own reads and scans see them.
 *
 * <p>Locks must be taken in one global order: by table id, then by {@link LockRequest#position}. A
 * lock on an absent row protects nothing. So a new row is either {@linkplain #insert inserted},
 * which conflicts if another transaction creates it first, or written under the exclusive lock of
 * an existing row that guards it.
 */
public final class Transaction {
  /**
   * Computes a row's new value from the value read under its lock. Null stands for an absent row.
   */
  public interface RowUpdate<V> {
    @Nullable V apply(@Nullable V current) throws IOException;
  }

  private record DeferredUpdate<V extends MessageLite>(
      Table<V> table, Key key, RowUpdate<V> update) {}

  private final Session session;
  private final LockSet locks;
  private final WriteSet writes = new WriteSet();
  private final Map<RowId, @Nullable StoredRow> unlockedReads = new HashMap<>();
  private final NavigableMap<RowId, List<DeferredUpdate<?>>> deferredUpdates = new TreeMap<>();
  private final List<Runnable> afterCommit = new ArrayList<>();
  private boolean settlesAllReads;

  Transaction(Session session, Map<RowId, LockRequest> plannedLocks, LatencyCounter lockWaits) {
    this.session = session;
    this.locks = new LockSet(session, plannedLocks, lockWaits);
  }

  /**
   * Reads a row without locking it. The value is cached until this transaction takes a new lock.
   */
  public <V extends MessageLite> @Nullable V read(Table<V> table, Key key) throws StoreException {
    RowId row = table.rowId(key);
    WriteSet.PendingWrite pending = writes.get(row);
    if (pending != null) {
      return cast(pending.value());
    }
    LockSet.HeldLock held = locks.get(row);
    if (held != null && held.value() != null) {
      return decode(table, held.value());
    }
    StoredRow seen = unlockedReads.get(row);
    if (seen == null && !unlockedReads.containsKey(row)) {
      fetch(List.of(row), Visibility.COMMITTED);
      seen = unlockedReads.get(row);
    }
    return decode(table, seen);
  }

  /** Fetches rows in one round trip, so that later calls to {@link #read} find them cached. */
  public void prefetch(Collection<RowId> rows) throws StoreException {
    prefetch(rows, Visibility.COMMITTED);
  }

  /**
   * Like {@link #prefetch(Collection)}. The visibility applies only to rows that are not cached
   * yet.
   */
  public void prefetch(Collection<RowId> rows, Visibility visibility) throws StoreException {
    List<RowId> unknown = new ArrayList<>(rows.size());
    for (RowId row : rows) {
      if (!isCached(row)) {
        unknown.add(row);
      }
    }
    fetch(unknown, visibility);
  }

  /** Reads a row with {@link Visibility#SETTLED}, ignoring any value cached by an earlier read. */
  public <V extends MessageLite> @Nullable V readSettled(Table<V> table, Key key)
      throws StoreException {
    prefetchSettled(List.of(table.rowId(key)));
    return read(table, key);
  }

  /**
   * Fetches rows as {@link #readSettled} does, in one round trip, for later calls to {@link #read}.
   */
  public void prefetchSettled(List<RowId> rows) throws StoreException {
    fetch(rows, Visibility.SETTLED);
  }

  /** See {@link Session#readsWereAtomic}. */
  public boolean readsWereAtomic() {
    return session.readsWereAtomic();
  }

  /** See {@link Session#hasAtomicScans}. */
  public boolean hasAtomicScans() {
    return session.hasAtomicScans();
  }

  /** Locks and reads a row. A lock out of order is a bug, and fails the transaction. */
  public <V extends MessageLite> @Nullable V lock(Table<V> table, Key key, LockMode mode)
      throws StoreException {
    lockAll(List.of(LockRequest.on(table, key, mode)));
    return getLocked(table, key);
  }

  /** Takes locks in one round trip, sorting them first. Get the rows with {@link #getLocked}. */
  public void lockAll(List<LockRequest> batch) throws StoreException {
    acquire(batch, false);
  }

  /**
   * Like {@link #lockAll}, for locks that the body could not know about in advance. If one is out
   * of order, the transaction restarts, and the next attempt takes these locks at their place in
   * the order.
   */
  public void lockOrRestart(List<LockRequest> batch) throws StoreException {
    acquire(batch, true);
  }

  /** The value of a row that this transaction has locked. */
  public <V extends MessageLite> @Nullable V getLocked(Table<V> table, Key key)
      throws StoreException {
    RowId row = table.rowId(key);
    WriteSet.PendingWrite pending = writes.get(row);
    if (pending != null) {
      return cast(pending.value());
    }
    LockSet.HeldLock held = locks.get(row);
    if (held == null) {
      throw new IllegalStateException(row + " was not locked");
    }
    return decode(table, held.value());
  }

  /** The first rows of a range, in key order. Fewer than the limit means that there are no more. */
  public <V extends MessageLite> List<Row<V>> scan(Table<V> table, KeyRange range)
      throws StoreException {
    return scanAll(table, List.of(range), Visibility.COMMITTED).get(0);
  }

  /** Scans several ranges, in one round trip where the back end can. */
  public <V extends MessageLite> List<List<Row<V>>> scanAll(
      Table<V> table, List<KeyRange> ranges, Visibility visibility) throws StoreException {
    List<Scan> scans = ranges.stream().map(range -> new Scan(table, range)).toList();
    List<List<StoredRow>> stored =
        scans.isEmpty() ? List.of() : session.scan(scans, effectiveVisibility(visibility));
    List<List<Row<V>>> found = new ArrayList<>(ranges.size());
    for (int i = 0; i < ranges.size(); i++) {
      found.add(mergeOwnWrites(table, ranges.get(i), stored.get(i), visibility));
    }
    return found;
  }

  /** Adds a row. If it exists by then, the commit is a conflict and the body runs again. */
  public <V extends MessageLite> void insert(Table<V> table, Key key, V value)
      throws StoreException {
    write(table.rowId(key), Write.Kind.INSERT, value);
  }

  /**
   * Adds or replaces a row. This transaction must hold the exclusive lock of that row, or of
   * another row that guards it.
   */
  public <V extends MessageLite> void put(Table<V> table, Key key, V value) throws StoreException {
    RowId row = table.rowId(key);
    LockSet.HeldLock held = locks.get(row);
    checkState(
        held == null || held.value() != null || writes.get(row) != null,
        "the lock on absent %s holds nothing: insert the row",
        row);
    write(row, Write.Kind.PUT, value);
  }

  public void delete(Table<?> table, Key key) throws StoreException {
    write(table.rowId(key), Write.Kind.DELETE, null);
  }

  /**
   * Defers a read-modify-write of a row until just before the commit, so that the body need not
   * lock the row at its place in the lock order. All such rows are locked exclusively in one round
   * trip. An update may itself defer further updates.
   */
  public <V extends MessageLite> void updateAtCommit(Table<V> table, Key key, RowUpdate<V> update) {
    deferredUpdates
        .computeIfAbsent(table.rowId(key), row -> new ArrayList<>())
        .add(new DeferredUpdate<>(table, key, update));
  }

  /**
   * Runs the action after the commit has taken effect. Use it only for hints: a commit can take
   * effect without the action ever running.
   */
  public void afterCommit(Runnable action) {
    afterCommit.add(action);
  }

  void commit(DurabilityPolicy durability) throws IOException {
    while (!deferredUpdates.isEmpty()) {
      List<DeferredUpdate<?>> round =
          deferredUpdates.values().stream().flatMap(List::stream).toList();
      deferredUpdates.clear();
      lockOrRestart(
          round.stream()
              .map(next -> LockRequest.on(next.table(), next.key(), LockMode.EXCLUSIVE))
              .toList());
      for (DeferredUpdate<?> next : round) {
        apply(next);
      }
    }
    durability.awaitOrDefer(session.commitAsync(writes.encode()));
    afterCommit.forEach(Runnable::run);
  }

  /**
   * Discards the buffered writes, deferred updates and after-commit actions, but keeps the locks.
   */
  void discardWrites() {
    writes.clear();
    deferredUpdates.clear();
    afterCommit.clear();
  }

  boolean hasWrites() {
    return writes.size() > 0 || !deferredUpdates.isEmpty();
  }

  private <V extends MessageLite> void apply(DeferredUpdate<V> next) throws IOException {
    V current = getLocked(next.table(), next.key());
    V updated = next.update().apply(current);
    if (updated == null) {
      if (current != null) {
        delete(next.table(), next.key());
      }
    } else if (current == null) {
      insert(next.table(), next.key(), updated);
    } else if (!updated.equals(current)) {
      put(next.table(), next.key(), updated);
    }
  }

  private void acquire(List<LockRequest> batch, boolean mayRestart) throws StoreException {
    List<LockRequest> unwritten = new ArrayList<>(batch.size());
    int unheld = 0;
    for (LockRequest lock : batch) {
      if (writes.get(lock.row()) == null) {
        checkKeySize(lock.row());
        unwritten.add(lock);
        unheld += locks.get(lock.row()) == null ? 1 : 0;
      }
    }
    checkRowLimit(unheld);
    if (locks.acquire(unwritten, mayRestart)) {
      unlockedReads.clear();
    }
  }

  private boolean isCached(RowId row) {
    LockSet.HeldLock held = locks.get(row);
    return unlockedReads.containsKey(row) || (held != null && held.value() != null);
  }

  /**
   * Makes every further read a settled read, so that a slow commit that is only partly visible is
   * not mistaken for corruption.
   */
  void settleAllReads() {
    settlesAllReads = true;
  }

  private Visibility effectiveVisibility(Visibility asked) {
    return settlesAllReads ? Visibility.SETTLED : asked;
  }

  private void fetch(List<RowId> rows, Visibility visibility) throws StoreException {
    if (rows.isEmpty()) {
      return;
    }
    if (rows.size() > StoreLimits.MAX_TRANSACTION_ROWS) {
      throw new TooLargeException(
          "the number of rows in one read", StoreLimits.MAX_TRANSACTION_ROWS);
    }
    for (RowId row : rows) {
      checkKeySize(row);
    }
    if (unlockedReads.size() > StoreLimits.MAX_TRANSACTION_ROWS) {
      unlockedReads.clear(); // A long walk must not fill the heap.
    }
    List<@Nullable StoredRow> values = session.read(rows, effectiveVisibility(visibility));
    for (int i = 0; i < rows.size(); i++) {
      unlockedReads.put(rows.get(i), values.get(i));
    }
  }

  /**
   * Applies this transaction's buffered writes to the result of a scan. If its deletes leave a full
   * page short, scans on to fill the page.
   */
  private <V extends MessageLite> List<Row<V>> mergeOwnWrites(
      Table<V> table, KeyRange range, List<StoredRow> stored, Visibility visibility)
      throws StoreException {
    List<Row<V>> rows = new ArrayList<>(stored.size());
    for (StoredRow row : stored) {
      rows.add(new Row<>(row.key(), row.decode(table)));
    }
    Map<Key, WriteSet.PendingWrite> own = writes.within(table, range);
    if (own.isEmpty()) {
      return rows;
    }
    Key lastRead = stored.size() == range.limit() ? stored.get(stored.size() - 1).key() : null;
    NavigableMap<Key, V> merged = new TreeMap<>();
    rows.forEach(row -> merged.put(row.key(), row.value()));
    own.forEach((key, pending) -> merged.compute(key, (same, old) -> cast(pending.value())));
    rows.clear();
    (lastRead == null ? merged : merged.headMap(lastRead, true))
        .forEach((key, value) -> rows.add(new Row<>(key, value)));
    if (lastRead != null && rows.size() < range.limit()) {
      rows.addAll(scanAll(table, List.of(range.after(lastRead)), visibility).get(0));
    }
    return rows.subList(0, Math.min(rows.size(), range.limit()));
  }

  private void write(RowId row, Write.Kind kind, @Nullable MessageLite value)
      throws StoreException {
    LockSet.HeldLock held = locks.get(row);
    checkState(
        held == null || held.value() == null || held.mode() == LockMode.EXCLUSIVE,
        "%s is written under a shared lock",
        row);
    checkKeySize(row);
    checkRowLimit(1);
    writes.add(row, kind, value);
  }

  private void checkRowLimit(int moreRows) throws TooLargeException {
    if (locks.size() + writes.size() + moreRows > StoreLimits.MAX_TRANSACTION_ROWS) {
      throw new TooLargeException(
          "the number of rows in a transaction", StoreLimits.MAX_TRANSACTION_ROWS);
    }
  }

  private static void checkKeySize(RowId row) throws TooLargeException {
    if (row.key().encodedColumns().length > StoreLimits.MAX_KEY_BYTES) {
      throw new TooLargeException("the size of a key of " + row.table(), StoreLimits.MAX_KEY_BYTES);
    }
  }

  private static <V extends MessageLite> @Nullable V decode(Table<V> table, @Nullable StoredRow row)
      throws StoreException {
    return row == null ? null : row.decode(table);
  }

  // A row's id names its table, and only values of the table's type are written to it.
  @SuppressWarnings({"unchecked", "TypeParameterUnusedInFormals"})
  private static <V extends MessageLite> @Nullable V cast(@Nullable MessageLite value) {
    return (V) value;
  }
}
