package dev.varve.disk.usage;

/**
 * The bytes of data and index in one segment that are needed.
 *
 * @param live by any root, each byte counted once
 * @param kept by snapshots and readers
 */
public record Usage(long live, long kept) {
  public static final Usage NONE = new Usage(0, 0);

  Usage plus(Usage other) {
    return new Usage(live + other.live, kept + other.kept);
  }
}
