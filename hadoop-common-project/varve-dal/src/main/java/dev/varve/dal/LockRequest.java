package dev.varve.dal;

/**
 * A request for a row lock.
 *
 * @param position the row's place in its table's lock order: its key, or for a directory entry its
 *     path
 */
public record LockRequest(RowId row, LockMode mode, Key position)
    implements Comparable<LockRequest> {
  public static LockRequest on(Table<?> table, Key key, LockMode mode) {
    return new LockRequest(table.rowId(key), mode, key);
  }

  /** The total order in which every transaction takes its locks. */
  @Override
  public int compareTo(LockRequest other) {
    int byTable = Integer.compare(row.table().id(), other.row.table().id());
    int byPosition = byTable != 0 ? byTable : position.compareTo(other.position);
    return byPosition != 0 ? byPosition : row.compareTo(other.row);
  }

  /** Of two requests for the same row, returns an exclusive one if there is any. */
  LockRequest stronger(LockRequest other) {
    return other.mode == LockMode.EXCLUSIVE ? other : this;
  }
}
