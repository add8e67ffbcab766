package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.Inode;
import java.util.HashMap;
import java.util.Map;
import java.util.OptionalLong;

/**
 * The rows that an inode should have in each {@link PerInodeTable}. While a job works on the inode,
 * these may differ from what its directory entry counts.
 *
 * @param length the offset at which the extents end, if that is known
 * @param replicationCheckedBelow the extents below this index must have the file's replication
 *     factor
 */
record ExpectedRows(
    Map<PerInodeTable<?>, Count> counts, OptionalLong length, long replicationCheckedBelow) {
  /** How the number of rows in the store may differ from the expected number. */
  enum Tolerance {
    NONE,
    /** Rows may be missing at either end. */
    FEWER,
    /** Further rows may follow the expected ones, and are ignored. */
    MORE,
    /** Nothing can be said about the rows. */
    ANY
  }

  record Count(long rows, Tolerance tolerance) {
    static final Count UNKNOWN = new Count(0, Tolerance.ANY);

    static Count exactly(long rows) {
      return new Count(rows, Tolerance.NONE);
    }

    boolean allows(long found) {
      return switch (tolerance) {
        case NONE -> found == rows;
        case FEWER -> found <= rows;
        case MORE -> found >= rows;
        case ANY -> true;
      };
    }

    boolean allowsAnyRow() {
      return rows > 0 || allows(1);
    }
  }

  /** Exactly the rows that the inode's directory entry counts. */
  static ExpectedRows of(Inode inode) {
    return new ExpectedRows(
        countsOf(inode, Tolerance.NONE), OptionalLong.of(inode.getLength()), Long.MAX_VALUE);
  }

  /**
   * For an inode that is being deleted: a purge removes rows from the front, and an abandoned copy
   * never got those at the back.
   */
  static ExpectedRows ofDeleted(Inode inode) {
    return new ExpectedRows(countsOf(inode, Tolerance.FEWER), OptionalLong.empty(), Long.MAX_VALUE);
  }

  Count countIn(PerInodeTable<?> table) {
    return requireNonNull(counts.get(table));
  }

  /** Expects another number of rows in one table. The expected length stays. */
  ExpectedRows withCount(PerInodeTable<?> table, Count count) {
    Map<PerInodeTable<?>, Count> changed = new HashMap<>(counts);
    changed.put(table, count);
    return new ExpectedRows(changed, length, replicationCheckedBelow);
  }

  ExpectedRows withExtents(Count count, OptionalLong end) {
    return withCount(PerInodeTable.EXTENTS, count).withLength(end);
  }

  ExpectedRows withLength(OptionalLong end) {
    return new ExpectedRows(counts, end, replicationCheckedBelow);
  }

  ExpectedRows withReplicationCheckedBelow(long index) {
    return new ExpectedRows(counts, length, index);
  }

  private static Map<PerInodeTable<?>, Count> countsOf(Inode inode, Tolerance tolerance) {
    return Maps.toMap(PerInodeTable.all(), table -> new Count(table.rowCount(inode), tolerance));
  }
}
