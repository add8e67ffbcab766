package dev.varve.dal.ndb;

import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.RowId;
import dev.varve.dal.spi.Scan;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** A range of the ordered index on the primary key, with a limit on the rows to return. */
@SuppressWarnings("ArrayRecordComponent") // Never compared.
record IndexRange(
    Scope scope, int table, long partition, byte[] from, byte @Nullable [] until, int limit) {
  /** Whether the range ends with its partition, ends with its table, or covers all tables. */
  enum Scope {
    /** Both bounds name the partition, so NDB asks only the data node that has it. */
    PARTITION,
    TABLE,
    EVERYTHING
  }

  private static final byte[] START = new byte[0];

  static IndexRange of(Scan scan, int mirror) {
    KeyRange range = scan.range();
    NdbKey start = NdbKey.of(scan.table().rowId(range.from()), mirror);
    Key until = range.until();
    return new IndexRange(
        Scope.PARTITION,
        start.table(),
        start.partition(),
        bound(range.from()),
        until == null ? null : bound(until),
        range.limit());
  }

  /** A table's rows from a key on, in its partition and all later ones. */
  static IndexRange from(RowId first, int limit) {
    Key key = first.key();
    return new IndexRange(
        Scope.TABLE, first.table().id(), key.partition(), bound(key), null, limit);
  }

  static IndexRange anyPieces(int limit) {
    return new IndexRange(Scope.EVERYTHING, 0, 0, START, null, limit);
  }

  /**
   * Truncates a bound to fit the column. It is then still longer than any key, so it selects the
   * same keys.
   */
  private static byte[] bound(Key key) {
    byte[] columns = key.encodedColumns();
    return Arrays.copyOf(columns, Math.min(columns.length, NdbKey.MAX_KEY_BYTES));
  }
}
