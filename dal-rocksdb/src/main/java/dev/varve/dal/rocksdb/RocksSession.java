package dev.varve.dal.rocksdb;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Durability;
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
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** A transaction on the embedded store: it takes in-memory row locks, then commits atomically. */
final class RocksSession implements Session {
  /** A session that reads more is a job, a diff or a listing, and would only flood the cache. */
  private static final int MOST_READS_KEPT = 128;

  private final Rows rows;
  private final RowLocks locks;
  private final long setbacksAtStart;
  private final long lastCommitAtStart;
  private final Map<RowId, LockMode> held = new HashMap<>();
  private long newestSeen;
  private long reads;

  RocksSession(Rows rows, RowLocks locks) {
    this.rows = rows;
    this.locks = locks;
    this.setbacksAtStart = rows.setbacks();
    this.lastCommitAtStart = rows.lastCommit();
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> ids, Visibility visibility)
      throws StoreException {
    List<@Nullable StoredRow> found = new ArrayList<>(ids.size());
    boolean keep = areWorthKeeping(ids.size());
    for (RowId id : ids) {
      found.add(see(id, keep));
    }
    // A session without locks has no commit to wait for. Write what it has read to RocksDB now, so
    // that killing the process cannot undo anything that it saw.
    if (held.isEmpty()) {
      rows.writeThrough(newestSeen);
    }
    rows.requireNoSetbackSince(setbacksAtStart);
    return found;
  }

  @Override
  public List<@Nullable StoredRow> lock(List<Lock> batch) throws StoreException {
    for (Lock lock : batch) {
      hold(lock.row(), lock.mode());
    }
    List<@Nullable StoredRow> found = new ArrayList<>(batch.size());
    boolean keep = areWorthKeeping(batch.size());
    for (Lock lock : batch) {
      StoredRow row = see(lock.row(), keep);
      found.add(row);
      // NDB holds no lock on an absent row. Do the same, so that code relying on one fails here
      // too.
      if (row == null) {
        held.remove(lock.row());
        locks.release(lock.row(), lock.mode());
      }
    }
    rows.requireNoSetbackSince(setbacksAtStart);
    return found;
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    List<List<StoredRow>> found = rows.scan(scans, areWorthKeeping(scans.size()));
    rows.requireNoSetbackSince(setbacksAtStart);
    return found;
  }

  @Override
  public boolean sawOneState() {
    return rows.lastCommit() == lastCommitAtStart;
  }

  @Override
  public boolean scansOneState() {
    return true;
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    Durability.AWAITED.ensure(submit(writes));
  }

  @Override
  public CompletableFuture<Void> submit(List<Write> writes) throws StoreException {
    for (Write write : writes) {
      if (!held.containsKey(write.row())) {
        hold(write.row(), LockMode.EXCLUSIVE);
      }
      if (write.kind() == Write.Kind.INSERT && rows.read(write.row(), false).row() != null) {
        throw new ConflictException("A row to be inserted exists", null);
      }
    }
    CompletableFuture<Void> durable = rows.commit(writes, setbacksAtStart);
    // Release the locks before the sync, or a directory could take only one create per sync.
    close();
    return durable;
  }

  @Override
  public void confirmReads() throws StoreException {
    close();
    rows.writeThrough(newestSeen);
    rows.requireNoSetbackSince(setbacksAtStart);
  }

  @Override
  public void close() {
    held.forEach(locks::release);
    held.clear();
  }

  private boolean areWorthKeeping(int moreReads) {
    reads += moreReads;
    return reads <= MOST_READS_KEPT;
  }

  private @Nullable StoredRow see(RowId id, boolean keep) throws StoreException {
    Version version = rows.read(id, keep);
    newestSeen = Math.max(newestSeen, version.commit());
    return version.row();
  }

  private void hold(RowId row, LockMode mode) throws StoreException {
    locks.acquire(row, mode);
    held.put(row, mode);
  }
}
