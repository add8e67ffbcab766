package dev.varve.dal;

import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/**
 * Simulates commits that become visible row by row, by keeping the old values of the rows that are
 * not visible yet. Making a row visible early is always allowed, so a reader that would have to
 * wait for a row reveals it instead, and nothing blocks.
 */
final class HiddenRows {
  /** Stands for a row whose old value is still being read. */
  private static final StoredRow UNREAD = new StoredRow(Key.of(0), new byte[0]);

  /** The old value is null if there was no row. */
  private record Hidden(Object commit, StoredRow old) {}

  private final NavigableMap<RowId, Hidden> rows = new TreeMap<>();

  /** Call it before reading the old values, so that another commit in between is noticed. */
  synchronized void reserve(Object commit, List<RowId> written) {
    written.forEach(row -> rows.put(row, new Hidden(commit, UNREAD)));
  }

  synchronized void hide(Object commit, List<RowId> written, List<StoredRow> old) {
    for (int i = 0; i < written.size(); i++) {
      rows.replace(written.get(i), new Hidden(commit, UNREAD), new Hidden(commit, old.get(i)));
    }
  }

  synchronized boolean isEmpty() {
    return rows.isEmpty();
  }

  synchronized void show(List<RowId> shown) {
    shown.forEach(rows::remove);
  }

  synchronized void show(Scan scan) {
    show(within(scan));
  }

  /** What a reader sees of a row that the real store has just given. */
  synchronized StoredRow mask(RowId row, StoredRow real) {
    rows.computeIfPresent(row, (same, hidden) -> UNREAD.equals(hidden.old()) ? null : hidden);
    return rows.containsKey(row) ? rows.get(row).old() : real;
  }

  /** The same for all the rows of a range, whatever its limit. */
  synchronized List<StoredRow> mask(Scan scan, List<StoredRow> real) {
    Map<Key, StoredRow> seen = new TreeMap<>();
    real.forEach(row -> seen.put(row.key(), row));
    within(scan).forEach(row -> seen.compute(row.key(), (key, value) -> mask(row, value)));
    return new ArrayList<>(seen.values());
  }

  private List<RowId> within(Scan scan) {
    return rows.tailMap(scan.table().rowId(scan.range().from())).keySet().stream()
        .takeWhile(row -> row.table() == scan.table() && scan.range().contains(row.key()))
        .toList();
  }
}
