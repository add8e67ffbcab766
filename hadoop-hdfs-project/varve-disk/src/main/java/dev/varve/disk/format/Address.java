package dev.varve.disk.format;

/** A place in the log: the segment in the upper 32 bits, the offset in the lower. */
public final class Address {
  /** Segments are numbered from 1, so this is nowhere. */
  public static final long NONE = 0;

  private Address() {}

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
