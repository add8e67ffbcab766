package dev.varve.dal.rocksdb;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Lists;
import com.google.common.primitives.Longs;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Durability;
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
final class Rows {
  private static final Logger LOG = LoggerFactory.getLogger(Rows.class);

  /** Once the open batch is larger than this, a commit blocks until it is durable. */
  private static final long LARGEST_BATCH_BYTES = 1 << 20;

  private static final int BYTES_AROUND_ROW = 200;
  private static final CompletableFuture<Void> DURABLE = CompletableFuture.completedFuture(null);

  private final Database database;
  private final Cache cache;
  private final Syncer syncer;

  /** Guards the cache and the batches, and is never held during a call to RocksDB. */
  private final Object memory = new Object();

  /** Keeps the batches in order. Taken before {@link #memory}. */
  private final Object writing = new Object();

  private Batch gathering = new Batch();
  private Batch leaving = new Batch();
  private boolean failing;
  private boolean closed;
  private volatile boolean committing;
  private volatile long lastCommit;
  private volatile long lastWritten;
  private volatile long setbacks;

  Rows(Database database, long cacheBytes) {
    this.database = database;
    this.cache = new Cache(cacheBytes);
    this.syncer = new Syncer(database, this::write);
    syncer.start();
  }

  /** The number of the newest commit. It rises before any row of that commit shows. */
  long lastCommit() {
    return lastCommit;
  }

  /** How often a failed write has caused commits to be discarded. */
  long setbacks() {
    return setbacks;
  }

  /** Fails a transaction that may have read a commit which has since been discarded. */
  void requireNoSetbackSince(long setbacksThen) throws ConflictException {
    if (setbacks != setbacksThen) {
      throw new ConflictException("An earlier commit could not be written", null);
    }
  }

  /** Reads a row. Once any read has seen part of a commit, later reads see all of that commit. */
  Version read(RowId id, boolean worthKeeping) throws StoreException {
    Version known = committing ? null : cache.recentRow(id);
    if (known != null) {
      return known;
    }
    long lastChange;
    synchronized (memory) {
      known = inMemory(id);
      lastChange = cache.lastChange(id.table(), id.key());
    }
    if (known != null) {
      return known;
    }
    Version stored = new Version(database.get(id), 0);
    if (worthKeeping) {
      synchronized (memory) {
        cache.offer(id, stored, lastChange);
      }
    }
    return stored;
  }

  List<List<StoredRow>> scan(List<Scan> scans, boolean worthKeeping) throws StoreException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    List<Integer> missing = new ArrayList<>();
    long[] lastChanges = new long[scans.size()];
    synchronized (memory) {
      for (int i = 0; i < scans.size(); i++) {
        List<StoredRow> page = cache.page(scans.get(i));
        found.add(page == null ? List.of() : page);
        if (page == null) {
          missing.add(i);
          lastChanges[i] = cache.lastChange(scans.get(i).table(), scans.get(i).range().from());
        }
      }
    }
    if (!missing.isEmpty()) {
      writeThrough(Longs.max(lastChanges));
      Iterator<List<StoredRow>> pages =
          database.scan(Lists.transform(missing, scans::get)).iterator();
      synchronized (memory) {
        for (int i : missing) {
          found.set(i, pages.next());
          if (worthKeeping) {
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
  CompletableFuture<Void> commit(List<Write> writes, long setbacksAtStart) throws StoreException {
    Batch batch;
    boolean mustWait;
    synchronized (memory) {
      if (closed) {
        throw new StoreException("The store is closed");
      }
      requireNoSetbackSince(setbacksAtStart);
      if (writes.isEmpty() && lastWritten == lastCommit && database.isSynced()) {
        return DURABLE;
      }
      batch = gathering;
      add(writes, batch);
      mustWait = failing || batch.bytes > LARGEST_BATCH_BYTES;
    }
    syncer.wake();
    if (mustWait) {
      Durability.AWAITED.ensure(batch.durable);
    }
    return batch.durable;
  }

  /**
   * Writes the commits up to the given number to RocksDB, without a sync. They then survive a crash
   * of this process, though not yet a power cut.
   */
  void writeThrough(long commit) {
    if (commit > lastWritten) {
      write();
    }
  }

  /** Writes all commits so far to RocksDB, and returns it for direct use. */
  Database written() {
    write();
    return database;
  }

  void erase() throws StoreException {
    written().erase();
    synchronized (memory) {
      cache.clear();
    }
  }

  void close() {
    synchronized (memory) {
      closed = true;
    }
    syncer.finish();
    database.close();
  }

  private @Nullable Version inMemory(RowId id) {
    Version known = cache.row(id);
    if (known == null) {
      known = gathering.rows.get(id);
    }
    return known == null ? leaving.rows.get(id) : known;
  }

  private void add(List<Write> writes, Batch batch) {
    committing = true;
    batch.lastCommit = lastCommit + 1;
    lastCommit = batch.lastCommit;
    batch.commitsBegun++;
    batch.bytes += BYTES_AROUND_ROW;
    for (Write write : writes) {
      Version version = Version.after(write, lastCommit);
      batch.rows.put(write.row(), version);
      batch.bytes += BYTES_AROUND_ROW + write.value().length;
      cache.changed(write.row(), version);
    }
    batch.commitsEnded++;
    committing = false;
  }

  private void write() {
    synchronized (writing) {
      Batch batch;
      synchronized (memory) {
        if (gathering.isEmpty()) {
          return;
        }
        batch = gathering;
        leaving = batch;
        gathering = new Batch();
      }
      try {
        checkState(batch.isWhole(), "A commit broke off");
        database.write(batch.rows);
      } catch (StoreException | RuntimeException | Error e) {
        forgetUnwritten(e);
        return;
      }
      synchronized (memory) {
        leaving = new Batch();
        lastWritten = batch.lastCommit;
        failing &= batch.rows.isEmpty();
      }
      syncer.confirm(batch.durable);
    }
  }

  private void forgetUnwritten(Throwable cause) {
    List<Batch> lost;
    boolean isNews;
    synchronized (memory) {
      isNews = !failing;
      lost = List.of(leaving, gathering);
      leaving = new Batch();
      gathering = new Batch();
      cache.clear();
      failing = true;
      setbacks = setbacks + 1;
      lastWritten = lastCommit;
    }
    lost.forEach(batch -> batch.durable.completeExceptionally(cause));
    if (isNews) {
      LOG.error("The embedded store cannot write, so commits fail until it can", cause);
    }
  }
}
