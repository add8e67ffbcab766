package dev.varve.disk.index;

import static java.util.Objects.requireNonNullElse;

import dev.varve.disk.format.Change;
import dev.varve.disk.format.Pointer;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Index changes that are held in memory until a checkpoint merges them into the stored index. Where
 * two overlap, the later one wins.
 */
final class Overlay {
  /** The pages [first, end) of a change that no later change has overwritten. */
  private record Span(long first, long end, Change change) {}

  private final NavigableMap<Long, Span> spans = new TreeMap<>();
  private final int pageSize;

  Overlay(int pageSize) {
    this.pageSize = pageSize;
  }

  boolean isEmpty() {
    return spans.isEmpty();
  }

  void add(Change change) {
    long first = change.firstPage();
    long end = change.endPage();
    for (Span old = lastBefore(end); old != null && old.end > first; old = lastBefore(end)) {
      if (old.end > end) {
        spans.put(end, new Span(end, old.end, old.change));
      }
      if (old.first < first) {
        spans.put(old.first, new Span(old.first, first, old.change));
      } else {
        spans.remove(old.first);
      }
      if (old.first <= first) {
        break;
      }
    }
    spans.put(first, new Span(first, end, change));
  }

  /**
   * Sets {@code pointers[i]} for each page {@code first + i} that has changed, and leaves the rest.
   */
  void applyTo(long first, Pointer[] pointers) {
    long end = first + pointers.length;
    for (Span span = lastBefore(end); span != null && span.end > first; ) {
      for (long page = Math.max(first, span.first); page < Math.min(end, span.end); page++) {
        pointers[(int) (page - first)] = span.change.pointer(page, pageSize);
      }
      span = span.first > first ? lastBefore(span.first) : null;
    }
  }

  /** The first changed page at or after {@code page}, or Long.MAX_VALUE. */
  long nextChanged(long page) {
    Span span = lastBefore(page + 1);
    return span != null && span.end > page
        ? page
        : requireNonNullElse(spans.higherKey(page), Long.MAX_VALUE);
  }

  /**
   * The end of the trimmed range that holds {@code page}, or {@code page} if it was not trimmed.
   * Adjacent ranges are not joined.
   */
  long holeEnd(long page) {
    Span span = lastBefore(page + 1);
    return span != null && span.end > page && span.change.isHole() ? span.end : page;
  }

  private @Nullable Span lastBefore(long page) {
    Map.Entry<Long, Span> entry = spans.lowerEntry(page);
    return entry == null ? null : entry.getValue();
  }
}
