package dev.varve.disk.usage;

/**
 * The live bytes of one segment, data and index blocks together.
 *
 * @param live the bytes that any root refers to, each counted once
 * @param kept the part of those that snapshots and readers refer to
 */
public record Usage(long live, long kept) {
  public static final Usage NONE = new Usage(0, 0);

  Usage plus(Usage other) {
    return new Usage(live + other.live, kept + other.kept);
  }
}
