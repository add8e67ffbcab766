package dev.varve.dal.rocksdb;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;

/**
 * The RocksDB keys from {@code from} up to, but not including, {@code until}. The lists of ranges
 * that the static methods take and return are sorted and do not overlap.
 */
@SuppressWarnings("ArrayRecordComponent") // Never compared for equality, and never changed.
record ByteRange(byte[] from, byte[] until) {
  static final Comparator<byte[]> KEY_ORDER = Arrays::compareUnsigned;
  static final Comparator<ByteRange> BY_START = Comparator.comparing(ByteRange::from, KEY_ORDER);

  /** The keys that are in either list. */
  static List<ByteRange> union(List<ByteRange> some, List<ByteRange> others) {
    List<ByteRange> all = new ArrayList<>(some);
    all.addAll(others);
    all.sort(BY_START);
    List<ByteRange> merged = new ArrayList<>();
    for (ByteRange range : all) {
      int last = merged.size() - 1;
      if (last < 0 || isBelow(merged.get(last).until, range.from)) {
        merged.add(range);
      } else if (isBelow(merged.get(last).until, range.until)) {
        merged.set(last, new ByteRange(merged.get(last).from, range.until));
      }
    }
    return merged;
  }

  /** Cuts the keys, which must be sorted, out of the ranges. */
  static List<ByteRange> withoutKeys(List<ByteRange> ranges, List<byte[]> keys) {
    if (ranges.isEmpty()) {
      return ranges;
    }
    int found = Collections.binarySearch(keys, ranges.get(0).from, KEY_ORDER);
    int next = found < 0 ? -found - 1 : found;
    List<ByteRange> rest = new ArrayList<>(ranges.size());
    for (ByteRange range : ranges) {
      byte[] from = range.from;
      for (; next < keys.size() && isBelow(keys.get(next), range.until); next++) {
        if (!isBelow(keys.get(next), from)) {
          addUnlessEmpty(rest, from, keys.get(next));
          from = RowKeyCodec.after(keys.get(next));
        }
      }
      addUnlessEmpty(rest, from, range.until);
    }
    return rest;
  }

  /** The parts of this range that are in none of the given ones. */
  List<ByteRange> minus(List<ByteRange> ranges) {
    List<ByteRange> parts = new ArrayList<>(1);
    byte[] start = from;
    for (ByteRange range : ranges) {
      if (isBelow(start, range.until) && isBelow(range.from, until)) {
        addUnlessEmpty(parts, start, range.from);
        start = range.until;
      }
    }
    addUnlessEmpty(parts, start, until);
    return parts;
  }

  /** Roughly what share of all possible keys lies in this range, which must not be empty. */
  double width() {
    int first = Arrays.mismatch(from, until);
    double difference = 0;
    for (int i = first + Integer.BYTES; i >= first; i--) {
      difference = (difference + byteAt(until, i) - byteAt(from, i)) / (1 << Byte.SIZE);
    }
    return Math.scalb(difference, -Byte.SIZE * first);
  }

  private static int byteAt(byte[] key, int index) {
    return index < key.length ? Byte.toUnsignedInt(key[index]) : 0;
  }

  private static void addUnlessEmpty(List<ByteRange> ranges, byte[] from, byte[] until) {
    if (isBelow(from, until)) {
      ranges.add(new ByteRange(from, until));
    }
  }

  private static boolean isBelow(byte[] key, byte[] other) {
    return Arrays.compareUnsigned(key, other) < 0;
  }
}
