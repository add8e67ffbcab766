package dev.varve.namenode.namespace;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.PerInodeTable;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Reads and writes an inode's rows in a {@link PerInodeTable} of the kind {@code METADATA}, and
 * keeps the inode's count of those rows. A read sees a snapshot if the inode was found in one.
 */
public final class InodeRows {
  private InodeRows() {}

  /**
   * All the inode's rows in key order. They are read in one scan, so their number needs a limit.
   */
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
   */
  public static <V extends MessageLite> void write(
      NamespaceWriter namespace,
      ResolvedInode node,
      PerInodeTable<V> table,
      Key key,
      @Nullable V before,
      @Nullable V after)
      throws StoreException {
    int count = table.rowCount(node.inode()) + (after == null ? 0 : 1) - (before == null ? 0 : 1);
    namespace.write(node, table, key, before, after);
    namespace.update(node, inode -> table.setRowCount(inode, count));
    namespace.raiseVersion(node);
  }
}
