package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.HexFormat;

/**
 * Locates and verifies a page of data or an index block.
 *
 * @param pages how many pages of data lie at or under it
 */
public record Pointer(long address, int checksum, int length, long pages) {
  public static final int BYTES = 24;

  /** Points at a hole, or at a part of the index that would hold nothing else. */
  public static final Pointer EMPTY = new Pointer(Address.NONE, 0, 0, 0);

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
    return address == Address.NONE;
  }

  public int segment() {
    return Address.segment(address);
  }

  byte[] bytes() {
    byte[] bytes = new byte[BYTES];
    write(ByteBuffer.wrap(bytes));
    return bytes;
  }
}
