package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds the open files beneath a directory without looking at other open files. Each open file has
 * a row whose key is the ids of its ancestors and then its own, so the files beneath one directory
 * are adjacent.
 *
 * <p>The inode of "/" says whether the index is enabled and complete. While it is not, all open
 * files are candidates. Files directly in "/" and files in detached trees have no row.
 */
public final class OpenFileIndex {
  /** Partitioned by the top-level directory. */
  public static final Table<Empty> TABLE = Table.declare(620, "open_files_by_path", Empty.parser());

  /** A key holds the ids of at most this many ancestors. */
  private static final int MAX_LEVELS = 100;

  private OpenFileIndex() {}

  /** Turns the index on in a file system that has no open file. */
  public static void format(Transaction tx) throws StoreException {
    Inode.Builder root =
        requireNonNull(tx.readSettled(NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY))
            .toBuilder();
    root.getLiveBuilder().setIndexesOpenFiles(true);
    tx.put(NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY, root.build());
  }

  /** Whether {@link #filesBeneath} gives exactly the open files beneath a directory. */
  public static boolean isExactFor(ResolvedInode directory) {
    int depth = directory.pathInodes().size() - 1;
    return isComplete(directory) && depth > 0 && depth <= MAX_LEVELS;
  }

  /** Whether the index is enabled for the inode's tree, and no job is still updating it. */
  public static boolean isComplete(ResolvedInode node) {
    return isEnabled(node) && node.topmost().liveState().getOpenFileIndexJobs() == 0;
  }

  static boolean isEnabled(ResolvedInode node) {
    return node.topmost().liveState().getIndexesOpenFiles();
  }

  /** The key of an open file's row; null if it gets none. */
  public static @Nullable Key keyOf(ResolvedInode file) {
    ResolvedInode parent = file.parent();
    return parent == null || parent.parent() == null || !isEnabled(file)
        ? null
        : prefixOf(parent).add(file.id());
  }

  /** The id of the file that a row is for. */
  public static long fileOf(Key key) {
    byte[] columns = key.encodedColumns();
    byte[] last = Arrays.copyOfRange(columns, columns.length - Long.BYTES, columns.length);
    return Key.decode(key.partition(), last).columns().nextLong();
  }

  static void add(Transaction tx, ResolvedInode file) throws StoreException {
    Key key = keyOf(file);
    if (key != null) {
      tx.put(TABLE, key, Empty.getDefaultInstance());
    }
  }

  static void remove(Transaction tx, ResolvedInode file) throws StoreException {
    Key key = keyOf(file);
    if (key != null) {
      tx.delete(TABLE, key);
    }
  }

  /** The first files that have rows beneath a locked directory other than "/". */
  static List<Long> filesBeneath(Transaction tx, ResolvedInode directory, int limit)
      throws StoreException {
    Key prefix = prefixOf(directory);
    List<Long> files = new ArrayList<>();
    Key after = prefix;
    while (files.size() < limit) {
      int wanted = Math.min(limit - files.size(), StoreLimits.MAX_SCAN_ROWS);
      List<Key> page = keys(tx, prefix, after, wanted);
      page.forEach(key -> files.add(fileOf(key)));
      if (page.size() < wanted) {
        break;
      }
      after = page.get(wanted - 1);
    }
    return files;
  }

  static List<Key> keys(Transaction tx, Key prefix, Key after, int limit) throws StoreException {
    KeyRange range = KeyRange.prefix(prefix, limit).after(after);
    return Lists.transform(tx.scanAll(TABLE, List.of(range), Visibility.SETTLED).get(0), Row::key);
  }

  static Key prefixOf(ResolvedInode directory) {
    List<ResolvedInode> pathInodes = directory.pathInodes();

    Key prefix = Key.of(pathInodes.get(1).id());
    for (ResolvedInode below : pathInodes.subList(2, Math.min(pathInodes.size(), MAX_LEVELS + 1))) {
      prefix = prefix.add(below.id());
    }
    return prefix;
  }
}
