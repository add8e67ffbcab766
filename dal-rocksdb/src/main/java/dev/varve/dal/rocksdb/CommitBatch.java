package dev.varve.dal.rocksdb;

import dev.varve.dal.RowId;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/**
 * A group of commits that is written to RocksDB atomically. It holds the last version of each row
 * that they changed.
 */
final class CommitBatch {
  final Map<RowId, RowVersion> rows = new HashMap<>();
  final CompletableFuture<Void> durable = new CompletableFuture<>();
  long lastCommit;
  long bytes;
  int commitsBegun;
  int commitsEnded;

  boolean isEmpty() {
    return commitsBegun == 0;
  }

  /** False if a commit was only partly added, which happens when the heap runs out. */
  boolean hasNoPartialCommit() {
    return commitsBegun == commitsEnded;
  }
}
