package dev.varve.disk.format;

/**
 * Packs a log address into a long: the segment number in the upper 32 bits, the offset in the
 * lower.
 */
public final class LogAddress {
  /** Not a valid address, since segments are numbered from 1. It marks a hole. */
  public static final long NONE = 0;

  private LogAddress() {}

  public static long of(int segment, int offset) {
    return ((long) segment << Integer.SIZE) | offset;
  }

  public static int segment(long address) {
    return (int) (address >>> Integer.SIZE);
  }

  public static int offset(long address) {
    return (int) address;
  }
}
