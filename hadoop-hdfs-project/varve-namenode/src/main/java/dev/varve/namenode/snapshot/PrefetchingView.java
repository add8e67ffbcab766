package dev.varve.namenode.snapshot;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * A view of a snapshot that can fetch the rows of many small inodes in one batch, before they are
 * read one by one.
 */
final class PrefetchingView implements RowView {
  private final RowView snapshot;
  private final Map<RowId, MessageLite> prefetched = new HashMap<>();

  PrefetchingView(RowView snapshot) {
    this.snapshot = snapshot;
  }

  /**
   * Fetches each directory's row in the directories table, and the extent of each file that has
   * exactly one.
   */
  void prefetch(List<Inode> inodes) throws StoreException {
    List<Key> directories = new ArrayList<>();
    List<Key> extents = new ArrayList<>();
    for (Inode inode : inodes) {
      if (inode.getType() == InodeType.DIRECTORY) {
        directories.add(Key.of(inode.getId()));
      } else if (inode.getExtentCount() == 1) {
        extents.add(NamespaceTables.extentKey(inode.getId(), 0));
      }
    }
    prefetch(NamespaceTables.DIRECTORIES, directories);
    prefetch(NamespaceTables.EXTENTS, extents);
  }

  @Override
  @SuppressWarnings("unchecked") // A RowId includes its table.
  public <V extends MessageLite> @Nullable V read(Table<V> table, Key key) throws StoreException {
    V row = (V) prefetched.get(table.rowId(key));
    return row != null ? row : snapshot.read(table, key);
  }

  @Override
  public <V extends MessageLite> List<@Nullable V> readAll(Table<V> table, List<Key> keys)
      throws StoreException {
    return snapshot.readAll(table, keys);
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException {
    return snapshot.scan(table, owner, after, limit);
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scanNumbered(
      Table<V> table, long owner, long first, int limit) throws StoreException {
    if (limit > 1) {
      return snapshot.scanNumbered(table, owner, first, limit);
    }
    Key key = Key.of(owner).add(first);
    V only = read(table, key);
    return only == null ? List.of() : List.of(new Row<>(key, only));
  }

  private <V extends MessageLite> void prefetch(Table<V> table, List<Key> keys)
      throws StoreException {
    snapshot.readExisting(table, keys).forEach((key, row) -> prefetched.put(table.rowId(key), row));
  }
}
