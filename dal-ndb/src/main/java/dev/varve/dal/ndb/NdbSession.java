package dev.varve.dal.ndb;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Lists;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Range;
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
 * <p>If a row has {@linkplain Address mirrors}, reads and shared locks use one mirror, while
 * exclusive locks and writes use all. Mirror 0 is locked on its own first, so that two writers
 * cannot deadlock.
 */
final class NdbSession implements Session {
  private interface Read<T> {
    T run(NdbTransaction transaction, Access access) throws StoreException;
  }

  private final Cluster cluster;
  private final Semaphore admission;
  private final int mirror;

  /** The rows that are locked, each with the number of its pieces. */
  private final NavigableMap<RowId, Integer> held = new TreeMap<>();

  private @Nullable NdbTransaction own;
  private boolean closed;

  /** The caller has acquired one permit of the semaphore, and {@link #close} releases it. */
  NdbSession(Cluster cluster, Semaphore admission, int mirror) {
    this.cluster = cluster;
    this.admission = admission;
    this.mirror = mirror;
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    return StoredRow.zip(
        rows,
        visibility == Visibility.SETTLED
            ? valuesOf(rows).run(own(), Access.SETTLED)
            : committed(valuesOf(rows)));
  }

  /** One round trip for each lock: NDB would take those of a batch in any order, and deadlock. */
  @Override
  public List<@Nullable StoredRow> lock(List<Lock> locks) throws StoreException {
    List<byte @Nullable []> values = new ArrayList<>(locks.size());
    for (Lock lock : locks) {
      List<RowId> row = List.of(lock.row());
      boolean shared = lock.mode() == LockMode.SHARED;
      Piece first = (shared ? hold(row, mirror, Access.SHARED) : holdExclusively(row)).get(0);
      values.add(first == null ? null : own().valueOf(first, Access.SETTLED));
    }
    return StoredRow.zip(Lists.transform(locks, Lock::row), values);
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    for (Scan scan : scans) {
      found.add(visibility == Visibility.SETTLED ? scanSettled(scan) : committed(rowsOf(scan)));
    }
    if (visibility == Visibility.SETTLED) {
      confirmLocks();
    }
    return found;
  }

  List<StoredRow> select(Selection selection) throws StoreException {
    return committed(rowsOf(selection));
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    if (!writes.isEmpty()) {
      // A write has to know the pieces that are there, and NDB refuses to delete an absent row.
      holdExclusively(
          writes.stream()
              .filter(write -> write.kind() != Write.Kind.INSERT && !held.containsKey(write.row()))
              .map(Write::row)
              .toList());
      for (Write write : writes) {
        apply(write, Address.of(write.row(), 0));
      }
      applyToFurtherMirrors(writes);
      own().commit();
    }
    close();
  }

  @Override
  public void close() {
    if (!closed) {
      closed = true;
      admission.release();
      if (own != null) {
        own.close();
      }
    }
  }

  private void applyToFurtherMirrors(List<Write> writes) throws StoreException {
    List<Write> mirrored = writes.stream().filter(each -> Address.isMirrored(each.row())).toList();
    if (mirrored.stream().anyMatch(write -> !held.containsKey(write.row()))) {
      own().flush(); // Send mirror 0 first, so that concurrent inserts of a row conflict there.
    }
    for (Write write : mirrored) {
      for (Address address : Address.furtherMirrorsOf(write.row())) {
        apply(write, address);
      }
    }
  }

  private void apply(Write write, Address row) throws StoreException {
    int existing = write.kind() == Write.Kind.INSERT ? 0 : held.getOrDefault(write.row(), 0);
    List<Piece> pieces =
        write.kind() == Write.Kind.DELETE ? List.of() : Piece.split(row, write.value());
    for (int number = 0; number < Math.max(existing, pieces.size()); number++) {
      if (number >= pieces.size()) {
        own().delete(row.piece(number));
      } else if (number < existing) {
        own().replace(pieces.get(number));
      } else {
        own().insert(pieces.get(number));
      }
    }
  }

  private List<@Nullable Piece> holdExclusively(List<RowId> rows) throws StoreException {
    List<@Nullable Piece> firsts = hold(rows, 0, Access.EXCLUSIVE);
    List<Address> further = new ArrayList<>();
    for (RowId row : rows) {
      if (held.containsKey(row)) {
        further.addAll(Address.furtherMirrorsOf(row));
      }
    }
    own().load(further, Access.EXCLUSIVE);
    return firsts;
  }

  private List<@Nullable Piece> hold(List<RowId> rows, int inMirror, Access access)
      throws StoreException {
    List<@Nullable Piece> firsts = own().load(addresses(rows, inMirror), access);
    for (int i = 0; i < rows.size(); i++) {
      Piece first = firsts.get(i);
      if (first != null) {
        held.put(rows.get(i), first.count());
      }
    }
    return firsts;
  }

  /**
   * Splits the scan around the rows that this session has locked. The scan runs in a separate NDB
   * transaction, which would otherwise wait for those locks.
   */
  private List<StoredRow> scanSettled(Scan scan) throws StoreException {
    Table<?> table = scan.table();
    Range rest = scan.range();
    List<StoredRow> rows = new ArrayList<>();
    while (rows.size() < rest.limit()) {
      RowId mine = held.ceilingKey(table.row(rest.from()));
      if (mine == null || mine.table() != table || !rest.contains(mine.key())) {
        rows.addAll(settled(rowsOf(new Scan(table, rest))));
        break;
      }
      Range justMine = new Range(mine.key(), mine.key().successor(), 1);
      rows.addAll(settled(rowsOf(new Scan(table, rest.before(mine.key())))));
      rows.addAll(committed(rowsOf(new Scan(table, justMine))));
      rest = rest.after(mine.key());
    }
    return rows.subList(0, Math.min(rows.size(), rest.limit()));
  }

  private <T> T committed(Read<T> read) throws StoreException {
    return own == null ? aside(read, Access.COMMITTED) : read.run(own(), Access.COMMITTED);
  }

  private <T> T settled(Read<T> read) throws StoreException {
    return aside(read, Access.SETTLED);
  }

  private <T> T aside(Read<T> read, Access access) throws StoreException {
    try (NdbTransaction transaction = cluster.begin()) {
      return read.run(transaction, access);
    }
  }

  /** NDB may have aborted this transaction and freed its locks; only using it would show that. */
  private void confirmLocks() throws StoreException {
    if (!held.isEmpty()) {
      own().load(List.of(Address.of(held.firstKey(), mirror)), Access.COMMITTED);
    }
  }

  private Read<List<byte @Nullable []>> valuesOf(List<RowId> rows) {
    return (transaction, access) -> {
      List<byte @Nullable []> values = new ArrayList<>(rows.size());
      for (Piece first : transaction.load(addresses(rows, mirror), access)) {
        values.add(first == null ? null : transaction.valueOf(first, access));
      }
      return values;
    };
  }

  private Read<List<StoredRow>> rowsOf(Scan scan) {
    boolean isEmpty = !scan.range().contains(scan.range().from());
    return isEmpty ? (transaction, access) -> List.of() : rowsOf(Selection.of(scan, mirror));
  }

  private static Read<List<StoredRow>> rowsOf(Selection selection) {
    return (transaction, access) -> {
      List<StoredRow> rows = new ArrayList<>();
      for (Piece first : transaction.scan(selection, access)) {
        rows.add(new StoredRow(first.address().toKey(), transaction.valueOf(first, access)));
      }
      return rows;
    };
  }

  private static List<Address> addresses(List<RowId> rows, int mirror) {
    return rows.stream().map(row -> Address.of(row, mirror)).toList();
  }

  private NdbTransaction own() throws StoreException {
    // After close, another thread may have the ClusterJ session, and sharing one crashes native
    // code.
    checkState(!closed, "the transaction has ended");
    if (own == null) {
      own = cluster.begin();
    }
    return own;
  }
}
