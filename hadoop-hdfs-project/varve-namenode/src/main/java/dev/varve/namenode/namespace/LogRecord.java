package dev.varve.namenode.namespace;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.protobuf.MessageLite;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Undo;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** An undo record: one row as it was before its first change after a snapshot. */
public record LogRecord(RowChange change, Undo undo) {
  /** The row before the change; null if there was none. */
  public <V extends MessageLite> @Nullable V before(Table<V> table) throws StoreException {
    checkArgument(table == change.row().table(), "%s is not a row of %s", change.row(), table);
    return undo.hasBefore()
        ? table.parse(change.row().key(), undo.getBefore().toByteArray())
        : null;
  }

  /** The saved extent, which is a reference to a block; null for a record of any other row. */
  public @Nullable FileExtent extent() throws StoreException {
    return change.row().table() == Tables.EXTENTS ? before(Tables.EXTENTS) : null;
  }

  /**
   * The newest snapshot of the snapshot root that reads the row from this record; 0 if none does.
   */
  public long newestReader(UndoLogContext context, long root) throws StoreException {
    long snapshot = context.catalog().newestIn(undo.getSpansList(), change.tag() + 1);
    if (snapshot == 0 || snapshot == change.tag()) {
      return snapshot;
    }
    Optional<LogRecord> first =
        new UndoLog(context.tx(), root).firstSince(snapshot, List.of(change.row())).get(0);
    return first.isPresent() && first.get().change.equals(change) ? snapshot : 0;
  }

  /** Whether the snapshot contains the inode that the row belongs to. */
  public boolean concerns(long snapshot) {
    return Cover.contains(undo.getSpansList(), snapshot);
  }
}
