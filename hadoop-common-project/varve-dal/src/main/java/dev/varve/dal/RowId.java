package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** Names one row of one table. Sorts by table, then key. */
public record RowId(Table<?> table, Key key) implements Comparable<RowId> {
  @Override
  public int compareTo(RowId other) {
    int byTable = Integer.compare(table.id(), other.table.id());
    return byTable != 0 ? byTable : key.compareTo(other.key);
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof RowId row && table == row.table && key.equals(row.key);
  }

  @Override
  public int hashCode() {
    return 31 * key.hashCode() + table.id();
  }

  @Override
  public String toString() {
    return table + "[" + key + "]";
  }
}
