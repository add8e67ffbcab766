package dev.varve.namenode.blocks.control;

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
 * Reads and changes the single {@link ControlRow} that all NameNodes share, and caches it for at
 * most {@link #MAX_AGE}.
 */
public final class Controls {
  /** How often to {@link #refresh}, so that callers seldom have to. */
  public static final Duration REFRESH_PAUSE = Duration.ofMillis(200);

  static final Duration MAX_AGE = Duration.ofMillis(500);

  private static final Table<ControlRow> TABLE =
      Table.declare(2000, "block_controls", ControlRow.parser());
  private static final Key KEY = Key.of(0);

  /** A change of the locked row. */
  interface Edit {
    void apply(Transaction tx, ControlRow.Builder row) throws IOException;
  }

  private record Copy(ControlRow row, long readAtNanos) {}

  private final TransactionRunner runner;
  private final AtomicReference<Copy> copy;

  public Controls(TransactionRunner runner) {
    this.runner = runner;
    this.copy =
        new AtomicReference<>(
            new Copy(ControlRow.getDefaultInstance(), System.nanoTime() - MAX_AGE.toNanos()));
  }

  public ControlRow refresh() throws IOException {
    long started = System.nanoTime();
    ControlRow row =
        runner.read(tx -> requireNonNullElse(tx.read(TABLE, KEY), ControlRow.getDefaultInstance()));
    copy.accumulateAndGet(
        new Copy(row, started),
        (old, now) -> now.readAtNanos() - old.readAtNanos() > 0 ? now : old);
    return row;
  }

  ControlRow recent() throws IOException {
    Copy have = requireNonNull(copy.get());
    return System.nanoTime() - have.readAtNanos() < MAX_AGE.toNanos() ? have.row() : refresh();
  }

  ControlRow edit(Edit edit) throws IOException {
    runner.update(
        tx -> {
          ControlRow old = tx.lock(TABLE, KEY, LockMode.EXCLUSIVE);
          ControlRow.Builder row = old == null ? ControlRow.newBuilder() : old.toBuilder();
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
