package dev.varve.dal.rocksdb;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.Comparators;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;

/**
 * Remembers ranges of keys in which a scan found many tombstones and no row, so that later scans
 * can jump over them. Without this, every scan from the head of a queue would step over all the
 * rows deleted there since the last compaction.
 *
 * <p>A remembered range never holds a row: each key is cut out of the ranges before it is put.
 * Forgetting a range costs only time, so the memory is bounded. Ranges are grouped by the key
 * prefix within which they were scanned, which is that of a partition or of a table.
 */
final class EmptyRanges {
  private static final int MAX_RANGES_PER_PREFIX = 32;
  private static final int RANGE_OVERHEAD_BYTES = 80;
  private static final long MAX_BYTES = 16 << 20;

  private final Cache<ByteBuffer, List<ByteRange>> byPrefix =
      CacheBuilder.newBuilder()
          .concurrencyLevel(1)
          .maximumWeight(MAX_BYTES)
          .weigher((ByteBuffer prefix, List<ByteRange> ranges) -> sizeOf(ranges))
          .build();

  private final Set<View> openViews = new HashSet<>();

  /** The keys of the only batch that RocksDB may not have applied yet. */
  private List<byte[]> latestPuts = List.of();

  /**
   * Cuts the keys of a batch, which must be sorted, out of the ranges. Call it before the batch is
   * written, and only once the previous write has ended.
   */
  void beforePut(List<byte[]> keys) {
    synchronized (this) {
      latestPuts = keys;
      openViews.forEach(view -> view.puts.add(keys));
    }

    cutOut(keys, RowKeyCodec.TABLE_PREFIX_BYTES);
    cutOut(keys, RowKeyCodec.PARTITION_PREFIX_BYTES);
  }

  /**
   * Starts a scan within a prefix. Call it before creating the scan's iterator, and close the view.
   */
  View view(byte[] key, int prefixBytes) {
    return new View(ByteBuffer.wrap(key, 0, prefixBytes));
  }

  @VisibleForTesting
  long bytes() {
    return byPrefix.asMap().values().stream().mapToLong(EmptyRanges::sizeOf).sum();
  }

  /**
   * What one scan knows and learns. Its iterator may or may not see the puts since the view began.
   */
  final class View implements AutoCloseable {
    private final ByteBuffer prefix;
    private final Queue<List<byte[]>> puts = new ConcurrentLinkedQueue<>();
    private final List<ByteRange> known;

    private View(ByteBuffer prefix) {
      this.prefix = prefix;
      // In this order, so that each put is either cut out of the ranges or among the view's own.
      synchronized (EmptyRanges.this) {
        puts.add(latestPuts);
        openViews.add(this);
      }
      this.known = rangesOf(prefix);
    }

    /** The parts of the range that may hold rows. Call it after creating the iterator. */
    List<ByteRange> partsToRead(ByteRange range) {
      return range.minus(withoutLaterPuts(known));
    }

    /** Remembers ranges, in key order, in which the iterator has no row. */
    void remember(List<ByteRange> empty) {
      synchronized (EmptyRanges.this) {
        store(prefix, ByteRange.union(rangesOf(prefix), withoutLaterPuts(empty)));
      }
    }

    @Override
    public void close() {
      synchronized (EmptyRanges.this) {
        openViews.remove(this);
      }
    }

    private List<ByteRange> withoutLaterPuts(List<ByteRange> ranges) {
      List<ByteRange> rest = ranges;
      for (List<byte[]> keys : puts) {
        rest = ByteRange.withoutKeys(rest, keys);
      }
      return rest;
    }
  }

  private void cutOut(List<byte[]> keys, int prefixBytes) {
    byte[] previous = null;
    for (byte[] key : keys) {
      if (previous == null || !Arrays.equals(key, 0, prefixBytes, previous, 0, prefixBytes)) {
        previous = key;
        ByteBuffer prefix = ByteBuffer.wrap(key, 0, prefixBytes);
        if (byPrefix.getIfPresent(prefix) != null) {
          synchronized (this) {
            store(prefix, ByteRange.withoutKeys(rangesOf(prefix), keys));
          }
        }
      }
    }
  }

  private List<ByteRange> rangesOf(ByteBuffer prefix) {
    List<ByteRange> ranges = byPrefix.getIfPresent(prefix);
    return ranges == null ? List.of() : ranges;
  }

  private void store(ByteBuffer prefix, List<ByteRange> ranges) {
    if (ranges.isEmpty()) {
      byPrefix.invalidate(prefix);
    } else {
      byPrefix.put(prefix, ranges.size() > MAX_RANGES_PER_PREFIX ? widestHalf(ranges) : ranges);
    }
  }

  /** Narrow ranges mostly lie between rows that were put one after another, and hide little. */
  private static List<ByteRange> widestHalf(List<ByteRange> ranges) {
    List<ByteRange> widest =
        new ArrayList<>(
            ranges.stream()
                .collect(
                    Comparators.greatest(
                        MAX_RANGES_PER_PREFIX / 2, Comparator.comparingDouble(ByteRange::width))));
    widest.sort(ByteRange.BY_START);
    return widest;
  }

  private static int sizeOf(List<ByteRange> ranges) {
    int bytes = 2 * RANGE_OVERHEAD_BYTES;
    for (ByteRange range : ranges) {
      bytes += RANGE_OVERHEAD_BYTES + range.from().length + range.until().length;
    }
    return bytes;
  }
}
