package dev.varve.dal.ndb;

import static com.google.common.base.Preconditions.checkState;
import static com.mysql.clusterj.LockMode.EXCLUSIVE;
import static com.mysql.clusterj.LockMode.READ_COMMITTED;
import static com.mysql.clusterj.LockMode.SHARED;

import com.mysql.clusterj.LockMode;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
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
 * A transaction of the store. One transaction of NDB holds its locks and writes.
 *
 * <p>A commit keeps each row locked until that row is visible, so a shared lock makes a read
 * settled. NDB frees locks only when a transaction ends, so each such read gets one of its own.
 */
final class NdbSession implements Session {
  private interface Read<T> {
    T run(NdbTransaction transaction, LockMode mode) throws StoreException;
  }

  private final Cluster cluster;
  private final Semaphore admission;

  /** The rows that are locked, each with the number of its pieces. */
  private final NavigableMap<RowId, Integer> held = new TreeMap<>();

  private @Nullable NdbTransaction own;
  private boolean closed;

  /** Takes over one permit of the semaphore. */
  NdbSession(Cluster cluster, Semaphore admission) {
    this.cluster = cluster;
    this.admission = admission;
  }

  @Override
  public List<byte @Nullable []> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    if (visibility == Visibility.COMMITTED) {
      return committed(valuesOf(rows));
    }
    // One by one: a batch would hold some locks while it waits for others, and deadlock writers.
    List<byte @Nullable []> values = new ArrayList<>(rows.size());
    for (RowId row : rows) {
      Read<List<byte @Nullable []>> read = valuesOf(List.of(row));
      values.addAll(held.containsKey(row) ? committed(read) : settled(read));
    }
    confirmLocks();
    return values;
  }

  /** One round trip for each lock: NDB would take those of a batch in any order, and deadlock. */
  @Override
  public List<byte @Nullable []> lock(List<Lock> locks) throws StoreException {
    List<byte @Nullable []> values = new ArrayList<>(locks.size());
    for (Lock lock : locks) {
      LockMode mode = lock.mode() == dev.varve.dal.LockMode.SHARED ? SHARED : EXCLUSIVE;
      Piece first = hold(List.of(lock.row()), mode).get(0);
      values.add(first == null ? null : own().valueOf(first, mode));
    }
    return values;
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
      hold(
          writes.stream()
              .filter(write -> write.kind() != Write.Kind.INSERT && !held.containsKey(write.row()))
              .map(Write::row)
              .toList(),
          EXCLUSIVE);
      for (Write write : writes) {
        apply(write);
      }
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

  private void apply(Write write) throws StoreException {
    Address row = Address.of(write.row());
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

  private List<@Nullable Piece> hold(List<RowId> rows, LockMode mode) throws StoreException {
    List<@Nullable Piece> firsts = own().load(rows.stream().map(Address::of).toList(), mode);
    for (int i = 0; i < rows.size(); i++) {
      Piece first = firsts.get(i);
      if (first != null) {
        held.put(rows.get(i), first.count());
      }
    }
    return firsts;
  }

  /** Goes around the rows that this session holds, since it would wait for its own locks. */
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
    return own == null ? aside(read, READ_COMMITTED) : read.run(own(), READ_COMMITTED);
  }

  private <T> T settled(Read<T> read) throws StoreException {
    return aside(read, SHARED);
  }

  private <T> T aside(Read<T> read, LockMode mode) throws StoreException {
    try (NdbTransaction transaction = cluster.begin()) {
      return read.run(transaction, mode);
    }
  }

  /** NDB may have aborted this transaction and freed its locks; only using it would show that. */
  private void confirmLocks() throws StoreException {
    if (!held.isEmpty()) {
      own().load(List.of(Address.of(held.firstKey())), READ_COMMITTED);
    }
  }

  private static Read<List<byte @Nullable []>> valuesOf(List<RowId> rows) {
    return (transaction, mode) -> {
      List<byte @Nullable []> values = new ArrayList<>(rows.size());
      for (Piece first : transaction.load(rows.stream().map(Address::of).toList(), mode)) {
        values.add(first == null ? null : transaction.valueOf(first, mode));
      }
      return values;
    };
  }

  private static Read<List<StoredRow>> rowsOf(Scan scan) {
    boolean isEmpty = !scan.range().contains(scan.range().from());
    return isEmpty ? (transaction, mode) -> List.of() : rowsOf(Selection.of(scan));
  }

  private static Read<List<StoredRow>> rowsOf(Selection selection) {
    return (transaction, mode) -> {
      List<StoredRow> rows = new ArrayList<>();
      for (Piece first : transaction.scan(selection, mode)) {
        Key key = Key.decode(first.address().partition(), first.address().key());
        rows.add(new StoredRow(key, transaction.valueOf(first, mode)));
      }
      return rows;
    };
  }

  private NdbTransaction own() throws StoreException {
    // Its session is by then another thread's, and native code does not survive sharing one.
    checkState(!closed, "the transaction has ended");
    if (own == null) {
      own = cluster.begin();
    }
    return own;
  }
}
