package dev.varve.dal.rocksdb;

import dev.varve.dal.spi.StoredRow;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.rocksdb.DirectSlice;
import org.rocksdb.PerfContext;
import org.rocksdb.PerfLevel;
import org.rocksdb.ReadOptions;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;

/**
 * Scans many ranges with one RocksDB iterator, since creating an iterator is much of a short scan's
 * cost. Each seek sets the iterator's upper bound; otherwise it would have to step over all the
 * deleted rows beyond the range. The scanner jumps over {@link EmptyRanges}, and adds those that it
 * finds.
 */
final class RangeScanner implements AutoCloseable {
  /** A gap between two rows is remembered if crossing it cost as much as this many tombstones. */
  private static final int MIN_GAP_COST = 32;

  private static final int SEEK_COST = 8;

  /** Reused, since only garbage collection frees a direct buffer. */
  private static final ThreadLocal<ByteBuffer> BOUND_BYTES =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(RowKeyCodec.MAX_BOUND_BYTES));

  /** Asks for the first rows of a range. The view must be older than the scanner. */
  record Request(ByteRange range, int limit, EmptyRanges.View view) {}

  private final ByteBuffer boundBytes = BOUND_BYTES.get();
  private final DirectSlice bound = new DirectSlice(boundBytes, 0);
  private final ReadOptions options = new ReadOptions().setIterateUpperBound(bound);
  private final RocksDB db;
  private final RocksIterator iterator;
  private final PerfContext threadCounters;
  private long seeks;

  /** A thread may have only one instance open at a time, since instances share its bound buffer. */
  RangeScanner(RocksDB db) {
    this.db = db;
    db.setPerfLevel(PerfLevel.ENABLE_COUNT);
    threadCounters = db.getPerfContext();
    iterator = db.newIterator(options);
  }

  List<StoredRow> scan(Request request) throws RocksDBException {
    List<StoredRow> rows = new ArrayList<>();
    Gaps gaps = new Gaps(request.range().from());
    for (ByteRange part : request.view().partsToRead(request.range())) {
      for (seek(part); iterator.isValid(); iterator.next()) {
        byte[] key = iterator.key();
        gaps.endAt(key);
        rows.add(new StoredRow(RowKeyCodec.decode(key), iterator.value()));
        if (rows.size() == request.limit()) {
          gaps.addTo(request.view());
          return rows;
        }
      }
      iterator.status();
    }
    gaps.endAt(request.range().until());
    gaps.addTo(request.view());
    return rows;
  }

  @Override
  public void close() {
    iterator.close();
    options.close();
    bound.close();
    db.setPerfLevel(PerfLevel.DISABLE);
  }

  private void seek(ByteRange range) {
    // The buffer is longer than any key, so a bound truncated to fit it selects the same keys.
    int length = Math.min(range.until().length, boundBytes.capacity());
    boundBytes.put(0, range.until(), 0, length);
    bound.setLength(length);
    iterator.seek(range.from());
    seeks++;
  }

  private long costSoFar() {
    return threadCounters.getInternalDeleteSkippedCount() + SEEK_COST * seeks;
  }

  /** Collects the costly gaps between the rows of one scan. */
  private final class Gaps {
    private final List<ByteRange> costly = new ArrayList<>();
    private byte[] start;
    private boolean startsAtRow;
    private long costAtStart = costSoFar();

    Gaps(byte[] start) {
      this.start = start;
    }

    /** Ends the current gap before the key, and starts the next one after it. */
    void endAt(byte[] key) {
      long cost = costSoFar();
      if (cost - costAtStart >= MIN_GAP_COST) {
        costly.add(new ByteRange(startsAtRow ? RowKeyCodec.after(start) : start, key));
      }
      start = key;
      startsAtRow = true;
      costAtStart = cost;
    }

    void addTo(EmptyRanges.View view) {
      if (!costly.isEmpty()) {
        view.remember(costly);
      }
    }
  }
}
