package dev.varve.dal.rocksdb;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Map;
import org.rocksdb.AbstractWalFilter;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.WalProcessingOption;
import org.rocksdb.WriteBatch;

/**
 * Numbers the write batches, and stops a replay of RocksDB's write-ahead log (WAL) at the first
 * missing number. RocksDB alone would go on past a block of zeros, or past a WAL file that was cut
 * between two records, and a power cut can leave either. RocksDB's own sequence numbers cannot show
 * the gap, because it restores them even for lost batches.
 */
final class WalReplayFilter extends AbstractWalFilter {
  /** The key that holds the number of the last batch. It sorts after the keys of all tables. */
  private static final byte[] BATCH_NUMBER_KEY = {-1, -1};

  /** A batch starts with a sequence number and a count. */
  private static final int HEADER = Long.BYTES + Integer.BYTES;

  /** A put of that key in the WAL: the type tag, the key's length, the key, the value's length. */
  private static final byte[] PUT = {1, 2, -1, -1, Long.BYTES};

  private static final LogRecordFoundResult STOP =
      new LogRecordFoundResult(WalProcessingOption.STOP_REPLAY, false);

  private long lastBatch;

  private WalReplayFilter(long lastBatch) {
    this.lastBatch = lastBatch;
  }

  /** Replays the batches that follow the given one without a gap. */
  static WalReplayFilter after(long batch) {
    return new WalReplayFilter(batch);
  }

  /** Replays no numbered batch. */
  static WalReplayFilter none() {
    return new WalReplayFilter(-1);
  }

  /** Writes a batch's number into it, as its first entry. Numbers start at 1. */
  static void setBatchNumber(WriteBatch batch, long number) throws RocksDBException {
    batch.put(BATCH_NUMBER_KEY, ByteBuffer.allocate(Long.BYTES).putLong(number).array());
  }

  static long lastBatchIn(RocksDB db) throws RocksDBException {
    byte[] number = db.get(BATCH_NUMBER_KEY);
    return number == null ? 0 : ByteBuffer.wrap(number).getLong();
  }

  @Override
  public LogRecordFoundResult logRecordFound(
      long log, String file, WriteBatch batch, WriteBatch replacement) {
    byte[] record;
    try {
      record = batch.data();
    } catch (RocksDBException e) {
      return STOP;
    }
    int value = HEADER + PUT.length;
    // RocksDB logs an empty batch of its own after a recovery.
    if (record.length > value && Arrays.equals(record, HEADER, value, PUT, 0, PUT.length)) {
      long number = ByteBuffer.wrap(record).getLong(value);
      if (number > lastBatch + 1) {
        return STOP;
      }
      lastBatch = Math.max(lastBatch, number);
    }
    return LogRecordFoundResult.CONTINUE_UNCHANGED;
  }

  @Override
  public void columnFamilyLogNumberMap(Map<Integer, Long> logs, Map<String, Integer> ids) {}

  @Override
  public String name() {
    return "LogReplay";
  }
}
