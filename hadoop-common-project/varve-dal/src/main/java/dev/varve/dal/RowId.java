package dev.varve.dal;

/** Names one row of one table. Sorts by table, then key. */
public record RowId(Table<?> table, Key key) implements Comparable<RowId> {
  @Override
  public int compareTo(RowId other) {
    int byTable = Integer.compare(table.id(), other.table.id());
    return byTable != 0 ? byTable : key.compareTo(other.key);
  }

  @Override
  public String toString() {
    return table + "[" + key + "]";
  }
}
