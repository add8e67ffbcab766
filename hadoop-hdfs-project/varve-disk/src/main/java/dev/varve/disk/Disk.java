package dev.varve.disk;

import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * An open disk, or an open snapshot of one. Any number of threads may use it.
 *
 * <p>Each write and trim is atomic: after a crash the disk holds all of them up to some point, no
 * earlier than the last flush. A range outside the disk is an {@link IndexOutOfBoundsException}.
 * Damaged data is an {@link IOException} that names its file. Once the log cannot be written, or
 * another writer has taken over, every call fails until the disk is opened again.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public sealed interface Disk extends Closeable permits AbstractDisk {
  /** The size in bytes. */
  long size();

  /** True for a snapshot, which refuses all changes with an {@link IOException}. */
  boolean isReadOnly();

  /** Flushes the disk, and returns its current status. */
  DiskStatus stat() throws IOException;

  /** Fills all of the buffer's remaining space. What was never written reads as zeros. */
  void read(long offset, ByteBuffer into) throws IOException;

  /** Writes all of the buffer's remaining bytes. */
  void write(long offset, ByteBuffer from) throws IOException;

  /** Makes a range read as zeros, and lets cleaning free its space. */
  void trim(long offset, long length) throws IOException;

  /** Makes all finished writes and trims durable. */
  void flush() throws IOException;

  /**
   * Returns the extent that starts at {@code offset}, up to {@code length} bytes, which must be
   * positive. The extent may stop short, so the next one can be of the same kind.
   */
  Extent extentAt(long offset, long length) throws IOException;

  /**
   * Takes a durable snapshot of the current contents.
   *
   * @throws org.apache.hadoop.fs.FileAlreadyExistsException if the name is in use
   */
  void snapshot(String name) throws IOException;

  /**
   * Frees the space of overwritten and trimmed data, while other threads carry on.
   *
   * @param options {@link DiskOption#MAPREDUCE} applies
   */
  CleanResult clean(DiskOption... options) throws IOException;

  /** Flushes the disk and releases it, so that another writer can open it. */
  @Override
  void close() throws IOException;
}
