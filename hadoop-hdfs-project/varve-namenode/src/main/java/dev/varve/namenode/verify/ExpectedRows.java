package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.rows.Inode;
import java.util.HashMap;
import java.util.Map;
import java.util.OptionalLong;

/**
 * The rows that an inode should have in each {@link PerInodeTable}. While a job works on the inode,
 * these may differ from what its directory entry counts.
 *
 * @param length the offset at which the extents end, if that is known
 * @param conformed the extents below this index must have the file's replication factor
 */
record ExpectedRows(Map<PerInodeTable<?>, Count> counts, OptionalLong length, long conformed) {
  /** How the number of rows in the store may differ from the expected number. */
  enum Leeway {
    NONE,
    /** Rows may be missing at either end. */
    FEWER,
    /** Further rows may follow the expected ones, and are ignored. */
    MORE,
    /** Nothing can be said about the rows. */
    ANY
  }

  record Count(long rows, Leeway leeway) {
    static final Count UNKNOWN = new Count(0, Leeway.ANY);

    static Count exactly(long rows) {
      return new Count(rows, Leeway.NONE);
    }

    boolean admits(long found) {
      return switch (leeway) {
        case NONE -> found == rows;
        case FEWER -> found <= rows;
        case MORE -> found >= rows;
        case ANY -> true;
      };
    }

    boolean admitsRows() {
      return rows > 0 || admits(1);
    }
  }

  /** Exactly the rows that the inode's directory entry counts. */
  static ExpectedRows of(Inode inode) {
    return new ExpectedRows(
        countsOf(inode, Leeway.NONE), OptionalLong.of(inode.getLength()), Long.MAX_VALUE);
  }

  /**
   * For an inode that is being deleted: a purge removes rows from the front, and an abandoned copy
   * never got those at the back.
   */
  static ExpectedRows ofDiscarded(Inode inode) {
    return new ExpectedRows(countsOf(inode, Leeway.FEWER), OptionalLong.empty(), Long.MAX_VALUE);
  }

  Count in(PerInodeTable<?> table) {
    return requireNonNull(counts.get(table));
  }

  /** Expects another number of rows in one table. The expected length stays. */
  ExpectedRows with(PerInodeTable<?> table, Count count) {
    Map<PerInodeTable<?>, Count> changed = new HashMap<>(counts);
    changed.put(table, count);
    return new ExpectedRows(changed, length, conformed);
  }

  ExpectedRows withExtents(Count count, OptionalLong end) {
    return with(PerInodeTable.EXTENTS, count).withLength(end);
  }

  ExpectedRows withLength(OptionalLong end) {
    return new ExpectedRows(counts, end, conformed);
  }

  ExpectedRows conformedBelow(long index) {
    return new ExpectedRows(counts, length, index);
  }

  private static Map<PerInodeTable<?>, Count> countsOf(Inode inode, Leeway leeway) {
    return Maps.toMap(PerInodeTable.all(), table -> new Count(table.rowCount(inode), leeway));
  }
}
