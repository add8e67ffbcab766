package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.Optional;

/**
 * The first part of a log record. Data pages, index changes, index blocks and the {@link
 * RecordTrailer} follow it.
 */
public record RecordHeader(long sequence, int dataBytes, int changeBytes, int indexBytes) {
  public static final int BYTES = 28;
  public static final int MAX_RECORD_BYTES = 8 << 20;
  private static final int MAGIC = 0x56524543; // VREC
  private static final int CHECKED_BYTES = BYTES - Integer.BYTES;

  /** Returns empty unless the bytes are a valid header that was written at {@code address}. */
  public static Optional<RecordHeader> decode(ByteBuffer in, long salt, long address) {
    if (in.getInt() != MAGIC
        || in.getInt(CHECKED_BYTES)
            != Checksums.salted(salt, address, in.slice(0, CHECKED_BYTES))) {
      return Optional.empty();
    }
    return Optional.of(new RecordHeader(in.getLong(), in.getInt(), in.getInt(), in.getInt()))
        .filter(header -> (header.dataBytes | header.changeBytes | header.indexBytes) >= 0)
        .filter(header -> header.recordBytes() <= MAX_RECORD_BYTES);
  }

  public ByteBuffer encode(long salt, long address) {
    ByteBuffer out = ByteBuffer.allocate(BYTES).putInt(MAGIC).putLong(sequence);
    out.putInt(dataBytes).putInt(changeBytes).putInt(indexBytes);
    return out.putInt(Checksums.salted(salt, address, out.slice(0, CHECKED_BYTES))).flip();
  }

  public long recordBytes() {
    return (long) BYTES + dataBytes + changeBytes + indexBytes + RecordTrailer.BYTES;
  }
}
