package dev.varve.dal.ndb;

import com.google.common.primitives.Bytes;
import dev.varve.dal.Limits;
import dev.varve.dal.RowId;

/** The primary key of a row in NDB. */
@SuppressWarnings("ArrayRecordComponent") // Never compared.
record Address(int table, long partition, byte[] key) {
  /** One more than a key has, for the number of a piece. */
  static final int MAX_KEY_BYTES = Limits.MAX_KEY_BYTES + 1;

  static Address of(RowId row) {
    return new Address(row.table().id(), row.key().partition(), row.key().encodedColumns());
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
