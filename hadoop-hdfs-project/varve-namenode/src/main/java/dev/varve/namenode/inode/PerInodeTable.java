package dev.varve.namenode.inode;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.rows.ExtendedAttribute;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import java.util.Collection;
import java.util.Collections;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.ObjIntConsumer;
import java.util.function.ToIntFunction;

/**
 * A table in which an inode has many rows, each keyed by the inode's id and further columns. A
 * constant here is all that such a table needs: snapshots, deletion, clones, rollback, diffs and
 * verify go through {@link #all}, and a transaction can write an inode's rows only in a table that
 * is declared here. {@code InodeRows} reads and writes the rows.
 *
 * <p>The inode's directory entry counts its rows in each table, so that an inode without rows costs
 * no read. A new table therefore comes with a field of {@link Inode} for its count. An earlier
 * release cannot read the table's undo records, so calls must not write a new table before the
 * upgrade is finalized.
 *
 * @param <V> the rows' value
 */
public final class PerInodeTable<V extends MessageLite> {
  /** What a table's rows mean to the code that handles the rows of all tables. */
  public enum Kind {
    /**
     * Only {@link #EXTENTS} is of this kind. The rows are numbered from 0, and each refers to a
     * block, which quotas charge for. While a job truncates or joins files, a file may have more
     * rows than it counts.
     */
    BLOCK_LIST,
    /** The rows have any keys and refer to nothing. They are copied and compared as they are. */
    METADATA
  }

  private static final SortedMap<Integer, PerInodeTable<?>> DECLARED = new TreeMap<>();

  /** The blocks of a file, keyed by their index in the file. */
  public static final PerInodeTable<FileExtent> EXTENTS =
      new PerInodeTable<>(
          Table.declare(220, "extents", FileExtent.parser()),
          Kind.BLOCK_LIST,
          "extents",
          /* rowWeight= */ 1,
          Inode::getExtentCount,
          Inode.Builder::setExtentCount);

  /** Extended attributes, keyed by a hash of their names. */
  public static final PerInodeTable<ExtendedAttribute> XATTRS =
      new PerInodeTable<>(
          Table.declare(230, "xattrs", ExtendedAttribute.parser()),
          Kind.METADATA,
          "extended attributes",
          /* rowWeight= */ 8,
          Inode::getXattrCount,
          Inode.Builder::setXattrCount);

  private final Table<V> table;
  private final Kind kind;
  private final String pluralNoun;
  private final int rowWeight;
  private final ToIntFunction<Inode> countGetter;
  private final ObjIntConsumer<Inode.Builder> countSetter;

  /**
   * Declares a table, and adds it to {@link #all}.
   *
   * @param pluralNoun what verify calls the rows in its report
   * @param rowWeight 1 for each 4 KB that a row can hold. The total weight of an inode's rows
   *     decides whether the inode is deleted in the caller's transaction or by a job
   */
  private PerInodeTable(
      Table<V> table,
      Kind kind,
      String pluralNoun,
      int rowWeight,
      ToIntFunction<Inode> countGetter,
      ObjIntConsumer<Inode.Builder> countSetter) {
    this.table = table;
    this.kind = kind;
    this.pluralNoun = pluralNoun;
    this.rowWeight = rowWeight;
    this.countGetter = countGetter;
    this.countSetter = countSetter;
    DECLARED.put(table.id(), this);
  }

  /**
   * Every declared table, in the order of their ids. The stored position of a job that is copying
   * an inode relies on that order.
   */
  public static Collection<PerInodeTable<?>> all() {
    return Collections.unmodifiableCollection(DECLARED.values());
  }

  /** How many rows the inode has in all the tables together. */
  public static int totalRowCount(Inode inode) {
    return all().stream().mapToInt(table -> table.rowCount(inode)).sum();
  }

  /** Like {@link #totalRowCount}, but a row that can be large counts as several. */
  public static long totalRowWeight(Inode inode) {
    return all().stream().mapToLong(table -> (long) table.rowWeight * table.rowCount(inode)).sum();
  }

  /** The store's table, for reading. */
  public Table<V> table() {
    return table;
  }

  public Kind kind() {
    return kind;
  }

  public String pluralNoun() {
    return pluralNoun;
  }

  /** How many rows the inode has in this table, according to its directory entry. */
  public int rowCount(Inode inode) {
    return countGetter.applyAsInt(inode);
  }

  public Inode.Builder setRowCount(Inode.Builder inode, int count) {
    countSetter.accept(inode, count);
    return inode;
  }

  @Override
  public String toString() {
    return table.toString();
  }
}
