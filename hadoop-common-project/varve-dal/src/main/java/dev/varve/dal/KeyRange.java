package dev.varve.dal;

import static com.google.common.base.Preconditions.checkArgument;

import org.jspecify.annotations.Nullable;

/**
 * A range of keys in one partition, and the maximum number of rows that a scan of it returns.
 *
 * @param from the lowest key, inclusive
 * @param until the upper bound, exclusive; null for the end of the partition
 */
public record KeyRange(Key from, @Nullable Key until, int limit) {
  public KeyRange {
    checkArgument(
        limit > 0 && limit <= StoreLimits.MAX_SCAN_ROWS,
        "a scan of %s rows is out of bounds",
        limit);
    checkArgument(
        until == null || until.partition() == from.partition(),
        "a scan stays inside one partition");
  }

  /** The keys that start with the prefix. */
  public static KeyRange prefix(Key prefix, int limit) {
    return new KeyRange(prefix, prefix.endOfPrefix(), limit);
  }

  public KeyRange startingAt(Key key) {
    checkArgument(key.partition() == from.partition(), "a scan stays inside one partition");
    return new KeyRange(key, until, limit);
  }

  public KeyRange after(Key key) {
    return startingAt(key.successor());
  }

  public KeyRange before(Key key) {
    return new KeyRange(from, key, limit);
  }

  public boolean contains(Key key) {
    return key.partition() == from.partition()
        && key.compareTo(from) >= 0
        && (until == null || key.compareTo(until) < 0);
  }
}
