package dev.varve.namenode.namespace;

import com.google.common.collect.Iterables;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Span;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/**
 * The snapshots that contain an inode, as spans of ids. Moving the inode does not change the set,
 * and a span may also take in ids of snapshots that are gone or belong to other roots.
 */
public final class Cover {
  static final Cover NONE = new Cover(List.of(), Map.of());

  private static final Comparator<Span> ORDER =
      Comparator.comparingLong(Span::getRoot).thenComparingLong(Span::getAfter);

  private final List<Span> spans;

  /** The newest snapshot of each root on the inode's path; the path's locks keep it so. */
  private final Map<Long, Long> newestOnPath;

  private Cover(List<Span> spans, Map<Long, Long> newestOnPath) {
    this.spans = spans;
    this.newestOnPath = newestOnPath;
  }

  /** The cover of an inode whose parent has this one. */
  Cover ofChild(Inode child) {
    LiveState live = child.getLive();
    if (spans.isEmpty() && live.getCarriedCount() == 0 && live.getNewestSnapshot() == 0) {
      return this;
    }
    List<Span> found = new ArrayList<>(live.getCarriedList());
    for (Span span : spans) {
      found.add(
          span(span.getRoot(), Math.max(span.getAfter(), live.getJoined()), span.getThrough()));
    }
    Map<Long, Long> newest = newestOnPath;
    if (live.getNewestSnapshot() != 0) {
      found.add(span(child.getId(), 0, live.getNewestSnapshot()));
      newest = new HashMap<>(newestOnPath);
      newest.put(child.getId(), live.getNewestSnapshot());
    }
    return new Cover(merged(found, newest), newest);
  }

  public boolean isEmpty() {
    return spans.isEmpty();
  }

  /** In order of root, then of id. */
  public List<Span> spans() {
    return spans;
  }

  public Map<Long, List<Span>> spansByRoot() {
    return spans.stream().collect(Collectors.groupingBy(Span::getRoot));
  }

  public static boolean contains(List<Span> spans, long snapshot) {
    return spans.stream()
        .anyMatch(span -> span.getAfter() < snapshot && snapshot <= span.getThrough());
  }

  Cover without(long root) {
    return new Cover(spans.stream().filter(span -> span.getRoot() != root).toList(), newestOnPath);
  }

  long highestId() {
    return spans.stream().mapToLong(Span::getThrough).max().orElse(0);
  }

  /** Whether the span's highest id is known to be a snapshot that outlasts the transaction. */
  boolean endsInHeldSnapshot(Span span) {
    return newestOnPath.getOrDefault(span.getRoot(), 0L) == span.getThrough();
  }

  private static List<Span> merged(List<Span> spans, Map<Long, Long> newest) {
    spans.sort(ORDER);
    List<Span> merged = new ArrayList<>(spans.size());
    for (Span next : spans) {
      long after = next.getAfter();
      long through =
          Math.min(next.getThrough(), newest.getOrDefault(next.getRoot(), Long.MAX_VALUE));
      if (through <= after) {
        continue;
      }
      Span last = Iterables.getLast(merged, null);
      if (last != null && last.getRoot() == next.getRoot() && after <= last.getThrough()) {
        merged.remove(merged.size() - 1);
        after = last.getAfter();
        through = Math.max(through, last.getThrough());
      }
      merged.add(span(next.getRoot(), after, through));
    }
    return merged;
  }

  private static Span span(long root, long after, long through) {
    return Span.newBuilder().setRoot(root).setAfter(after).setThrough(through).build();
  }
}
