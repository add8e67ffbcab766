package dev.varve.dal.ndb;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Lists;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/**
 * A store transaction on NDB. One NDB transaction, the main one, holds its locks and writes.
 *
 * <p>An NDB commit keeps each row locked until that row is visible, so a settled read is a read
 * that waits for a shared lock. A settled scan holds some locks until it is closed, so it runs in a
 * separate NDB transaction.
 *
 * <p>If a row has {@linkplain NdbKey mirrors}, reads and shared locks use one mirror, while
 * exclusive locks and writes use all. Mirror 0 is locked on its own first, so that two writers
 * cannot deadlock.
 */
final class NdbSession implements Session {
  private interface Read<T> {
    T run(NdbTransaction transaction, ReadMode readMode) throws StoreException;
  }

  private final NdbConnection ndb;
  private final Semaphore transactionPermits;
  private final int mirror;

  /** The rows that are locked, each with the number of its pieces. */
  private final NavigableMap<RowId, Integer> held = new TreeMap<>();

  private @Nullable NdbTransaction mainTransaction;
  private int roundTripsOfOtherTransactions;
  private boolean closed;

  /** The caller has acquired one permit of the semaphore, and {@link #close} releases it. */
  NdbSession(NdbConnection ndb, Semaphore transactionPermits, int mirror) {
    this.ndb = ndb;
    this.transactionPermits = transactionPermits;
    this.mirror = mirror;
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    return StoredRow.zip(
        rows,
        visibility == Visibility.SETTLED
            ? valuesOf(rows).run(mainTransaction(), ReadMode.SETTLED)
            : readCommitted(valuesOf(rows)));
  }

  /** One round trip for each lock: NDB would take those of a batch in any order, and deadlock. */
  @Override
  public List<@Nullable StoredRow> lock(List<LockRequest> locks) throws StoreException {
    List<byte @Nullable []> values = new ArrayList<>(locks.size());
    for (LockRequest lock : locks) {
      List<RowId> row = List.of(lock.row());
      boolean shared = lock.mode() == LockMode.SHARED;
      ValuePiece first =
          (shared ? lockRows(row, mirror, ReadMode.SHARED) : lockExclusively(row)).get(0);
      values.add(first == null ? null : mainTransaction().valueOf(first, ReadMode.SETTLED));
    }
    return StoredRow.zip(Lists.transform(locks, LockRequest::row), values);
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    for (Scan scan : scans) {
      found.add(visibility == Visibility.SETTLED ? scanSettled(scan) : readCommitted(rowsOf(scan)));
    }
    if (visibility == Visibility.SETTLED) {
      confirmLocks();
    }
    return found;
  }

  List<StoredRow> select(IndexRange indexRange) throws StoreException {
    return readCommitted(rowsOf(indexRange));
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    if (!writes.isEmpty()) {
      // A write has to know the pieces that are there, and NDB refuses to delete an absent row.
      lockExclusively(
          writes.stream()
              .filter(write -> write.kind() != Write.Kind.INSERT && !held.containsKey(write.row()))
              .map(Write::row)
              .toList());
      for (Write write : writes) {
        apply(write, NdbKey.of(write.row(), 0));
      }
      applyToOtherMirrors(writes);
      mainTransaction().commit();
    }
    close();
  }

  @Override
  public long roundTrips(long requests) {
    return roundTripsOfOtherTransactions
        + (mainTransaction == null ? 0 : mainTransaction.roundTrips());
  }

  @Override
  public void close() {
    if (!closed) {
      closed = true;
      transactionPermits.release();
      if (mainTransaction != null) {
        mainTransaction.close();
      }
    }
  }

  private void applyToOtherMirrors(List<Write> writes) throws StoreException {
    List<Write> mirrored = writes.stream().filter(each -> NdbKey.isMirrored(each.row())).toList();
    if (mirrored.stream().anyMatch(write -> !held.containsKey(write.row()))) {
      // Send mirror 0 first, so that concurrent inserts of a row conflict there.
      mainTransaction().flush();
    }
    for (Write write : mirrored) {
      for (NdbKey ndbKey : NdbKey.otherMirrorsOf(write.row())) {
        apply(write, ndbKey);
      }
    }
  }

  private void apply(Write write, NdbKey row) throws StoreException {
    int existing = write.kind() == Write.Kind.INSERT ? 0 : held.getOrDefault(write.row(), 0);
    List<ValuePiece> pieces =
        write.kind() == Write.Kind.DELETE ? List.of() : ValuePiece.split(row, write.value());
    for (int number = 0; number < Math.max(existing, pieces.size()); number++) {
      if (number >= pieces.size()) {
        mainTransaction().delete(row.piece(number));
      } else if (number < existing) {
        mainTransaction().replace(pieces.get(number));
      } else {
        mainTransaction().insert(pieces.get(number));
      }
    }
  }

  private List<@Nullable ValuePiece> lockExclusively(List<RowId> rows) throws StoreException {
    List<@Nullable ValuePiece> firstPieces = lockRows(rows, 0, ReadMode.EXCLUSIVE);
    List<NdbKey> otherMirrors = new ArrayList<>();
    for (RowId row : rows) {
      if (held.containsKey(row)) {
        otherMirrors.addAll(NdbKey.otherMirrorsOf(row));
      }
    }
    mainTransaction().load(otherMirrors, ReadMode.EXCLUSIVE);
    return firstPieces;
  }

  private List<@Nullable ValuePiece> lockRows(List<RowId> rows, int inMirror, ReadMode readMode)
      throws StoreException {
    List<@Nullable ValuePiece> firstPieces =
        mainTransaction().load(ndbKeys(rows, inMirror), readMode);
    for (int i = 0; i < rows.size(); i++) {
      ValuePiece first = firstPieces.get(i);
      if (first != null) {
        held.put(rows.get(i), first.pieceCount());
      }
    }
    return firstPieces;
  }

  /**
   * Splits the scan around the rows that this session has locked. The scan runs in a separate NDB
   * transaction, which would otherwise wait for those locks.
   */
  private List<StoredRow> scanSettled(Scan scan) throws StoreException {
    Table<?> table = scan.table();
    KeyRange rest = scan.range();
    List<StoredRow> rows = new ArrayList<>();
    while (rows.size() < rest.limit()) {
      RowId heldRow = held.ceilingKey(table.rowId(rest.from()));
      if (heldRow == null || heldRow.table() != table || !rest.contains(heldRow.key())) {
        rows.addAll(readSettled(rowsOf(new Scan(table, rest))));
        break;
      }
      KeyRange heldRowOnly = new KeyRange(heldRow.key(), heldRow.key().successor(), 1);
      rows.addAll(readSettled(rowsOf(new Scan(table, rest.before(heldRow.key())))));
      rows.addAll(readCommitted(rowsOf(new Scan(table, heldRowOnly))));
      rest = rest.after(heldRow.key());
    }
    return rows.subList(0, Math.min(rows.size(), rest.limit()));
  }

  private <T> T readCommitted(Read<T> read) throws StoreException {
    return mainTransaction == null
        ? readInNewTransaction(read, ReadMode.COMMITTED)
        : read.run(mainTransaction(), ReadMode.COMMITTED);
  }

  private <T> T readSettled(Read<T> read) throws StoreException {
    return readInNewTransaction(read, ReadMode.SETTLED);
  }

  private <T> T readInNewTransaction(Read<T> read, ReadMode readMode) throws StoreException {
    try (NdbTransaction transaction = ndb.begin()) {
      T result = read.run(transaction, readMode);
      roundTripsOfOtherTransactions += transaction.roundTrips();
      return result;
    }
  }

  /** NDB may have aborted this transaction and freed its locks; only using it would show that. */
  private void confirmLocks() throws StoreException {
    if (!held.isEmpty()) {
      mainTransaction().load(List.of(NdbKey.of(held.firstKey(), mirror)), ReadMode.COMMITTED);
    }
  }

  private Read<List<byte @Nullable []>> valuesOf(List<RowId> rows) {
    return (transaction, readMode) -> {
      List<byte @Nullable []> values = new ArrayList<>(rows.size());
      for (ValuePiece first : transaction.load(ndbKeys(rows, mirror), readMode)) {
        values.add(first == null ? null : transaction.valueOf(first, readMode));
      }
      return values;
    };
  }

  private Read<List<StoredRow>> rowsOf(Scan scan) {
    boolean isEmpty = !scan.range().contains(scan.range().from());
    return isEmpty ? (transaction, readMode) -> List.of() : rowsOf(IndexRange.of(scan, mirror));
  }

  private static Read<List<StoredRow>> rowsOf(IndexRange indexRange) {
    return (transaction, readMode) -> {
      List<StoredRow> rows = new ArrayList<>();
      for (ValuePiece first : transaction.scan(indexRange, readMode)) {
        rows.add(new StoredRow(first.ndbKey().toKey(), transaction.valueOf(first, readMode)));
      }
      return rows;
    };
  }

  private static List<NdbKey> ndbKeys(List<RowId> rows, int mirror) {
    return rows.stream().map(row -> NdbKey.of(row, mirror)).toList();
  }

  private NdbTransaction mainTransaction() throws StoreException {
    // After close, another thread may have the ClusterJ session, and sharing one crashes native
    // code.
    checkState(!closed, "the transaction has ended");
    if (mainTransaction == null) {
      mainTransaction = ndb.begin();
    }
    return mainTransaction;
  }
}
