package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.zip.CRC32C;

/** CRC-32C, the format's only checksum. */
public final class Checksums {
  private Checksums() {}

  /** The checksum of the remaining bytes, which stay unread. */
  public static int of(ByteBuffer bytes) {
    CRC32C crc = new CRC32C();
    crc.update(bytes.duplicate());
    return (int) crc.getValue();
  }

  /**
   * A checksum that also covers the disk's salt and the bytes' own log address, so that data which
   * a guest wrote cannot be mistaken for a record.
   */
  static int salted(long salt, long address, ByteBuffer bytes) {
    ByteBuffer salted = ByteBuffer.allocate(2 * Long.BYTES + bytes.remaining());
    return of(salted.putLong(salt).putLong(address).put(bytes.duplicate()).flip());
  }
}
