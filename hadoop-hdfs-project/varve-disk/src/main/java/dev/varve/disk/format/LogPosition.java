package dev.varve.disk.format;

/** Where a record starts, and the sequence number that it has. */
public record LogPosition(int segment, int offset, long sequence) {
  public static LogPosition startOf(int segment) {
    return new LogPosition(segment, 0, 0);
  }
}
