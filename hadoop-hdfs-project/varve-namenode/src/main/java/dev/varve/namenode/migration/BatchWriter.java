package dev.varve.namenode.migration;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/**
 * Gathers writes into transactions of a bounded size. A transaction may be run again, so writes
 * must be idempotent.
 */
final class BatchWriter {
  private static final int MAX_ROWS = 2_000;
  private static final int MAX_BYTES = StoreLimits.MAX_TRANSACTION_BYTES / 4;

  private final TransactionRunner runner;
  private final List<TransactionRunner.Action> batch = new ArrayList<>();
  private long bytes;

  BatchWriter(TransactionRunner runner) {
    this.runner = runner;
  }

  <V extends MessageLite> void put(Table<V> table, Key key, V value) throws IOException {
    add(key, value, tx -> tx.put(table, key, value));
  }

  void addUndoRecord(long root, UndoRecord record) throws IOException {
    add(record.change().row().key(), record.undo(), tx -> new UndoLog(tx, root).add(record));
  }

  void flush() throws IOException {
    runner.update(
        tx -> {
          for (TransactionRunner.Action write : batch) {
            write.run(tx);
          }
        });
    batch.clear();
    bytes = 0;
  }

  private void add(Key key, MessageLite value, TransactionRunner.Action write) throws IOException {
    batch.add(write);
    bytes += 2L * key.encodedColumns().length + value.getSerializedSize();
    if (batch.size() == MAX_ROWS || bytes > MAX_BYTES) {
      flush();
    }
  }
}
