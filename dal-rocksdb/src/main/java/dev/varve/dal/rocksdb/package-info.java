/** The embedded store: RocksDB, with row locks in the one process that has it open. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.rocksdb;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
