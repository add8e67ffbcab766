package dev.varve.dal.rocksdb;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import java.util.List;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * Caches recently read rows and short scans, decoded. Every commit updates or invalidates it, so it
 * is never stale. The caller must synchronize all calls, except where a method says otherwise.
 */
final class RowCache {
  private static final int BUCKET_BITS = 14;
  private static final int MAX_CACHED_SCAN_ROWS = 256;

  /** The result of a scan, valid until its partition changes. */
  private record CachedScan(List<StoredRow> rows, long lastChange) {}

  private final GenerationalCache<RowId, RowVersion> rows;
  private final GenerationalCache<Scan, CachedScan> scans;

  /**
   * By table id, the last commit in each hash bucket of partitions. Tables share no bucket, so bulk
   * work on one neither invalidates the scans of another nor makes them wait for its batch.
   */
  private final AtomicReferenceArray<@Nullable AtomicLongArray> lastChanges =
      new AtomicReferenceArray<>(Short.MAX_VALUE + 1);

  RowCache(long bytes) {
    rows = new GenerationalCache<>(bytes / 2, (id, version) -> sizeOf(id.key(), version.row()));
    scans = new GenerationalCache<>(bytes / 2, RowCache::sizeOf);
  }

  /** The last commit that may have changed the key's partition. Needs no lock. */
  long lastChange(Table<?> table, Key key) {
    AtomicLongArray buckets = lastChanges.get(table.id());
    return buckets == null ? 0 : buckets.get(bucketOf(key));
  }

  /** Like {@link #getRow}, but needs no lock and finds only the most recently used rows. */
  @Nullable RowVersion getRecentRow(RowId id) {
    return rows.young(id);
  }

  @Nullable RowVersion getRow(RowId id) {
    return rows.get(id);
  }

  /**
   * Caches a row that was read from RocksDB, unless its partition may have changed during the read.
   *
   * @param lastChange what {@link #lastChange} returned before the read
   */
  void offer(RowId id, RowVersion version, long lastChange) {
    if (lastChange == lastChange(id.table(), id.key())) {
      rows.put(id, version);
    }
  }

  @Nullable List<StoredRow> getScan(Scan scan) {
    CachedScan cached = scans.get(scan);
    boolean isValid =
        cached != null && cached.lastChange == lastChange(scan.table(), scan.range().from());
    return isValid ? requireNonNull(cached).rows : null;
  }

  /**
   * Caches the result of a scan, if it is short.
   *
   * @param lastChange what {@link #lastChange} returned before the scan
   */
  void offer(Scan scan, List<StoredRow> found, long lastChange) {
    if (found.size() <= MAX_CACHED_SCAN_ROWS) {
      scans.put(scan, new CachedScan(found, lastChange));
    }
  }

  void recordChange(RowId id, RowVersion version) {
    AtomicLongArray buckets = lastChanges.get(id.table().id());
    if (buckets == null) {
      buckets = new AtomicLongArray(1 << BUCKET_BITS);
      lastChanges.set(id.table().id(), buckets);
    }
    buckets.setRelease(bucketOf(id.key()), version.commit());
    rows.updateIfPresent(id, version);
  }

  void clear() {
    rows.clear();
    scans.clear();
  }

  private static int bucketOf(Key key) {
    return (int) ((key.partition() * 0x9e3779b97f4a7c15L) >>> (Long.SIZE - BUCKET_BITS));
  }

  private static long sizeOf(Scan scan, CachedScan cached) {
    long bytes = 2 * sizeOf(scan.range().from(), null);
    for (StoredRow row : cached.rows) {
      bytes += sizeOf(row.key(), row);
    }
    return bytes;
  }

  /** Estimates the heap used: object overhead, plus the value both encoded and decoded. */
  private static long sizeOf(Key key, @Nullable StoredRow row) {
    return 200L + key.encodedColumns().length + (row == null ? 0 : 200 + 4L * row.value().length);
  }
}
