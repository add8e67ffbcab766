package dev.varve.namenode.namespace;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The live tree's tables. Each row belongs to an owner, the inode whose id is its partition, and a
 * snapshot that contains the owner keeps the row.
 */
public final class Tables {
  /** The id that Apache HDFS gives its root; all others are higher. */
  public static final long ROOT_ID = 16_385;

  /**
   * Keyed by parent and name, and locked in the order of their paths. Every path leads through the
   * root's entry and one of its children's.
   */
  public static final Table<Inode> ENTRIES =
      Table.declare(200, "entries", Inode.parser()).busyIn(0, ROOT_ID);

  public static final Table<Place> PLACES = Table.declare(210, "places", Place.parser());

  /** Short for the table of {@link PerInodeTable#EXTENTS}, which many classes read. */
  public static final Table<FileExtent> EXTENTS = PerInodeTable.EXTENTS.table();

  /** Late in the lock order, so that the creates in one directory overlap for as long as can be. */
  public static final Table<Directory> DIRECTORIES =
      Table.declare(400, "directories", Directory.parser());

  /** Keyed by inode. Not part of any snapshot. */
  public static final Table<Tombstone> TOMBSTONES =
      Table.declare(250, "tombstones", Tombstone.parser());

  public static final Key ROOT_ENTRY = entry(0, "");

  private static final int HIDDEN_PARENTS = 16;
  private static final List<Table<?>> LOGGED =
      Stream.<Table<?>>concat(
              Stream.of(ENTRIES, PLACES, DIRECTORIES),
              PerInodeTable.all().stream().map(PerInodeTable::table))
          .toList();

  private Tables() {}

  public static Key entry(long parent, String name) {
    return Key.of(parent).add(name);
  }

  public static Key entry(Place place) {
    return Key.of(place.getParent()).add(place.getName());
  }

  /** Where an inode hangs while it is outside the tree: deleted, being cloned or set aside. */
  public static Key hiddenEntry(long inode) {
    return entry(1 + inode % HIDDEN_PARENTS, Long.toString(inode));
  }

  public static String nameOf(Key entry) {
    return entry.columns().nextText();
  }

  public static Key extent(long file, long index) {
    return Key.of(file).add(index);
  }

  static Place place(Key entry) {
    return Place.newBuilder()
        .setParent(entry.partition())
        .setName(entry.columns().nextName())
        .build();
  }

  static Table<?> logged(long tableId) {
    for (Table<?> table : LOGGED) {
      if (table.id() == tableId) {
        return table;
      }
    }
    throw new IllegalArgumentException("Snapshots keep no table with the id " + tableId);
  }

  /** What a snapshot keeps of an inode. */
  public static Inode visible(Inode inode) {
    return inode.hasLive() ? inode.toBuilder().clearLive().build() : inode;
  }

  /** What a snapshot keeps of a directory's own row. */
  public static Directory visible(Directory directory) {
    return directory.toBuilder().clearSnapshotRoots().clearVersion().build();
  }

  /** What a snapshot keeps of any row. */
  @SuppressWarnings("unchecked") // Each case returns the type that it is given.
  public static <V extends MessageLite> @Nullable V visible(@Nullable V row) {
    if (row instanceof Inode inode) {
      return (V) visible(inode);
    }
    return row instanceof Directory directory ? (V) visible(directory) : row;
  }
}
