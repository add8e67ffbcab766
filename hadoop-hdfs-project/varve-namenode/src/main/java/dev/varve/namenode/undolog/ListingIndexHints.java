package dev.varve.namenode.undolog;

import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Directories that may need a {@link ListingIndex}, because this NameNode has written or read many
 * of their undo records. The {@link ListingIndexer} finds most such directories by itself after the
 * next snapshot. But no further snapshot may be taken, or the directory may have moved out of the
 * snapshot root. Losing a hint only makes listings slower.
 */
public final class ListingIndexHints {
  /** A directory, as the snapshots of one snapshot root have it. */
  public record Hint(long root, long directory) {}

  private static final int MAX_ENTRIES = 10_000;
  private static final int RECORDS_PER_HINT = 64;

  private final Map<Hint, Integer> records = new ConcurrentHashMap<>();
  private final Set<Hint> pending = ConcurrentHashMap.newKeySet();

  public ListingIndexHints() {}

  public void add(long root, long directory) {
    if (pending.size() < MAX_ENTRIES) {
      pending.add(new Hint(root, directory));
    }
  }

  /** Removes and returns the hints so far. */
  public List<Hint> drain() {
    List<Hint> drained = List.copyOf(pending);
    drained.forEach(pending::remove);
    return drained;
  }

  /** Counts a new undo record of one of the directory's entries. */
  void countRecord(long root, long directory) {
    if (records.size() >= MAX_ENTRIES) {
      records.clear();
    }
    if (records.merge(new Hint(root, directory), 1, Integer::sum) % RECORDS_PER_HINT == 0) {
      add(root, directory);
    }
  }
}
