package dev.varve.dal.rocksdb;

import dev.varve.dal.spi.StoredRow;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.rocksdb.DirectSlice;
import org.rocksdb.ReadOptions;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;

/**
 * Scans many ranges with one RocksDB iterator, since creating an iterator is much of a short scan's
 * cost. Each range sets the iterator's upper bound; otherwise a seek would have to step over all
 * the deleted rows beyond the range.
 */
final class RangeScanner implements AutoCloseable {
  /** Reused, since only garbage collection frees a direct buffer. */
  private static final ThreadLocal<ByteBuffer> BOUND_BYTES =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(RowKeyCodec.MAX_BOUND_BYTES));

  private final ByteBuffer boundBytes = BOUND_BYTES.get();
  private final DirectSlice bound = new DirectSlice(boundBytes, 0);
  private final ReadOptions options = new ReadOptions().setIterateUpperBound(bound);
  private final RocksIterator iterator;

  /** A thread may have only one instance open at a time, since instances share its bound buffer. */
  RangeScanner(RocksDB db) {
    iterator = db.newIterator(options);
  }

  List<StoredRow> scan(byte[] from, byte[] until, int limit) throws RocksDBException {
    // The buffer is longer than any key, so a bound truncated to fit it selects the same keys.
    int length = Math.min(until.length, boundBytes.capacity());
    boundBytes.put(0, until, 0, length);
    bound.setLength(length);
    List<StoredRow> rows = new ArrayList<>();
    for (iterator.seek(from); iterator.isValid(); iterator.next()) {
      rows.add(new StoredRow(RowKeyCodec.decode(iterator.key()), iterator.value()));
      if (rows.size() == limit) {
        break;
      }
    }
    iterator.status();
    return rows;
  }

  @Override
  public void close() {
    iterator.close();
    options.close();
    bound.close();
  }
}
