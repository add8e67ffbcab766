package dev.varve.namenode.namespace;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.namespace.rows.Undo;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Decides which of one transaction's changed rows need an undo record: those that change for the
 * first time since the snapshot that would tag them.
 */
final class OldRows {
  private record Candidate(long root, RowChange change, Cover cover, @Nullable ByteString before) {
    /**
     * With no later snapshot, not even a deleted one, an earlier undo record of the row can have
     * only this tag. A read by key then finds it, and no scan is needed.
     */
    boolean hasLastTag() {
      return cover.isLastTaken(root, change.tag());
    }

    LogRecord record() {
      Undo.Builder undo = Undo.newBuilder().addAllSpans(cover.spansOf(root));
      if (before != null) {
        undo.setBefore(before);
      }
      return new LogRecord(change, undo.build());
    }
  }

  private final Transaction tx;
  private final IndexHints indexHints;
  private final List<Candidate> toRead = new ArrayList<>();
  private final ListMultimap<Long, Candidate> toScan = ArrayListMultimap.create();

  OldRows(Transaction tx, IndexHints indexHints) {
    this.tx = tx;
    this.indexHints = indexHints;
  }

  /** Proposes an undo record for a snapshot root. Null stands for a row that did not exist. */
  void offer(long root, RowChange change, Cover cover, @Nullable ByteString before) {
    Candidate candidate = new Candidate(root, change, cover, before);
    (candidate.hasLastTag() ? toRead : toScan.get(root)).add(candidate);
  }

  /** Writes the proposed records that the undo log does not have yet. */
  void save(RecordWriter writer) throws StoreException {
    List<Candidate> unsaved = new ArrayList<>();
    for (List<Candidate> batch : Lists.partition(toRead, Limits.MAX_SCAN_ROWS)) {
      List<Key> keys = Lists.transform(batch, next -> UndoLog.recordKey(next.root, next.change));
      List<@Nullable Undo> saved =
          new LiveView(tx, Visibility.SETTLED).readAll(UndoLog.RECORDS, List.copyOf(keys));
      for (int i = 0; i < batch.size(); i++) {
        if (saved.get(i) == null) {
          unsaved.add(batch.get(i));
        }
      }
    }
    for (long root : toScan.keySet()) {
      List<Candidate> batch = toScan.get(root);
      List<Optional<LogRecord>> saved =
          new UndoLog(tx, root).firstOf(Lists.transform(batch, Candidate::change));
      for (int i = 0; i < batch.size(); i++) {
        if (saved.get(i).isEmpty()) {
          unsaved.add(batch.get(i));
        }
      }
    }
    for (Candidate candidate : unsaved) {
      if (candidate.change.row().table() == Tables.ENTRIES) {
        indexHints.countRecord(candidate.root, candidate.change.owner());
      }
    }
    writer.write(
        unsaved.stream().map(next -> new RecordWriter.Due(next.root, next.record())).toList());
  }
}
