package dev.varve.disk.store;

import dev.varve.disk.format.Checksums;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.LogAddress;
import dev.varve.disk.format.Pointer;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import org.apache.hadoop.fs.Path;

/** Reads the log by address. */
public interface LogReader {
  /** Whether a read must verify HDFS's own checksums. */
  enum ReadMode {
    /** Faster, but may return bytes from a corrupt replica. */
    MAY_SKIP_CHECKSUMS,
    /** The HDFS client detects a corrupt replica and reads another. */
    VERIFY_CHECKSUMS
  }

  /** Fills the buffer's remaining space with bytes of one segment, unverified. */
  void read(long address, ByteBuffer into, ReadMode mode) throws IOException;

  /**
   * Reads pages or index blocks that are contiguous in one segment into a buffer of exactly their
   * size, and verifies each against its pointer. On a mismatch, reads again with HDFS's checksums.
   */
  default void readVerified(List<Pointer> run, ByteBuffer into) throws IOException {
    try {
      readVerified(run, into, ReadMode.MAY_SKIP_CHECKSUMS);
    } catch (DamageException e) {
      readVerified(run, into, ReadMode.VERIFY_CHECKSUMS);
    }
  }

  /** The file that holds a segment, for messages. */
  Path segmentPath(int segment);

  default void verify(Pointer pointer, ByteBuffer bytes) throws DamageException {
    if (Checksums.of(bytes) != pointer.checksum()) {
      throw new DamageException(
          segmentPath(pointer.segment()),
          "wrong checksum at offset " + LogAddress.offset(pointer.address()));
    }
  }

  private void readVerified(List<Pointer> run, ByteBuffer into, ReadMode mode) throws IOException {
    read(run.get(0).address(), into.duplicate(), mode);
    int at = into.position();
    for (Pointer pointer : run) {
      verify(pointer, into.slice(at, pointer.length()));
      at += pointer.length();
    }
  }
}
