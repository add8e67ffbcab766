package dev.varve.disk.log;

import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.Pointer;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * A complete record that was read from the log.
 *
 * @param bytes the whole record, header included; the checksums of its data pages are not verified
 *     yet
 */
public record LogRecord(
    long address, long sequence, boolean commit, List<IndexChange> changes, ByteBuffer bytes) {
  public ByteBuffer page(Pointer pointer) {
    return bytes.slice((int) (pointer.address() - address), pointer.length());
  }
}
