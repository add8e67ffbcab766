package dev.varve.namenode.namespace;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.inode.PerInodeTable;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Reads and writes an inode's rows in a {@link PerInodeTable} of the kind {@code METADATA}, and
 * keeps the inode's count of those rows. A read sees a snapshot if the inode was found in one.
 */
public final class InodeRows {
  /** The most rows that an inode may have in one table, so that one scan reads them all. */
  public static final int MAX_ROWS = StoreLimits.MAX_SCAN_ROWS;

  private InodeRows() {}

  /** All the inode's rows, in key order. */
  public static <V extends MessageLite> List<V> readAll(ResolvedInode node, PerInodeTable<V> table)
      throws StoreException {
    int count = table.rowCount(node.inode());
    return count == 0
        ? List.of()
        : node.view().scanKnownCount(table.table(), node.id(), count).stream()
            .map(Row::value)
            .toList();
  }

  /** Null if the inode has no such row. */
  public static <V extends MessageLite> @Nullable V read(
      ResolvedInode node, PerInodeTable<V> table, Key key) throws StoreException {
    return table.rowCount(node.inode()) == 0 ? null : node.view().read(table.table(), key);
  }

  /**
   * Adds, changes or removes one row of an inode that is locked exclusively.
   *
   * @param key starts with the inode's id
   * @param before the row as it is; null if there is none
   * @param after null to remove the row
   * @throws IOException if the inode would have more than {@link #MAX_ROWS} rows
   */
  public static <V extends MessageLite> void write(
      NamespaceWriter namespace,
      ResolvedInode node,
      PerInodeTable<V> table,
      Key key,
      @Nullable V before,
      @Nullable V after)
      throws IOException {
    int count = table.rowCount(node.inode()) + (after == null ? 0 : 1) - (before == null ? 0 : 1);
    if (count > MAX_ROWS) {
      throw new IOException(
          "%s cannot have more than %d %s".formatted(node.path(), MAX_ROWS, table.pluralNoun()));
    }
    namespace.write(node, table, key, before, after);
    namespace.update(node, inode -> table.setRowCount(inode, count));
    namespace.raiseVersion(node);
  }
}
