package dev.varve.dal.spi;

import dev.varve.dal.RowId;

/**
 * One change to a row.
 *
 * @param value empty for a delete; it may be empty for the other kinds too
 */
@SuppressWarnings("ArrayRecordComponent") // Never compared, and copying each row would cost.
public record Write(RowId row, Kind kind, byte[] value) {
  /** What to do with the row. */
  public enum Kind {
    /** Adds the row; the commit is a conflict if it exists. */
    INSERT,
    /** Adds or replaces the row. */
    PUT,
    /** Removes the row, if it exists. */
    DELETE
  }
}
