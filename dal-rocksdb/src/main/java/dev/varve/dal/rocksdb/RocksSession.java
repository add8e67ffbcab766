package dev.varve.dal.rocksdb;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** A transaction: row locks, then one atomic batch. */
final class RocksSession implements Session {
  private final Database database;
  private final RowLocks locks;
  private final Map<RowId, LockMode> held = new HashMap<>();

  RocksSession(Database database, RowLocks locks) {
    this.database = database;
    this.locks = locks;
  }

  @Override
  public List<byte @Nullable []> read(List<RowId> rows, Visibility visibility)
      throws StoreException {
    return database.getAll(rows.stream().map(RowKeys::encode).toList());
  }

  @Override
  public List<byte @Nullable []> lock(List<Lock> batch) throws StoreException {
    for (Lock lock : batch) {
      hold(lock.row(), lock.mode());
    }
    List<byte @Nullable []> values =
        read(batch.stream().map(Lock::row).toList(), Visibility.COMMITTED);
    for (int i = 0; i < batch.size(); i++) {
      // NDB holds nothing on an absent row. Nor do we, so that leaning on it fails here too.
      if (values.get(i) == null) {
        held.remove(batch.get(i).row());
        locks.release(batch.get(i).row(), batch.get(i).mode());
      }
    }
    return values;
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    for (Scan scan : scans) {
      byte[] from = RowKeys.encode(scan.table().row(scan.range().from()));
      found.add(database.scan(from, RowKeys.endOf(scan), scan.range().limit()));
    }
    return found;
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    List<RowId> inserts = new ArrayList<>();
    for (Write write : writes) {
      if (!held.containsKey(write.row())) {
        hold(write.row(), LockMode.EXCLUSIVE);
      }
      if (write.kind() == Write.Kind.INSERT) {
        inserts.add(write.row());
      }
    }
    if (read(inserts, Visibility.COMMITTED).stream().anyMatch(Objects::nonNull)) {
      throw new ConflictException("A row to be inserted exists", null);
    }
    database.apply(writes);
    close(); // Syncing under the locks would allow one create per sync in each directory.
    database.awaitDurable();
  }

  @Override
  public void close() {
    held.forEach(locks::release);
    held.clear();
  }

  private void hold(RowId row, LockMode mode) throws StoreException {
    locks.acquire(row, mode);
    held.put(row, mode);
  }
}
