package dev.varve.dal.rocksdb;

import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.StampedLock;
import org.jspecify.annotations.Nullable;
import org.rocksdb.AbstractNativeReference;
import org.rocksdb.FlushOptions;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.WriteBatch;
import org.rocksdb.WriteOptions;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Wraps an open RocksDB, so that a call after {@link #close} throws instead of crashing in native
 * code.
 */
final class RocksDatabase {
  private static final Logger LOG = LoggerFactory.getLogger(RocksDatabase.class);

  /**
   * Compaction starts late, so that one which the last shutdown interrupted does not slow start-up.
   */
  private static final Duration COMPACTION_START_DELAY = Duration.ofSeconds(5);

  private interface Call<T> {
    T run() throws RocksDBException;
  }

  private final RocksDB db;
  private final WriteOptions unsynced = new WriteOptions();
  private final List<AbstractNativeReference> resources;
  private final StampedLock closeLock = new StampedLock();
  private final SyncMarkerFile syncMarker;
  private final EmptyRanges emptyRanges = new EmptyRanges();
  private volatile long lastBatch;
  private volatile long lastSynced;

  private RocksDatabase(Path directory, RocksDB db, List<AbstractNativeReference> resources)
      throws IOException, RocksDBException {
    this.db = db;
    this.resources = resources;
    this.lastBatch = WalReplayFilter.lastBatchIn(db);
    // A killed process may have left unsynced batches in the WAL, but opening has flushed them.
    this.lastSynced = lastBatch;
    this.syncMarker = new SyncMarkerFile(directory, lastSynced);
    CompletableFuture.delayedExecutor(
            COMPACTION_START_DELAY.toMillis(), TimeUnit.MILLISECONDS, Runnable::run)
        .execute(this::startCompacting);
  }

  static RocksDatabase open(Path directory, long memory) throws IOException {
    checkNotInUse(directory);
    RocksDB.loadLibrary();
    try {
      return open(directory, memory, WalRecovery.planReplay(directory));
    } catch (RocksDBException e) {
      throw new StoreException("Cannot open the store in " + directory + ": " + e.getMessage(), e);
    }
  }

  private static RocksDatabase open(Path directory, long memory, WalReplayFilter replay)
      throws IOException, RocksDBException {
    List<AbstractNativeReference> resources = new ArrayList<>(List.of(replay));
    Options options = WalRecovery.withReplayFilter(RocksOptions.create(memory, resources), replay);

    RocksDB db = null;
    try {
      db = RocksDB.open(options, directory.toString());
      return new RocksDatabase(directory, db, resources);
    } catch (IOException | RocksDBException e) {
      if (db != null) {
        db.close();
      }
      resources.forEach(AbstractNativeReference::close);
      throw e;
    }
  }

  /** RocksDB would refuse too, but only after rotating the other process's info log. */
  private static void checkNotInUse(Path directory) throws IOException {
    Path lockFile = directory.resolve("LOCK");
    if (Files.exists(lockFile)) {
      try (FileChannel channel = FileChannel.open(lockFile, StandardOpenOption.WRITE)) {
        if (channel.tryLock() == null) {
          throw new StoreException("The store in " + directory + " is locked by another process");
        }
      }
    }
  }

  @Nullable StoredRow get(RowId id) throws StoreException {
    // Not multiGetAsList, which answers a failed read with null, as if the row were absent.
    byte[] value = call(() -> Optional.ofNullable(db.get(RowKeyCodec.encode(id)))).orElse(null);
    return value == null ? null : new StoredRow(id.key(), value);
  }

  List<List<StoredRow>> scan(List<Scan> scans) throws StoreException {
    List<RangeScanner.Request> requests = new ArrayList<>(scans.size());
    for (Scan scan : scans) {
      byte[] from = RowKeyCodec.encode(scan.table().rowId(scan.range().from()));
      requests.add(
          new RangeScanner.Request(
              new ByteRange(from, RowKeyCodec.endOf(scan)),
              scan.range().limit(),
              emptyRanges.view(from, RowKeyCodec.PARTITION_PREFIX_BYTES)));
    }
    return scanRanges(requests);
  }

  /** Scans a range of one table, across its partitions. */
  List<StoredRow> scan(byte[] from, byte[] until, int limit) throws StoreException {
    EmptyRanges.View view = emptyRanges.view(from, RowKeyCodec.TABLE_PREFIX_BYTES);
    return scanRanges(List.of(new RangeScanner.Request(new ByteRange(from, until), limit, view)))
        .get(0);
  }

  /**
   * Applies all the changes or none; {@link #sync} makes them survive a power cut. For one thread
   * at a time.
   */
  void write(Map<RowId, RowVersion> changes) throws StoreException {
    if (changes.isEmpty()) {
      return;
    }
    // RocksDB inserts a key faster next to the last one.
    List<Map.Entry<RowId, RowVersion>> sorted = new ArrayList<>(changes.entrySet());
    sorted.sort(Map.Entry.comparingByKey());
    long number = lastBatch + 1;
    call(
        () -> {
          try (WriteBatch batch = new WriteBatch()) {
            WalReplayFilter.setBatchNumber(batch, number);
            List<byte[]> putKeys = new ArrayList<>();
            for (Map.Entry<RowId, RowVersion> change : sorted) {
              byte[] key = RowKeyCodec.encode(change.getKey());
              StoredRow row = change.getValue().row();
              if (row == null) {
                batch.delete(key);
              } else {
                batch.put(key, row.value());
                putKeys.add(key);
              }
            }
            emptyRanges.beforePut(putKeys);

            db.write(unsynced, batch);
          }
          return true;
        });
    lastBatch = number;
  }

  boolean isSynced() {
    return lastSynced == lastBatch;
  }

  /** Syncs the WAL, then records the last synced batch in the marker file. For one thread only. */
  void sync() throws StoreException {
    long written = lastBatch;
    if (written != lastSynced) {
      call(
          () -> {
            db.syncWal();
            syncMarker.set(written);
            return true;
          });
      lastSynced = written;
    }
  }

  void erase() throws StoreException {
    call(
        () -> {
          db.deleteRange(RowKeyCodec.startOf(0), RowKeyCodec.startOf(Short.MAX_VALUE + 1));
          db.syncWal();
          db.compactRange();
          return true;
        });
  }

  void close() {
    long stamp = closeLock.writeLock();
    try {
      if (isClosed()) {
        return;
      }
      flush();
      db.close();
      syncMarker.close();
      unsynced.close();
      resources.forEach(AbstractNativeReference::close);
    } finally {
      closeLock.unlockWrite(stamp);
    }
  }

  private List<List<StoredRow>> scanRanges(List<RangeScanner.Request> requests)
      throws StoreException {
    try {
      return call(
          () -> {
            List<List<StoredRow>> found = new ArrayList<>(requests.size());
            try (RangeScanner scanner = new RangeScanner(db)) {
              for (RangeScanner.Request request : requests) {
                found.add(scanner.scan(request));
              }
            }
            return found;
          });
    } finally {
      requests.forEach(request -> request.view().close());
    }
  }

  /** Asks the native handle, since a flag here could disagree with it, and crash the process. */
  private boolean isClosed() {
    return !db.isOwningHandle();
  }

  private void startCompacting() {
    long stamp = closeLock.readLock();
    try {
      if (!isClosed()) {
        db.enableAutoCompaction(List.of(db.getDefaultColumnFamily()));
      }
    } catch (RocksDBException e) {
      LOG.error("The embedded store may not compact its files until it is opened again", e);
    } finally {
      closeLock.unlockRead(stamp);
    }
  }

  /** Flushes the memtables, so that the next start need not replay the WAL. */
  private void flush() {
    try (FlushOptions options = new FlushOptions().setAllowWriteStall(true)) {
      db.flush(options);
    } catch (RocksDBException e) {
      LOG.warn("The embedded store will replay its log when it is next opened", e);
    }
  }

  private <T> T call(Call<T> call) throws StoreException {
    long stamp = closeLock.readLock();
    try {
      if (isClosed()) {
        throw new StoreException("The store is closed");
      }
      return call.run();
    } catch (RocksDBException e) {
      throw new StoreException("The embedded store failed: " + e.getMessage(), e);
    } finally {
      closeLock.unlockRead(stamp);
    }
  }
}
