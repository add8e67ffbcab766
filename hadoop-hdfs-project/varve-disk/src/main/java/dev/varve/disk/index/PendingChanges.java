package dev.varve.disk.index;

import static java.util.Objects.requireNonNullElse;

import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.Pointer;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Index changes that are held in memory until a checkpoint merges them into the stored index. Where
 * two overlap, the later one wins.
 */
final class PendingChanges {
  /** The pages [first, end) of a change that no later change has overwritten. */
  private record PageRange(long first, long end, IndexChange change) {}

  private final NavigableMap<Long, PageRange> ranges = new TreeMap<>();
  private final int pageSize;

  PendingChanges(int pageSize) {
    this.pageSize = pageSize;
  }

  boolean isEmpty() {
    return ranges.isEmpty();
  }

  void add(IndexChange change) {
    long first = change.firstPage();
    long end = change.endPage();
    for (PageRange old = lastBefore(end); old != null && old.end > first; old = lastBefore(end)) {
      if (old.end > end) {
        ranges.put(end, new PageRange(end, old.end, old.change));
      }
      if (old.first < first) {
        ranges.put(old.first, new PageRange(old.first, first, old.change));
      } else {
        ranges.remove(old.first);
      }
      if (old.first <= first) {
        break;
      }
    }
    ranges.put(first, new PageRange(first, end, change));
  }

  /**
   * Sets {@code pointers[i]} for each page {@code first + i} that has changed, and leaves the rest.
   */
  void applyTo(long first, Pointer[] pointers) {
    long end = first + pointers.length;
    for (PageRange range = lastBefore(end); range != null && range.end > first; ) {
      for (long page = Math.max(first, range.first); page < Math.min(end, range.end); page++) {
        pointers[(int) (page - first)] = range.change.pointer(page, pageSize);
      }
      range = range.first > first ? lastBefore(range.first) : null;
    }
  }

  /** The first changed page at or after {@code page}, or Long.MAX_VALUE. */
  long nextChanged(long page) {
    PageRange range = lastBefore(page + 1);
    return range != null && range.end > page
        ? page
        : requireNonNullElse(ranges.higherKey(page), Long.MAX_VALUE);
  }

  /**
   * The end of the trimmed range that holds {@code page}, or {@code page} if it was not trimmed.
   * Adjacent ranges are not joined.
   */
  long holeEnd(long page) {
    PageRange range = lastBefore(page + 1);
    return range != null && range.end > page && range.change.isHole() ? range.end : page;
  }

  private @Nullable PageRange lastBefore(long page) {
    Map.Entry<Long, PageRange> entry = ranges.lowerEntry(page);
    return entry == null ? null : entry.getValue();
  }
}
