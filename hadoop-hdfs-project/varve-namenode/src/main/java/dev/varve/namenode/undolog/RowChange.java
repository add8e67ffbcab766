package dev.varve.namenode.undolog;

import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import org.jspecify.annotations.Nullable;

/**
 * Identifies an undo record within one snapshot root's log: the row changed after the snapshot
 * {@code tag} was taken.
 */
public record RowChange(long tag, RowId row) {
  /** The inode that the row belongs to. For a directory entry, that is the parent. */
  public long owner() {
    return row.key().partition();
  }

  /** The prefix followed by columns that {@link #decode} reads back. */
  Key encodeAfter(Key prefix) {
    return prefix.add(tag).add(owner()).add(row.table().id()).addColumnsOf(row.key());
  }

  static RowChange decode(Key.ColumnReader columns) {
    long tag = columns.nextLong();
    long owner = columns.nextLong();
    Table<?> table = NamespaceTables.undoLoggedTable(columns.nextLong());
    return new RowChange(tag, table.rowId(columns.remainingAsKey(owner, 0)));
  }

  /** Encodes the change, for a job's or a client's cursor. */
  public ByteString toBytes() {
    return ByteString.copyFrom(encodeAfter(Key.of(0)).encodedColumns());
  }

  /** The reverse of {@link #toBytes}; null for no bytes. */
  public static @Nullable RowChange fromBytes(ByteString bytes) {
    return bytes.isEmpty() ? null : decode(Key.decode(0, bytes.toByteArray()).columns());
  }
}
