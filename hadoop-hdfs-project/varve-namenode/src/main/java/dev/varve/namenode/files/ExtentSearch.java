package dev.varve.namenode.files;

import com.google.common.primitives.Longs;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * Narrows down which of a file's extents holds a byte. The block size tells that without a read,
 * unless the file has short extents, as after a concat of small files.
 */
final class ExtentSearch {
  /** The lowest and the highest index that the extent can have, both inclusive. */
  record Bounds(long lowest, long highest) {}

  /** Up to this many extents are cheaper to read than to search. */
  private static final int MAX_EXTENTS_TO_READ = 8;

  private static final int PROBES_PER_ROUND = 8;

  private final ResolvedInode file;
  private final long maxExtentLength;

  /** The extents that have been read, by index. */
  private final NavigableMap<Long, FileExtent> known = new TreeMap<>();

  /** Takes the most bytes that an extent is supposed to hold. */
  ExtentSearch(ResolvedInode file, long maxExtentLength) {
    this.file = file;
    this.maxExtentLength = maxExtentLength;
  }

  /** The position must be less than the file's length. */
  Bounds boundsOf(long position) throws StoreException {
    while (true) {
      Inode inode = file.inode();
      // The extents with indexes in [first, until) hold the bytes in [start, end).
      long first = 0;
      long start = 0;
      long until = inode.getExtentCount();
      long end = inode.getLength();
      for (Map.Entry<Long, FileExtent> probe : known.entrySet()) {
        FileExtent extent = probe.getValue();
        if (extent.getOffset() > position) {
          until = probe.getKey();
          end = extent.getOffset();
          break;
        }
        if (Extents.endOf(extent) > position) {
          return new Bounds(probe.getKey(), probe.getKey());
        }
        first = probe.getKey() + 1;
        start = Extents.endOf(extent);
      }
      // Each extent holds at least a byte.
      long below = position - start;
      long above = end - 1 - position;
      Bounds bounds =
          new Bounds(
              Math.max(first + below / maxExtentLength, until - 1 - above),
              Math.min(until - 1 - above / maxExtentLength, first + below));
      if (bounds.lowest > bounds.highest) {
        throw Extents.inconsistency(file, "no extent holds byte " + position);
      }
      if (below == 0 || above == 0) {
        return below == 0 ? new Bounds(first, first) : new Bounds(until - 1, until - 1);
      }
      if (bounds.highest - bounds.lowest < MAX_EXTENTS_TO_READ) {
        return bounds;
      }
      probe(bounds, first + (long) ((double) below / (end - start) * (until - first)));
    }
  }

  /**
   * Reads the extent at the guessed index, which is right if all extents are equally long, and
   * evenly spaced others, which narrow the bounds if they are not.
   */
  private void probe(Bounds bounds, long guess) throws StoreException {
    Set<Long> indexes = new TreeSet<>();
    indexes.add(Longs.constrainToRange(guess, bounds.lowest, bounds.highest));
    for (int i = 1; i < PROBES_PER_ROUND; i++) {
      indexes.add(bounds.lowest + (bounds.highest - bounds.lowest) * i / PROBES_PER_ROUND);
    }
    List<Key> keys =
        indexes.stream().map(index -> NamespaceTables.extentKey(file.id(), index)).toList();
    Iterator<@Nullable FileExtent> extents =
        file.view().readAll(NamespaceTables.EXTENTS, keys).iterator();
    for (long index : indexes) {
      FileExtent extent = extents.next();
      if (extent == null) {
        throw Extents.inconsistency(file, "extent " + index + " is missing");
      }
      known.put(index, extent);
    }
  }
}
