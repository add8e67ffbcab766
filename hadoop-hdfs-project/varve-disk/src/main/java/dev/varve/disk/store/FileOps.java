package dev.varve.disk.store;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.EnumSet;
import java.util.List;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.util.functional.ConsumerRaisingIOE;

/** Helpers for the file operations that disks need. */
public final class FileOps {
  private static final int BUFFER_BYTES = 64 << 10;
  private static final int MAX_SMALL_FILE_BYTES = 16 << 20;

  private FileOps() {}

  /**
   * Creates a file in a directory that must exist. SYNC_BLOCK is set because hsync reaches only the
   * current block, and SHOULD_REPLICATE because hsync does nothing on an erasure-coded file.
   */
  static FSDataOutputStream create(FileSystem fs, Path file) throws IOException {
    return fs.createNonRecursive(
        file,
        FsPermission.getFileDefault(),
        EnumSet.of(CreateFlag.CREATE, CreateFlag.SYNC_BLOCK, CreateFlag.SHOULD_REPLICATE),
        BUFFER_BYTES,
        fs.getDefaultReplication(file),
        fs.getDefaultBlockSize(file),
        null);
  }

  static void write(FileSystem fs, Path file, byte[] bytes) throws IOException {
    if (bytes.length > MAX_SMALL_FILE_BYTES) {
      throw new IOException(file + " would be too large to read back: " + bytes.length + " bytes");
    }
    useAndClose(create(fs, file), out -> out.write(bytes));
  }

  /**
   * Uses a stream and closes it. A broken HDFS stream can throw the same exception again from
   * close, which try-with-resources would fail to add to itself as suppressed.
   */
  public static void useAndClose(FSDataOutputStream out, ConsumerRaisingIOE<FSDataOutputStream> use)
      throws IOException {
    try {
      use.accept(out);
    } catch (IOException | RuntimeException e) {
      IOUtils.closeStream(out);
      throw e;
    }
    out.close();
  }

  static byte[] read(FileSystem fs, Path file) throws IOException {
    try (FSDataInputStream in = fs.open(file)) {
      return in.readNBytes(MAX_SMALL_FILE_BYTES);
    }
  }

  static List<Path> list(FileSystem fs, Path directory) throws IOException {
    return listStatus(fs, directory).stream().map(FileStatus::getPath).toList();
  }

  /** Lists a directory, which counts as empty if it is missing. */
  static List<FileStatus> listStatus(FileSystem fs, Path directory) throws IOException {
    try {
      return List.of(fs.listStatus(directory));
    } catch (FileNotFoundException e) {
      return List.of();
    }
  }

  static void rename(FileSystem fs, Path from, Path to) throws IOException {
    if (!fs.rename(from, to)) {
      throw new IOException("Cannot rename " + from + " to " + to);
    }
  }

  static void sleep(long millis) throws InterruptedIOException {
    try {
      Thread.sleep(millis);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting for a disk");
    }
  }
}
