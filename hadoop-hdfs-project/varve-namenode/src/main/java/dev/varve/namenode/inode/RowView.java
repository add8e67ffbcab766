package dev.varve.namenode.inode;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.rows.Directory;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * The rows of the {@link NamespaceTables}, as they are now or as a snapshot has them. Takes no
 * locks.
 */
public interface RowView {
  /** Reads rows in as few round trips as it can. An absent row gives null. */
  <V extends MessageLite> List<@Nullable V> readAll(Table<V> table, List<Key> keys)
      throws StoreException;

  /**
   * One inode's rows in key order. Fewer rows than the limit means that there are no more.
   *
   * @param after null to start with the first
   */
  <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException;

  /** Like {@link #scan}, for rows that are numbered without gaps, such as extents. */
  default <V extends MessageLite> List<Row<V>> scanNumbered(
      Table<V> table, long owner, long first, int limit) throws StoreException {
    return scan(table, owner, Key.of(owner).add(first - 1), limit);
  }

  /** All of an inode's rows in a table, given how many there are. The count must not be 0. */
  default <V extends MessageLite> List<Row<V>> scanKnownCount(Table<V> table, long owner, int count)
      throws StoreException {
    return scan(table, owner, null, count);
  }

  default <V extends MessageLite> @Nullable V read(Table<V> table, Key key) throws StoreException {
    return readAll(table, List.of(key)).get(0);
  }

  /** Reads rows by key, and leaves out those that do not exist. */
  default <V extends MessageLite> Map<Key, V> readExisting(Table<V> table, List<Key> keys)
      throws StoreException {
    List<@Nullable V> values = readAll(table, keys);
    Map<Key, V> found = new HashMap<>();
    for (int i = 0; i < keys.size(); i++) {
      V value = values.get(i);
      if (value != null) {
        found.put(keys.get(i), value);
      }
    }
    return found;
  }

  /** A directory's own row; an empty one if the directory has just been removed. */
  default Directory directory(long id) throws StoreException {
    return Objects.requireNonNullElse(
        read(NamespaceTables.DIRECTORIES, Key.of(id)), Directory.getDefaultInstance());
  }
}
