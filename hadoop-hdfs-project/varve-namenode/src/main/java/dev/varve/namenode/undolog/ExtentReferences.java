package dev.varve.namenode.undolog;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.UndoValue;
import java.io.IOException;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Converts between the references that blocks know and the rows, live or saved, that make them. */
public final class ExtentReferences {
  /** Receives the references of a sweep. */
  public interface Visitor {
    void visit(BlockReference reference) throws IOException;
  }

  private ExtentReferences() {}

  public static BlockReference ofLive(Key key, FileExtent extent) {
    return new BlockReference(extent.getBlockId(), idOf(key).build());
  }

  /** A root and a tag of 0 stand for the live extent. */
  public static BlockReference ofSaved(long root, RowChange change, FileExtent extent) {
    return new BlockReference(
        extent.getBlockId(), idOf(change.row().key()).setRoot(root).setTag(change.tag()).build());
  }

  /** The key that the extent has, or had, in the live table. */
  public static Key keyOf(BlockReference reference) {
    return NamespaceTables.extentKey(reference.extent().getFile(), reference.extent().getIndex());
  }

  /** Those of the references whose extent exists and uses that block. Takes one round trip. */
  public static Set<BlockReference> existing(Transaction tx, List<BlockReference> references)
      throws StoreException {
    tx.prefetchSettled(references.stream().map(ExtentReferences::rowOf).toList());
    Set<BlockReference> existing = new LinkedHashSet<>();
    for (BlockReference reference : references) {
      FileExtent extent = read(tx, reference);
      if (extent != null && extent.getBlockId() == reference.blockId()) {
        existing.add(reference);
      }
    }
    return existing;
  }

  /** The undo record of a saved extent; null if it has been removed. */
  public static @Nullable UndoRecord recordOf(Transaction tx, BlockReference saved)
      throws StoreException {
    UndoValue undo = tx.read(UndoLog.RECORDS, rowOf(saved).key());
    return undo == null ? null : new UndoRecord(changeOf(saved), undo);
  }

  /** Reads every live extent of the file system. */
  public static void sweepLive(TransactionRunner runner, Visitor visitor) throws IOException {
    runner.forEachRow(
        NamespaceTables.EXTENTS,
        row -> {
          visitor.visit(ofLive(row.key(), row.value()));
          return true;
        });
  }

  /** Reads every undo record of the file system. */
  public static void sweepSaved(TransactionRunner runner, Visitor visitor) throws IOException {
    runner.forEachRow(
        UndoLog.RECORDS,
        row -> {
          UndoRecord record = UndoLog.decode(row);
          FileExtent extent = record.extent();
          if (extent != null) {
            visitor.visit(ofSaved(UndoLog.rootOf(row), record.change(), extent));
          }
          return true;
        });
  }

  private static @Nullable FileExtent read(Transaction tx, BlockReference reference)
      throws StoreException {
    if (reference.isLive()) {
      return tx.read(NamespaceTables.EXTENTS, keyOf(reference));
    }
    UndoRecord record = recordOf(tx, reference);
    return record == null ? null : record.extent();
  }

  private static RowId rowOf(BlockReference reference) {
    return reference.isLive()
        ? NamespaceTables.EXTENTS.rowId(keyOf(reference))
        : UndoLog.RECORDS.rowId(
            UndoLog.recordKey(reference.extent().getRoot(), changeOf(reference)));
  }

  private static RowChange changeOf(BlockReference saved) {
    return new RowChange(saved.extent().getTag(), NamespaceTables.EXTENTS.rowId(keyOf(saved)));
  }

  private static ExtentId.Builder idOf(Key key) {
    return ExtentId.newBuilder().setFile(key.partition()).setIndex(key.columns().nextLong());
  }
}
