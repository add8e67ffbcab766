package dev.varve.disk.index;

import static java.util.Objects.requireNonNullElse;

import dev.varve.disk.format.Change;
import dev.varve.disk.format.Pointer;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/** Changes that the stored index does not have yet; later ones hide earlier ones. */
final class Overlay {
  /** The part of a change that still shows. */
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

  /** Overwrites the pointers of the pages that changed, of those from the first on. */
  void applyTo(long first, Pointer[] pointers) {
    long end = first + pointers.length;
    for (Span span = lastBefore(end); span != null && span.end > first; ) {
      for (long page = Math.max(first, span.first); page < Math.min(end, span.end); page++) {
        pointers[(int) (page - first)] = span.change.pointer(page, pageSize);
      }
      span = span.first > first ? lastBefore(span.first) : null;
    }
  }

  /** The first page from this one on that changed, or Long.MAX_VALUE. */
  long nextChanged(long page) {
    Span span = lastBefore(page + 1);
    return span != null && span.end > page
        ? page
        : requireNonNullElse(spans.higherKey(page), Long.MAX_VALUE);
  }

  /** The end of the one trimmed range that holds this page, or else the page. */
  long holeEnd(long page) {
    Span span = lastBefore(page + 1);
    return span != null && span.end > page && span.change.isHole() ? span.end : page;
  }

  private @Nullable Span lastBefore(long page) {
    Map.Entry<Long, Span> entry = spans.lowerEntry(page);
    return entry == null ? null : entry.getValue();
  }
}
