package dev.varve.namenode.namespace;

import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The directories that this NameNode has seen outgrow their snapshots. The indexer finds most by
 * itself when the next snapshot is taken, but there may be none, or the directory may have moved
 * out. Losing a hint costs only time.
 */
public final class IndexHints {
  /** A directory in one root's snapshots. */
  public record Hint(long root, long directory) {}

  private static final int MOST = 10_000;
  private static final int RECORDS_PER_HINT = 64;

  private final Map<Hint, Integer> records = new ConcurrentHashMap<>();
  private final Set<Hint> due = ConcurrentHashMap.newKeySet();

  IndexHints() {}

  public void add(long root, long directory) {
    if (due.size() < MOST) {
      due.add(new Hint(root, directory));
    }
  }

  /** Removes and returns the hints so far. */
  public List<Hint> drain() {
    List<Hint> drained = List.copyOf(due);
    drained.forEach(due::remove);
    return drained;
  }

  /** Notes that the log is getting a record of one of the directory's entries. */
  void countRecord(long root, long directory) {
    if (records.size() >= MOST) {
      records.clear();
    }
    if (records.merge(new Hint(root, directory), 1, Integer::sum) % RECORDS_PER_HINT == 0) {
      add(root, directory);
    }
  }
}
