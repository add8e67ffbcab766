package dev.varve.namenode.undolog;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.LiveView;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.UndoValue;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Decides which of one transaction's changed rows need an undo record: those that change for the
 * first time since the snapshot that would tag them.
 */
final class UndoRecordCollector {
  private record Candidate(
      long root, RowChange change, ContainingSnapshots containing, @Nullable ByteString before) {
    /**
     * With no later snapshot, not even a deleted one, an earlier undo record of the row can have
     * only this tag. A read by key then finds it, and no scan is needed.
     */
    boolean hasLastTag() {
      return containing.isLastTaken(root, change.tag());
    }

    UndoRecord record() {
      UndoValue.Builder undo = UndoValue.newBuilder().addAllSpans(containing.rangesOf(root));
      if (before != null) {
        undo.setBefore(before);
      }
      return new UndoRecord(change, undo.build());
    }
  }

  private final Transaction tx;
  private final ListingIndexHints indexHints;
  private final List<Candidate> toRead = new ArrayList<>();
  private final ListMultimap<Long, Candidate> toScan = ArrayListMultimap.create();

  UndoRecordCollector(Transaction tx, ListingIndexHints indexHints) {
    this.tx = tx;
    this.indexHints = indexHints;
  }

  /** Proposes an undo record for a snapshot root. Null stands for a row that did not exist. */
  void offer(
      long root, RowChange change, ContainingSnapshots containing, @Nullable ByteString before) {
    Candidate candidate = new Candidate(root, change, containing, before);
    (candidate.hasLastTag() ? toRead : toScan.get(root)).add(candidate);
  }

  /** Writes the proposed records that the undo log does not have yet. */
  void save(UndoRecordWriter writer) throws StoreException {
    List<Candidate> unsaved = new ArrayList<>();
    for (List<Candidate> batch : Lists.partition(toRead, StoreLimits.MAX_SCAN_ROWS)) {
      List<Key> keys = Lists.transform(batch, next -> UndoLog.recordKey(next.root, next.change));
      List<@Nullable UndoValue> saved =
          new LiveView(tx, Visibility.SETTLED).readAll(UndoLog.RECORDS, List.copyOf(keys));
      for (int i = 0; i < batch.size(); i++) {
        if (saved.get(i) == null) {
          unsaved.add(batch.get(i));
        }
      }
    }
    for (long root : toScan.keySet()) {
      List<Candidate> batch = toScan.get(root);
      List<Optional<UndoRecord>> saved =
          new UndoLog(tx, root).firstOf(Lists.transform(batch, Candidate::change));
      for (int i = 0; i < batch.size(); i++) {
        if (saved.get(i).isEmpty()) {
          unsaved.add(batch.get(i));
        }
      }
    }
    for (Candidate candidate : unsaved) {
      if (candidate.change.row().table() == NamespaceTables.ENTRIES) {
        indexHints.countRecord(candidate.root, candidate.change.owner());
      }
    }
    writer.write(
        unsaved.stream()
            .map(next -> new UndoRecordWriter.NewRecord(next.root, next.record()))
            .toList());
  }
}
