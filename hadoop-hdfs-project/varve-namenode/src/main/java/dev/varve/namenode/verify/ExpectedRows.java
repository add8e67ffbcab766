package dev.varve.namenode.verify;

import dev.varve.namenode.namespace.rows.Inode;
import java.util.OptionalLong;

/**
 * The extents and extended attributes that an inode should have.
 *
 * @param length where the extents end, if that is known
 * @param conformed the extents below this index ask for the file's replication
 */
record ExpectedRows(Count extents, OptionalLong length, long conformed, Count attributes) {
  /** How the rows in the store may differ from their number. */
  enum Leeway {
    NONE,
    /** Rows may be missing at either end. */
    FEWER,
    /** Further rows may follow, which count for nothing. */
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

  /** Those that its entry counts. */
  static ExpectedRows of(Inode inode) {
    return new ExpectedRows(
        Count.exactly(inode.getExtentCount()),
        OptionalLong.of(inode.getLength()),
        Long.MAX_VALUE,
        Count.exactly(inode.getXattrCount()));
  }

  /** A purge takes rows from the front, and an abandoned copy never got those at the back. */
  static ExpectedRows ofDiscarded(Inode inode) {
    return of(inode)
        .withExtents(new Count(inode.getExtentCount(), Leeway.FEWER), OptionalLong.empty())
        .withAttributes(new Count(inode.getXattrCount(), Leeway.FEWER));
  }

  ExpectedRows withExtents(Count count, OptionalLong end) {
    return new ExpectedRows(count, end, conformed, attributes);
  }

  ExpectedRows withAttributes(Count count) {
    return new ExpectedRows(extents, length, conformed, count);
  }

  ExpectedRows conformedBelow(long index) {
    return new ExpectedRows(extents, length, index, attributes);
  }
}
