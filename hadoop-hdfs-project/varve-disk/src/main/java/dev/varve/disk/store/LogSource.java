package dev.varve.disk.store;

import dev.varve.disk.format.Address;
import dev.varve.disk.format.Checksums;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.Pointer;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.fs.Path;

/** Reads the log by address. */
public interface LogSource {
  /** Fills the buffer's remaining space with bytes of one segment, unverified. */
  void read(long address, ByteBuffer into) throws IOException;

  /** The file that holds a segment, for messages. */
  Path locate(int segment);

  default void verify(Pointer pointer, ByteBuffer bytes) throws DamageException {
    if (Checksums.of(bytes) != pointer.checksum()) {
      throw new DamageException(
          locate(pointer.segment()),
          "wrong checksum at offset " + Address.offset(pointer.address()));
    }
  }
}
