package dev.varve.namenode.undolog;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.protobuf.MessageLite;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.UndoValue;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** An undo record: one row as it was before its first change after a snapshot. */
public record UndoRecord(RowChange change, UndoValue undo) {
  /** The row before the change; null if there was none. */
  public <V extends MessageLite> @Nullable V before(Table<V> table) throws StoreException {
    checkArgument(table == change.row().table(), "%s is not a row of %s", change.row(), table);
    return undo.hasBefore()
        ? table.parse(change.row().key(), undo.getBefore().toByteArray())
        : null;
  }

  /** The saved extent, which is a reference to a block; null for a record of any other row. */
  public @Nullable FileExtent extent() throws StoreException {
    return change.row().table() == NamespaceTables.EXTENTS ? before(NamespaceTables.EXTENTS) : null;
  }

  /**
   * The newest snapshot of the snapshot root that reads the row from this record; 0 if none does.
   */
  public long newestSnapshotUsingIt(UndoLogContext context, long root) throws StoreException {
    long snapshot = context.catalog().newestIn(undo.getSpansList(), change.tag() + 1);
    if (snapshot == 0 || snapshot == change.tag()) {
      return snapshot;
    }
    Optional<UndoRecord> first =
        new UndoLog(context.tx(), root).firstSince(snapshot, List.of(change.row())).get(0);
    return first.isPresent() && first.get().change.equals(change) ? snapshot : 0;
  }

  /** Whether the snapshot contains the inode that the row belongs to. */
  public boolean isInSnapshot(long snapshot) {
    return ContainingSnapshots.contains(undo.getSpansList(), snapshot);
  }
}
