package dev.varve.dal.rocksdb;

import dev.varve.dal.RowId;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** Commits that go to RocksDB together: the last version of each row that they changed. */
final class Batch {
  final Map<RowId, Version> rows = new HashMap<>();
  final CompletableFuture<Void> durable = new CompletableFuture<>();
  long lastCommit;
  long bytes;
  int commitsBegun;
  int commitsEnded;

  boolean isEmpty() {
    return commitsBegun == 0;
  }

  /** False if the heap ran out in the middle of a commit. */
  boolean isWhole() {
    return commitsBegun == commitsEnded;
  }
}
