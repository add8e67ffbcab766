package dev.varve.disk.log;

import dev.varve.disk.format.Change;
import dev.varve.disk.format.Pointer;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * A record that was read back whole.
 *
 * @param bytes all of it, from its address on; its pages are not verified yet
 */
public record LogRecord(
    long address, long sequence, boolean commit, List<Change> changes, ByteBuffer bytes) {
  public ByteBuffer page(Pointer pointer) {
    return bytes.slice((int) (pointer.address() - address), pointer.length());
  }
}
