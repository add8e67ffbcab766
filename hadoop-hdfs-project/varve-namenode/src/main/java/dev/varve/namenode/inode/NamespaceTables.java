package dev.varve.namenode.inode;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Tombstone;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The tables of the current namespace, and their keys. The partition of each row is an inode id,
 * and that inode is the row's <em>owner</em>: a snapshot that contains the owner keeps the row. The
 * owner of a directory entry is the parent directory. Tables in which an inode has many rows are
 * declared in {@link PerInodeTable}.
 */
public final class NamespaceTables {
  /** The inode id that Apache HDFS gives to {@code /}. All other inode ids are higher. */
  public static final long ROOT_INODE_ID = 16_385;

  /**
   * Directory entries, each holding an inode's attributes. They are keyed by parent id and name,
   * and locked in the order of their paths. Two partitions are busy, because every path leads
   * through the entry of {@code /} and the entry of one of its children.
   */
  public static final Table<Inode> ENTRIES =
      Table.declare(200, "entries", Inode.parser()).withHotPartitions(0, ROOT_INODE_ID);

  /** Each inode's location (parent id and name), keyed by inode id. */
  public static final Table<InodeLocation> LOCATIONS =
      Table.declare(210, "places", InodeLocation.parser());

  /** Short for the table of {@link PerInodeTable#EXTENTS}, which many classes read. */
  public static final Table<FileExtent> EXTENTS = PerInodeTable.EXTENTS.table();

  /**
   * Each directory's modification time and child count, keyed by inode id. The table is late in the
   * lock order, so that creates in one directory run in parallel for as long as possible.
   */
  public static final Table<Directory> DIRECTORIES =
      Table.declare(400, "directories", Directory.parser());

  /**
   * The deleted inodes that snapshots still contain, keyed by inode id. Changes to this table get
   * no undo records.
   */
  public static final Table<Tombstone> TOMBSTONES =
      Table.declare(250, "tombstones", Tombstone.parser());

  public static final Key ROOT_ENTRY_KEY = entryKey(0, "");

  private static final int DETACHED_PARTITIONS = 16;
  private static final List<Table<?>> UNDO_LOGGED =
      Stream.<Table<?>>concat(
              Stream.of(ENTRIES, LOCATIONS, DIRECTORIES),
              PerInodeTable.all().stream().map(PerInodeTable::table))
          .toList();

  private NamespaceTables() {}

  public static Key entryKey(long parent, String name) {
    return Key.of(parent).add(name);
  }

  public static Key entryKey(InodeLocation location) {
    return Key.of(location.getParent()).add(location.getName());
  }

  /**
   * The key of the directory entry for the top of a detached tree: a deleted subtree, a clone that
   * is being built, or a parking directory.
   */
  public static Key detachedEntryKey(long inode) {
    return entryKey(1 + inode % DETACHED_PARTITIONS, Long.toString(inode));
  }

  public static String nameOf(Key entry) {
    return entry.columns().nextText();
  }

  public static Key extentKey(long file, long index) {
    return Key.of(file).add(index);
  }

  public static InodeLocation locationOf(Key entry) {
    return InodeLocation.newBuilder()
        .setParent(entry.partition())
        .setName(entry.columns().nextName())
        .build();
  }

  /** The table with this id, among those whose changes get undo records. */
  public static Table<?> undoLoggedTable(long tableId) {
    for (Table<?> table : UNDO_LOGGED) {
      if (table.id() == tableId) {
        return table;
      }
    }
    throw new IllegalArgumentException("Snapshots keep no table with the id " + tableId);
  }

  /** An inode without its live state, which snapshots do not keep. */
  public static Inode withoutLiveState(Inode inode) {
    return inode.hasLive() ? inode.toBuilder().clearLive().build() : inode;
  }

  /** A directory's row without the fields that snapshots do not keep. */
  public static Directory withoutLiveState(Directory directory) {
    return directory.toBuilder().clearSnapshotRoots().clearVersion().build();
  }

  /** A row of any table, without the fields that snapshots do not keep. */
  @SuppressWarnings("unchecked") // Each case returns the type that it is given.
  public static <V extends MessageLite> @Nullable V withoutLiveState(@Nullable V row) {
    if (row instanceof Inode inode) {
      return (V) withoutLiveState(inode);
    }
    return row instanceof Directory directory ? (V) withoutLiveState(directory) : row;
  }
}
