package dev.varve.dal.rocksdb;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import java.util.List;
import java.util.concurrent.atomic.AtomicLongArray;
import org.jspecify.annotations.Nullable;

/**
 * Caches recently read rows and short scans, decoded. Every commit updates or invalidates it, so it
 * is never stale. The caller must synchronize all calls, except where a method says otherwise.
 */
final class Cache {
  private static final int STRIPES = 1 << 16;
  private static final int LONGEST_PAGE = 256;

  /** The result of a scan, valid until its partition changes. */
  private record Page(List<StoredRow> rows, long lastChange) {}

  private final Generations<RowId, Version> rows;
  private final Generations<Scan, Page> pages;
  private final AtomicLongArray lastChanges = new AtomicLongArray(STRIPES);

  Cache(long bytes) {
    rows = new Generations<>(bytes / 2, (id, version) -> sizeOf(id.key(), version.row()));
    pages = new Generations<>(bytes / 2, Cache::sizeOf);
  }

  /** The last commit that may have changed the key's partition. Needs no lock. */
  long lastChange(Table<?> table, Key key) {
    return lastChanges.get(stripe(table, key));
  }

  /** Like {@link #row}, but needs no lock and finds only the most recently used rows. */
  @Nullable Version recentRow(RowId id) {
    return rows.young(id);
  }

  @Nullable Version row(RowId id) {
    return rows.get(id);
  }

  /**
   * Caches a row that was read from RocksDB, unless its partition may have changed during the read.
   *
   * @param lastChange what {@link #lastChange} returned before the read
   */
  void offer(RowId id, Version version, long lastChange) {
    if (lastChange == lastChange(id.table(), id.key())) {
      rows.put(id, version);
    }
  }

  @Nullable List<StoredRow> page(Scan scan) {
    Page page = pages.get(scan);
    boolean holds =
        page != null && page.lastChange == lastChange(scan.table(), scan.range().from());
    return holds ? requireNonNull(page).rows : null;
  }

  /**
   * Caches the result of a scan, if it is short.
   *
   * @param lastChange what {@link #lastChange} returned before the scan
   */
  void offer(Scan scan, List<StoredRow> found, long lastChange) {
    if (found.size() <= LONGEST_PAGE) {
      pages.put(scan, new Page(found, lastChange));
    }
  }

  void changed(RowId id, Version version) {
    lastChanges.setRelease(stripe(id.table(), id.key()), version.commit());
    rows.refresh(id, version);
  }

  void clear() {
    rows.clear();
    pages.clear();
  }

  private static int stripe(Table<?> table, Key key) {
    return (int) (((key.partition() * 0x9e3779b97f4a7c15L) >>> 48) + table.id()) % STRIPES;
  }

  private static long sizeOf(Scan scan, Page page) {
    long bytes = 2 * sizeOf(scan.range().from(), null);
    for (StoredRow row : page.rows) {
      bytes += sizeOf(row.key(), row);
    }
    return bytes;
  }

  /** Estimates the heap used: object overhead, plus the value both encoded and decoded. */
  private static long sizeOf(Key key, @Nullable StoredRow row) {
    return 200L + key.encodedColumns().length + (row == null ? 0 : 200 + 4L * row.value().length);
  }
}
