package dev.varve.namenode.namespace;

import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import org.jspecify.annotations.Nullable;

/** Names a record of a root's log: the row changed after the snapshot {@code tag} was taken. */
public record RowChange(long tag, RowId row) {
  /** The inode whose row it is. */
  public long owner() {
    return row.key().partition();
  }

  /** The prefix followed by columns that {@link #decode} reads back. */
  Key encodeAfter(Key prefix) {
    return prefix.add(tag).add(owner()).add(row.table().id()).addColumnsOf(row.key());
  }

  static RowChange decode(Key.Columns columns) {
    long tag = columns.nextLong();
    long owner = columns.nextLong();
    Table<?> table = Tables.logged(columns.nextLong());
    return new RowChange(tag, table.row(columns.restAsKey(owner, 0)));
  }

  /** For a cursor that has to outlast a transaction. */
  public ByteString toBytes() {
    return ByteString.copyFrom(encodeAfter(Key.of(0)).encodedColumns());
  }

  /** Null for no bytes. */
  public static @Nullable RowChange fromBytes(ByteString bytes) {
    return bytes.isEmpty() ? null : decode(Key.decode(0, bytes.toByteArray()).columns());
  }
}
