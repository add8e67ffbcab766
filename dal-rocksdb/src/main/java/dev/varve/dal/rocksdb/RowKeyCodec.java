package dev.varve.dal.rocksdb;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.spi.Scan;
import java.nio.ByteBuffer;
import java.util.Arrays;

/** Encodes a row id as a RocksDB key: table (2 bytes), partition (8 bytes), then the columns. */
final class RowKeyCodec {
  static final int TABLE_PREFIX_BYTES = Short.BYTES;
  static final int PARTITION_PREFIX_BYTES = TABLE_PREFIX_BYTES + Long.BYTES;

  /** One byte more than the longest encoded row id. */
  static final int MAX_BOUND_BYTES = PARTITION_PREFIX_BYTES + StoreLimits.MAX_KEY_BYTES + 1;

  private RowKeyCodec() {}

  static byte[] encode(RowId row) {
    byte[] columns = row.key().encodedColumns();
    return ByteBuffer.allocate(PARTITION_PREFIX_BYTES + columns.length)
        .putShort((short) row.table().id())
        .putLong(row.key().partition() ^ Long.MIN_VALUE)
        .put(columns)
        .array();
  }

  static Key decode(byte[] stored) {
    long partition = ByteBuffer.wrap(stored).getLong(Short.BYTES) ^ Long.MIN_VALUE;
    return Key.decode(partition, Arrays.copyOfRange(stored, PARTITION_PREFIX_BYTES, stored.length));
  }

  static byte[] after(RowId row) {
    return after(encode(row));
  }

  static byte[] after(byte[] stored) {
    return Arrays.copyOf(stored, stored.length + 1);
  }

  static byte[] startOf(int tableId) {
    return ByteBuffer.allocate(Short.BYTES).putShort((short) tableId).array();
  }

  static byte[] endOf(Scan scan) {
    Key until = scan.range().until();
    if (until != null) {
      return encode(scan.table().rowId(until));
    }
    long partition = scan.range().from().partition();
    return partition == Long.MAX_VALUE
        ? startOf(scan.table().id() + 1)
        : encode(scan.table().rowId(Key.of(partition + 1)));
  }
}
