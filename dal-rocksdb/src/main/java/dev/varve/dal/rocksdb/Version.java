package dev.varve.dal.rocksdb;

import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import org.jspecify.annotations.Nullable;

/**
 * What is known of a row.
 *
 * @param row null if it is absent
 * @param commit the number of the commit that left it so; 0 if that has reached RocksDB
 */
record Version(@Nullable StoredRow row, long commit) {
  static Version after(Write write, long commit) {
    boolean gone = write.kind() == Write.Kind.DELETE;
    return new Version(gone ? null : new StoredRow(write.row().key(), write.value()), commit);
  }
}
