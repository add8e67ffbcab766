package dev.varve.namenode.undolog;

import dev.varve.dal.CommitFirstException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.inode.rows.FileExtent;
import java.util.List;

/**
 * Writes the undo records of one transaction. A row is saved once for each snapshot root that
 * contains it, so with many nested roots even the smallest change may not fit. Some of its records
 * are then committed first, in transactions of their own. That is safe: a record that holds a row
 * as it still is changes nothing that a snapshot shows.
 */
final class UndoRecordWriter {
  /** An undo record to add to a snapshot root's log. */
  record NewRecord(long root, UndoRecord record) {}

  /**
   * Undo records are committed first only for a change to at most this many rows. A larger step of
   * a job is halved instead.
   */
  private static final int FEW_ROWS = 16;

  private static final int MAX_RECORDS = StoreLimits.MAX_TRANSACTION_ROWS / 10;
  private static final int MAX_BYTES = StoreLimits.MAX_TRANSACTION_BYTES / 2;

  /** A row's key is stored again in each index of the undo log. */
  private static final int KEYS_PER_RECORD = 3;

  private final Transaction tx;
  private final BlockReferences blocks;

  UndoRecordWriter(Transaction tx, BlockReferences blocks) {
    this.tx = tx;
    this.blocks = blocks;
  }

  void write(List<NewRecord> records) throws StoreException {
    int fitting = countFitting(records);
    if (fitting < records.size()
        && records.stream().map(next -> next.record.change().row()).distinct().count()
            <= FEW_ROWS) {
      throw new CommitFirstException(same -> add(records.subList(0, fitting)));
    }
    add(records);
  }

  /** How many of the first records leave room for the change itself. */
  private static int countFitting(List<NewRecord> records) {
    int count = 0;
    long bytes = 0;
    while (count < Math.min(records.size(), MAX_RECORDS) && bytes < MAX_BYTES) {
      UndoRecord record = records.get(count++).record;
      long keyBytes = record.change().row().key().encodedColumns().length;
      bytes += record.undo().getSerializedSize() + KEYS_PER_RECORD * keyBytes;
    }
    return count;
  }

  private void add(List<NewRecord> records) throws StoreException {
    for (NewRecord next : records) {
      new UndoLog(tx, next.root).add(next.record);
      FileExtent extent = next.record.extent();
      if (extent != null) {
        blocks.addReference(
            tx,
            ExtentReferences.ofSaved(next.root, next.record.change(), extent),
            extent.getReplication());
      }
    }
  }
}
