package dev.varve.dal.rocksdb;

import dev.varve.dal.ConflictException;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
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
  private static final int MAX_CACHED_READS = 128;

  private final GroupCommitStore commitStore;
  private final RowLockManager locks;
  private final long writeFailuresAtStart;
  private final long lastCommitAtStart;
  private final Map<RowId, LockMode> held = new HashMap<>();
  private long newestCommitSeen;
  private long reads;

  RocksSession(GroupCommitStore commitStore, RowLockManager locks) {
    this.commitStore = commitStore;
    this.locks = locks;
    this.writeFailuresAtStart = commitStore.writeFailures();
    this.lastCommitAtStart = commitStore.lastCommit();
  }

  @Override
  public List<@Nullable StoredRow> read(List<RowId> ids, Visibility visibility)
      throws StoreException {
    List<@Nullable StoredRow> found = new ArrayList<>(ids.size());
    boolean shouldCache = shouldCacheReads(ids.size());
    for (RowId id : ids) {
      found.add(readRow(id, shouldCache));
    }
    // A session without locks has no commit to wait for. Write what it has read to RocksDB now, so
    // that killing the process cannot undo anything that it saw.
    if (held.isEmpty()) {
      commitStore.flushUpTo(newestCommitSeen);
    }
    commitStore.checkNoWriteFailureSince(writeFailuresAtStart);
    return found;
  }

  @Override
  public List<@Nullable StoredRow> lock(List<LockRequest> batch) throws StoreException {
    for (LockRequest lock : batch) {
      acquireLock(lock.row(), lock.mode());
    }
    List<@Nullable StoredRow> found = new ArrayList<>(batch.size());
    boolean shouldCache = shouldCacheReads(batch.size());
    for (LockRequest lock : batch) {
      StoredRow row = readRow(lock.row(), shouldCache);
      found.add(row);
      // As on NDB, keep no lock on an absent row, so that code relying on one fails here too.
      if (row == null) {
        held.remove(lock.row());
        locks.release(lock.row(), lock.mode());
      }
    }
    commitStore.checkNoWriteFailureSince(writeFailuresAtStart);
    return found;
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    List<List<StoredRow>> found = commitStore.scan(scans, shouldCacheReads(scans.size()));
    commitStore.checkNoWriteFailureSince(writeFailuresAtStart);
    return found;
  }

  @Override
  public boolean readsWereAtomic() {
    return commitStore.lastCommit() == lastCommitAtStart;
  }

  @Override
  public boolean hasAtomicScans() {
    return true;
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    DurabilityPolicy.BLOCKING.awaitOrDefer(commitAsync(writes));
  }

  @Override
  public CompletableFuture<Void> commitAsync(List<Write> writes) throws StoreException {
    for (Write write : writes) {
      if (!held.containsKey(write.row())) {
        acquireLock(write.row(), LockMode.EXCLUSIVE);
      }
      if (write.kind() == Write.Kind.INSERT && commitStore.read(write.row(), false).row() != null) {
        throw new ConflictException("A row to be inserted exists", null);
      }
    }
    CompletableFuture<Void> durable = commitStore.commit(writes, writeFailuresAtStart);
    // Release the locks before the sync, or a directory could take only one create per sync.
    close();
    return durable;
  }

  @Override
  public void confirmReads() throws StoreException {
    close();
    commitStore.flushUpTo(newestCommitSeen);
    commitStore.checkNoWriteFailureSince(writeFailuresAtStart);
  }

  @Override
  public void close() {
    held.forEach(locks::release);
    held.clear();
  }

  private boolean shouldCacheReads(int moreReads) {
    reads += moreReads;
    return reads <= MAX_CACHED_READS;
  }

  private @Nullable StoredRow readRow(RowId id, boolean shouldCache) throws StoreException {
    RowVersion version = commitStore.read(id, shouldCache);
    newestCommitSeen = Math.max(newestCommitSeen, version.commit());
    return version.row();
  }

  private void acquireLock(RowId row, LockMode mode) throws StoreException {
    locks.acquire(row, mode);
    held.put(row, mode);
  }
}
