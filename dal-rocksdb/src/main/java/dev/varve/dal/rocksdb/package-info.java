/** The embedded store: RocksDB, with row locks in the one process that has it open. */
@NullMarked
package dev.varve.dal.rocksdb;

import org.jspecify.annotations.NullMarked;
