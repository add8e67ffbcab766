package dev.varve.dal.rocksdb;

import dev.varve.dal.StoreException;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.StampedLock;
import org.jspecify.annotations.Nullable;
import org.rocksdb.AbstractNativeReference;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.CompressionType;
import org.rocksdb.IndexType;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;
import org.rocksdb.ReadOptions;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;
import org.rocksdb.Slice;
import org.rocksdb.WALRecoveryMode;
import org.rocksdb.WriteBatch;
import org.rocksdb.WriteOptions;

/** An open RocksDB, behind calls that fail cleanly, not natively, once it is closed. */
final class Database {
  private interface Call<T> {
    T run() throws RocksDBException;
  }

  private final RocksDB db;
  private final WriteOptions unsynced = new WriteOptions();
  private final List<AbstractNativeReference> resources;
  private final StampedLock lifetime = new StampedLock();
  private final GroupSync log = new GroupSync();
  private boolean closed;

  private Database(RocksDB db, List<AbstractNativeReference> resources) {
    this.db = db;
    this.resources = resources;
  }

  static Database open(Path directory, long memory) throws IOException {
    refuseIfInUse(directory);
    RocksDB.loadLibrary();
    LRUCache cache = new LRUCache(memory / 2);
    BloomFilter filter = new BloomFilter(10);
    Options options =
        new Options()
            .setCreateIfMissing(true)
            .setWriteBufferSize(memory / 4)
            .setMaxWriteBufferNumber(2)
            .setMemtablePrefixBloomSizeRatio(0.05)
            .setMemtableWholeKeyFiltering(true)
            .setCompressionType(CompressionType.LZ4_COMPRESSION)
            // Spinning for the write queue takes cores from the handlers.
            .setEnableWriteThreadAdaptiveYield(false)
            .setAllowConcurrentMemtableWrite(false)
            // The default would drop every commit after a damaged one, and say nothing.
            .setWalRecoveryMode(WALRecoveryMode.TolerateCorruptedTailRecords)
            .setKeepLogFileNum(4)
            .setMaxLogFileSize(16L << 20)
            .setTableFormatConfig(
                new BlockBasedTableConfig()
                    .setBlockCache(cache)
                    .setFilterPolicy(filter)
                    .setCacheIndexAndFilterBlocks(true)
                    // A file's whole filter or index can be larger than a shard of the cache.
                    .setIndexType(IndexType.kTwoLevelIndexSearch)
                    .setPartitionFilters(true)
                    .setPinL0FilterAndIndexBlocksInCache(true));
    List<AbstractNativeReference> resources = List.of(options, filter, cache);
    try {
      return new Database(RocksDB.open(options, directory.toString()), resources);
    } catch (RocksDBException e) {
      resources.forEach(AbstractNativeReference::close);
      throw new StoreException("Cannot open the store in " + directory + ": " + e.getMessage(), e);
    }
  }

  /** RocksDB would refuse too, but only after it had rotated the other process's text log. */
  private static void refuseIfInUse(Path directory) throws IOException {
    Path lockFile = directory.resolve("LOCK");
    if (Files.exists(lockFile)) {
      try (FileChannel channel = FileChannel.open(lockFile, StandardOpenOption.WRITE)) {
        if (channel.tryLock() == null) {
          throw new StoreException("The store in " + directory + " is locked by another process");
        }
      }
    }
  }

  List<byte @Nullable []> getAll(List<byte[]> keys) throws StoreException {
    // Not multiGetAsList, which answers a failed read with null, as if the row were absent.
    return call(
        () -> {
          List<byte @Nullable []> values = new ArrayList<>(keys.size());
          for (byte[] key : keys) {
            values.add(db.get(key));
          }
          return values;
        });
  }

  List<StoredRow> scan(byte[] from, byte[] until, int limit) throws StoreException {
    return call(
        () -> {
          List<StoredRow> rows = new ArrayList<>();
          try (Slice bound = new Slice(until);
              ReadOptions options = new ReadOptions().setIterateUpperBound(bound);
              RocksIterator cursor = db.newIterator(options)) {
            for (cursor.seek(from); cursor.isValid(); cursor.next()) {
              rows.add(new StoredRow(RowKeys.decode(cursor.key()), cursor.value()));
              if (rows.size() == limit) {
                break;
              }
            }
            cursor.status();
          }
          return rows;
        });
  }

  /** Makes the writes visible; {@link #awaitDurable} makes them survive a power cut. */
  void apply(List<Write> writes) throws StoreException {
    if (writes.isEmpty()) {
      return;
    }
    call(
        () -> {
          try (WriteBatch batch = new WriteBatch()) {
            for (Write write : writes) {
              if (write.kind() == Write.Kind.DELETE) {
                batch.delete(RowKeys.encode(write.row()));
              } else {
                batch.put(RowKeys.encode(write.row()), write.value());
              }
            }
            db.write(unsynced, batch);
          }
          return true;
        });
  }

  void awaitDurable() throws UnknownOutcomeException {
    try {
      log.await(
          call(db::getLatestSequenceNumber),
          () ->
              call(
                  () -> {
                    long written = db.getLatestSequenceNumber();
                    db.syncWal();
                    return written;
                  }));
    } catch (StoreException e) {
      throw new UnknownOutcomeException(
          "The store's log could not be synced: " + e.getMessage(), e);
    }
  }

  void erase(byte[] from, byte[] until) throws StoreException {
    call(
        () -> {
          db.deleteRange(from, until);
          db.compactRange();
          return true;
        });
    awaitDurable();
  }

  void close() {
    long stamp = lifetime.writeLock();
    try {
      closed = true;
      db.close();
      unsynced.close();
      resources.forEach(AbstractNativeReference::close);
    } finally {
      lifetime.unlockWrite(stamp);
    }
  }

  private <T> T call(Call<T> call) throws StoreException {
    long stamp = lifetime.readLock();
    try {
      if (closed) {
        throw new StoreException("The store is closed");
      }
      return call.run();
    } catch (RocksDBException e) {
      throw new StoreException("The embedded store failed: " + e.getMessage(), e);
    } finally {
      lifetime.unlockRead(stamp);
    }
  }
}
