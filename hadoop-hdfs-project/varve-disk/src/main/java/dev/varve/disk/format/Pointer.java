package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.HexFormat;

/**
 * The log address, checksum and length of a data page or an index block.
 *
 * @param pages 1 for a data page; for an index block, the number of data pages in its subtree
 */
public record Pointer(long address, int checksum, int length, long pages) {
  public static final int BYTES = 24;

  /** Stands for a hole, or for an index subtree that holds only holes. */
  public static final Pointer EMPTY = new Pointer(LogAddress.NONE, 0, 0, 0);

  public static Pointer read(ByteBuffer in) {
    return new Pointer(in.getLong(), in.getInt(), in.getInt(), in.getLong());
  }

  public static Pointer fromHex(String hex) {
    return read(ByteBuffer.wrap(HexFormat.of().parseHex(hex)));
  }

  public ByteBuffer write(ByteBuffer out) {
    return out.putLong(address).putInt(checksum).putInt(length).putLong(pages);
  }

  public String toHex() {
    return HexFormat.of().formatHex(bytes());
  }

  public boolean isEmpty() {
    return address == LogAddress.NONE;
  }

  public int segment() {
    return LogAddress.segment(address);
  }

  byte[] bytes() {
    byte[] bytes = new byte[BYTES];
    write(ByteBuffer.wrap(bytes));
    return bytes;
  }
}
