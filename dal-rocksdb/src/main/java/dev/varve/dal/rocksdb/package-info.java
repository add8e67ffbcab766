/**
 * The embedded store: RocksDB, with row locks kept in the one process that has it open. Start with
 * {@link dev.varve.dal.rocksdb.RocksSession} for a transaction, and {@link
 * dev.varve.dal.rocksdb.GroupCommitStore} for caching and group commit.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.rocksdb;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
