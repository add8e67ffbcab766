package dev.varve.namenode.blocks.admin;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicReference;

/**
 * Reads and changes the single {@link BlockControlRow} that all NameNodes share, and caches it for
 * at most {@link #MAX_AGE}.
 */
public final class BlockControlTable {
  /** How often to {@link #refresh}, so that callers seldom have to. */
  public static final Duration REFRESH_INTERVAL = Duration.ofMillis(200);

  static final Duration MAX_AGE = Duration.ofMillis(500);

  private static final Table<BlockControlRow> TABLE =
      Table.declare(2000, "block_controls", BlockControlRow.parser());
  private static final Key KEY = Key.of(0);

  /** A change of the locked row. */
  interface Edit {
    void apply(Transaction tx, BlockControlRow.Builder row) throws IOException;
  }

  private record CachedRow(BlockControlRow row, long readAtNanos) {}

  private final TransactionRunner runner;
  private final AtomicReference<CachedRow> cache;

  public BlockControlTable(TransactionRunner runner) {
    this.runner = runner;
    this.cache =
        new AtomicReference<>(
            new CachedRow(
                BlockControlRow.getDefaultInstance(), System.nanoTime() - MAX_AGE.toNanos()));
  }

  public BlockControlRow refresh() throws IOException {
    long started = System.nanoTime();
    BlockControlRow row =
        runner.read(
            tx -> requireNonNullElse(tx.read(TABLE, KEY), BlockControlRow.getDefaultInstance()));
    cache.accumulateAndGet(
        new CachedRow(row, started),
        (old, now) -> now.readAtNanos() - old.readAtNanos() > 0 ? now : old);
    return row;
  }

  /** The row as last read, however long ago. */
  BlockControlRow lastRow() {
    return requireNonNull(cache.get()).row();
  }

  BlockControlRow cachedRow() throws IOException {
    CachedRow cached = requireNonNull(cache.get());
    return System.nanoTime() - cached.readAtNanos() < MAX_AGE.toNanos() ? cached.row() : refresh();
  }

  BlockControlRow edit(Edit edit) throws IOException {
    runner.update(
        tx -> {
          BlockControlRow old = tx.lock(TABLE, KEY, LockMode.EXCLUSIVE);
          BlockControlRow.Builder row =
              old == null ? BlockControlRow.newBuilder() : old.toBuilder();
          edit.apply(tx, row);
          if (old == null) {
            tx.insert(TABLE, KEY, row.build());
          } else {
            tx.put(TABLE, KEY, row.build());
          }
        });
    return refresh();
  }
}
