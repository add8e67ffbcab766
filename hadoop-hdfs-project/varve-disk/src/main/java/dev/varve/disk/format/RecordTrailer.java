package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.Optional;

/**
 * The last part of a log record. Error messages call it the record's inode.
 *
 * @param commit whether the log up to here holds only complete writes and trims
 * @param root the index root of the latest checkpoint
 * @param changesChecksum covers the record's index changes, which in turn hold the checksums of its
 *     data
 */
public record RecordTrailer(boolean commit, Pointer root, int changesChecksum) {
  public static final int BYTES = 40;
  private static final int MAGIC = 0x56494e4f; // VINO
  private static final int CHECKED_BYTES = BYTES - Integer.BYTES;

  /**
   * Decodes the trailer at {@code index}. Returns empty unless it is valid and was written at
   * {@code address}.
   */
  public static Optional<RecordTrailer> decode(
      ByteBuffer bytes, int index, long salt, long address) {
    if (bytes.getInt(index) != MAGIC
        || bytes.getInt(index + CHECKED_BYTES)
            != Checksums.salted(salt, address, bytes.slice(index, CHECKED_BYTES))) {
      return Optional.empty();
    }
    ByteBuffer in = bytes.slice(index, BYTES).position(Integer.BYTES);
    return Optional.of(new RecordTrailer(in.getInt() == 1, Pointer.read(in), in.getInt()));
  }

  public ByteBuffer encode(long salt, long address) {
    ByteBuffer out = ByteBuffer.allocate(BYTES).putInt(MAGIC).putInt(commit ? 1 : 0);
    root.write(out).putInt(changesChecksum);
    return out.putInt(Checksums.salted(salt, address, out.slice(0, CHECKED_BYTES))).flip();
  }
}
