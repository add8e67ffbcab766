package dev.varve.dal.rocksdb;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Lists;
import com.google.common.primitives.Longs;
import dev.varve.dal.ConflictException;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves reads and commits from three layers: a cache, the batches of commits that have not been
 * written to RocksDB yet, and RocksDB itself.
 *
 * <p>A commit first takes effect in memory, where the next holder of its locks sees it. The commits
 * that arrive during one WAL sync are written to RocksDB as one batch and share the next sync, much
 * as edits do in Apache's edit log. If a batch cannot be written, it is discarded along with every
 * later commit, and the transactions that may have read them fail.
 */
final class GroupCommitStore {
  private static final Logger LOG = LoggerFactory.getLogger(GroupCommitStore.class);

  /** Once the open batch is larger than this, a commit blocks until it is durable. */
  private static final long MAX_BATCH_BYTES = 1 << 20;

  private static final int ROW_OVERHEAD_BYTES = 200;
  private static final CompletableFuture<Void> DURABLE = CompletableFuture.completedFuture(null);

  private final RocksDatabase database;
  private final RowCache cache;
  private final WalSyncer syncer;

  /** Guards the cache and the batches, and is never held during a call to RocksDB. */
  private final Object memoryLock = new Object();

  /** Keeps the batches in order. Taken before {@link #memoryLock}. */
  private final Object writeLock = new Object();

  private CommitBatch openBatch = new CommitBatch();
  private CommitBatch batchBeingWritten = new CommitBatch();
  private boolean failing;
  private boolean closed;
  private volatile boolean committing;
  private volatile long lastCommit;
  private volatile long lastWritten;
  private volatile long writeFailures;

  GroupCommitStore(RocksDatabase database, long cacheBytes) {
    this.database = database;
    this.cache = new RowCache(cacheBytes);
    this.syncer = new WalSyncer(database, this::flushOpenBatch);
    syncer.start();
  }

  /** The number of the newest commit. It rises before any row of that commit shows. */
  long lastCommit() {
    return lastCommit;
  }

  /** How often a failed write has caused commits to be discarded. */
  long writeFailures() {
    return writeFailures;
  }

  /** Fails a transaction that may have read a commit which has since been discarded. */
  void checkNoWriteFailureSince(long earlierWriteFailures) throws ConflictException {
    if (writeFailures != earlierWriteFailures) {
      throw new ConflictException("An earlier commit could not be written", null);
    }
  }

  /** Reads a row. Once any read has seen part of a commit, later reads see all of that commit. */
  RowVersion read(RowId id, boolean shouldCache) throws StoreException {
    RowVersion known = committing ? null : cache.getRecentRow(id);
    if (known != null) {
      return known;
    }
    long lastChange;
    synchronized (memoryLock) {
      known = findInMemory(id);
      lastChange = cache.lastChange(id.table(), id.key());
    }
    if (known != null) {
      return known;
    }
    RowVersion stored = new RowVersion(database.get(id), 0);
    if (shouldCache) {
      synchronized (memoryLock) {
        cache.offer(id, stored, lastChange);
      }
    }
    return stored;
  }

  List<List<StoredRow>> scan(List<Scan> scans, boolean shouldCache) throws StoreException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    List<Integer> missing = new ArrayList<>();
    long[] lastChanges = new long[scans.size()];
    synchronized (memoryLock) {
      for (int i = 0; i < scans.size(); i++) {
        List<StoredRow> page = cache.getScan(scans.get(i));
        found.add(page == null ? List.of() : page);
        if (page == null) {
          missing.add(i);
          lastChanges[i] = cache.lastChange(scans.get(i).table(), scans.get(i).range().from());
        }
      }
    }
    if (!missing.isEmpty()) {
      flushUpTo(Longs.max(lastChanges));
      Iterator<List<StoredRow>> pages =
          database.scan(Lists.transform(missing, scans::get)).iterator();
      synchronized (memoryLock) {
        for (int i : missing) {
          found.set(i, pages.next());
          if (shouldCache) {
            cache.offer(scans.get(i), found.get(i), lastChanges[i]);
          }
        }
      }
    }
    return found;
  }

  /**
   * Makes the writes visible. The future completes when they and all earlier writes are durable.
   */
  CompletableFuture<Void> commit(List<Write> writes, long writeFailuresAtStart)
      throws StoreException {
    CommitBatch batch;
    boolean mustWait;
    synchronized (memoryLock) {
      if (closed) {
        throw new StoreException("The store is closed");
      }
      checkNoWriteFailureSince(writeFailuresAtStart);
      if (writes.isEmpty() && lastWritten == lastCommit && database.isSynced()) {
        return DURABLE;
      }
      batch = openBatch;
      add(writes, batch);
      mustWait = failing || batch.bytes > MAX_BATCH_BYTES;
    }
    syncer.requestSync();
    if (mustWait) {
      DurabilityPolicy.BLOCKING.awaitOrDefer(batch.durable);
    }
    return batch.durable;
  }

  /**
   * Writes the commits up to the given number to RocksDB, without a sync. They then survive a crash
   * of this process, though not yet a power cut.
   */
  void flushUpTo(long commit) {
    if (commit > lastWritten) {
      flushOpenBatch();
    }
  }

  /** Writes all commits so far to RocksDB, and returns it for direct use. */
  RocksDatabase flushAndGetDatabase() {
    flushOpenBatch();
    return database;
  }

  void erase() throws StoreException {
    flushAndGetDatabase().erase();
    synchronized (memoryLock) {
      cache.clear();
    }
  }

  void close() {
    synchronized (memoryLock) {
      closed = true;
    }
    syncer.drainAndStop();
    database.close();
  }

  private @Nullable RowVersion findInMemory(RowId id) {
    RowVersion known = cache.getRow(id);
    if (known == null) {
      known = openBatch.rows.get(id);
    }
    return known == null ? batchBeingWritten.rows.get(id) : known;
  }

  private void add(List<Write> writes, CommitBatch batch) {
    committing = true;
    batch.lastCommit = lastCommit + 1;
    lastCommit = batch.lastCommit;
    batch.commitsBegun++;
    batch.bytes += ROW_OVERHEAD_BYTES;
    for (Write write : writes) {
      RowVersion version = RowVersion.after(write, lastCommit);
      batch.rows.put(write.row(), version);
      batch.bytes += ROW_OVERHEAD_BYTES + write.value().length;
      cache.recordChange(write.row(), version);
    }
    batch.commitsEnded++;
    committing = false;
  }

  private void flushOpenBatch() {
    synchronized (writeLock) {
      CommitBatch batch;
      synchronized (memoryLock) {
        if (openBatch.isEmpty()) {
          return;
        }
        batch = openBatch;
        batchBeingWritten = batch;
        openBatch = new CommitBatch();
      }
      try {
        checkState(batch.hasNoPartialCommit(), "A commit broke off");
        database.write(batch.rows);
      } catch (StoreException | RuntimeException | Error e) {
        discardUnwrittenBatches(e);
        return;
      }
      synchronized (memoryLock) {
        batchBeingWritten = new CommitBatch();
        lastWritten = batch.lastCommit;
        failing &= batch.rows.isEmpty();
      }
      syncer.completeAfterSync(batch.durable);
    }
  }

  private void discardUnwrittenBatches(Throwable cause) {
    List<CommitBatch> lost;
    boolean isFirstFailure;
    synchronized (memoryLock) {
      isFirstFailure = !failing;
      lost = List.of(batchBeingWritten, openBatch);
      batchBeingWritten = new CommitBatch();
      openBatch = new CommitBatch();
      cache.clear();
      failing = true;
      writeFailures = writeFailures + 1;
      lastWritten = lastCommit;
    }
    lost.forEach(batch -> batch.durable.completeExceptionally(cause));
    if (isFirstFailure) {
      LOG.error("The embedded store cannot write, so commits fail until it can", cause);
    }
  }
}
