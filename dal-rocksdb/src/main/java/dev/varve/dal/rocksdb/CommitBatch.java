package dev.varve.dal.rocksdb;

import dev.varve.dal.RowId;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/**
 * A group of commits that is written to RocksDB atomically. It holds the last version of each row
 * that they changed.
 */
final class CommitBatch {
  /** In the order added. Each commit's rows are sorted, so sorting the batch costs little. */
  final Map<RowId, RowVersion> rows = new LinkedHashMap<>();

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
