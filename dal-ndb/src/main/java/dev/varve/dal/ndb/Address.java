package dev.varve.dal.ndb;

import com.google.common.primitives.Bytes;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.RowId;
import java.util.List;
import java.util.stream.IntStream;

/**
 * The primary key of a row in NDB.
 *
 * <p>One thread of one data node serves a partition. So a busy partition is stored many times over,
 * and each <em>mirror</em> has a table id and a partition of its own. Mirror 0 is the row itself.
 */
@SuppressWarnings("ArrayRecordComponent") // Never compared.
record Address(int table, long partition, byte[] key) {
  /** One more than a key has, for the number of a piece. */
  static final int MAX_KEY_BYTES = Limits.MAX_KEY_BYTES + 1;

  /** Part of the stored format. */
  static final int MIRRORS = 16;

  private static final int TABLES_PER_MIRROR = 1 << Short.SIZE;

  /** The row in a mirror, if it has mirrors. */
  static Address of(RowId row, int mirror) {
    int number = isMirrored(row) ? mirror : 0;
    return new Address(
        row.table().id() + number * TABLES_PER_MIRROR,
        row.key().partition() + number,
        row.key().encodedColumns());
  }

  /** The row in every mirror but the first. */
  static List<Address> furtherMirrorsOf(RowId row) {
    return isMirrored(row)
        ? IntStream.range(1, MIRRORS).mapToObj(mirror -> of(row, mirror)).toList()
        : List.of();
  }

  static boolean isMirrored(RowId row) {
    return row.table().isBusyIn(row.key().partition());
  }

  Key toKey() {
    return Key.decode(partition - table / TABLES_PER_MIRROR, key);
  }

  /**
   * Where a piece of this row's value is. The first is the row itself; the others sit in the same
   * partition under the negated table id, out of the way of scans.
   */
  Address piece(int number) {
    return number == 0
        ? this
        : new Address(-table, partition, Bytes.concat(key, new byte[] {(byte) number}));
  }
}
