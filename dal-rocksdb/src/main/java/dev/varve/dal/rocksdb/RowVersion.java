package dev.varve.dal.rocksdb;

import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import org.jspecify.annotations.Nullable;

/**
 * A row's value, or its absence, and the commit that produced it.
 *
 * @param row null if the row is absent
 * @param commit the number of that commit; 0 if the row was read from RocksDB
 */
record RowVersion(@Nullable StoredRow row, long commit) {
  static RowVersion after(Write write, long commit) {
    boolean gone = write.kind() == Write.Kind.DELETE;
    return new RowVersion(gone ? null : new StoredRow(write.row().key(), write.value()), commit);
  }
}
