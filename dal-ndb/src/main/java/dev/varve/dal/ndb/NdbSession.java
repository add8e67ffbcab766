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
 * A transaction of the store. One transaction of NDB holds its locks and writes; a read that must
 * leave no lock behind gets a short one of its own.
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
    return unlocked(
        visibility,
        rows.stream().anyMatch(held::containsKey),
        (transaction, mode) -> {
          List<byte @Nullable []> values = new ArrayList<>(rows.size());
          for (Piece first : transaction.load(rows.stream().map(Address::of).toList(), mode)) {
            values.add(first == null ? null : transaction.valueOf(first, mode));
          }
          return values;
        });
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
      Range range = scan.range();
      RowId nextHeld = held.ceilingKey(scan.table().row(range.from()));
      boolean meetsOwnLock =
          nextHeld != null && nextHeld.table() == scan.table() && range.contains(nextHeld.key());
      boolean isEmpty = !range.contains(range.from());
      found.add(isEmpty ? List.of() : select(Selection.of(scan), visibility, meetsOwnLock));
    }
    return found;
  }

  List<StoredRow> select(Selection selection, Visibility visibility, boolean meetsOwnLock)
      throws StoreException {
    return unlocked(
        visibility,
        meetsOwnLock,
        (transaction, mode) -> {
          List<StoredRow> rows = new ArrayList<>();
          for (Piece first : transaction.scan(selection, mode)) {
            Key key = Key.decode(first.address().partition(), first.address().key());
            rows.add(new StoredRow(key, transaction.valueOf(first, mode)));
          }
          return rows;
        });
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

  /**
   * A commit keeps each row locked until that row is visible, so a shared lock makes a read
   * settled. Where another transaction would wait for this one's own lock, this one has to do the
   * read.
   */
  private <T> T unlocked(Visibility visibility, boolean meetsOwnLock, Read<T> read)
      throws StoreException {
    LockMode mode = visibility == Visibility.SETTLED ? SHARED : READ_COMMITTED;
    if (own != null && (mode == READ_COMMITTED || meetsOwnLock)) {
      return read.run(own(), mode);
    }
    T result;
    try (NdbTransaction aside = cluster.begin()) {
      result = read.run(aside, mode);
    }
    if (!held.isEmpty()) {
      // NDB may have aborted this transaction and freed its locks; only using it would show that.
      own().load(List.of(Address.of(held.firstKey())), READ_COMMITTED);
    }
    return result;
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
