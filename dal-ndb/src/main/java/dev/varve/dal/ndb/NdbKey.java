package dev.varve.dal.ndb;

import com.google.common.primitives.Bytes;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreLimits;
import java.util.List;
import java.util.stream.IntStream;

/**
 * The primary key of a row in NDB.
 *
 * <p>One thread of one NDB data node serves a partition. To spread the load, a hot partition is
 * stored in several copies, called <em>mirrors</em>, each with a table id and a partition of its
 * own. Mirror 0 has the row's own table id and partition.
 */
@SuppressWarnings("ArrayRecordComponent") // Never compared.
record NdbKey(int table, long partition, byte[] key) {
  /** One byte more than a store key may have, to make room for the number of a piece. */
  static final int MAX_KEY_BYTES = StoreLimits.MAX_KEY_BYTES + 1;

  /** Part of the stored format. */
  static final int MIRRORS = 16;

  private static final int TABLES_PER_MIRROR = 1 << Short.SIZE;

  /** The row's key in the given mirror, or its only key if the row is not mirrored. */
  static NdbKey of(RowId row, int mirror) {
    int number = isMirrored(row) ? mirror : 0;
    return new NdbKey(
        row.table().id() + number * TABLES_PER_MIRROR,
        row.key().partition() + number,
        row.key().encodedColumns());
  }

  /** The row's keys in all mirrors but mirror 0; none if the row is not mirrored. */
  static List<NdbKey> otherMirrorsOf(RowId row) {
    return isMirrored(row)
        ? IntStream.range(1, MIRRORS).mapToObj(mirror -> of(row, mirror)).toList()
        : List.of();
  }

  static boolean isMirrored(RowId row) {
    return row.table().isHotPartition(row.key().partition());
  }

  Key toKey() {
    return Key.decode(partition - table / TABLES_PER_MIRROR, key);
  }

  /**
   * The key of a piece of this row's value. Piece 0 has this key. The others are in the same
   * partition under the negated table id, so that scans of the table do not meet them.
   */
  NdbKey piece(int number) {
    return number == 0
        ? this
        : new NdbKey(-table, partition, Bytes.concat(key, new byte[] {(byte) number}));
  }
}
