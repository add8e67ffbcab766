package dev.varve.disk;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** Helpers that fill and inspect disks and files. */
public final class DiskTestUtil {
  public static final int KB = 1 << 10;
  public static final int MB = 1 << 20;

  private DiskTestUtil() {}

  /** The seed of this run, which -Dseed=N sets. */
  public static long seed(String test) {
    long seed = Long.getLong("seed", 1);
    System.out.println(test + " runs with -Dseed=" + seed);
    return seed;
  }

  public static byte[] randomBytes(long seed, int length) {
    byte[] bytes = new byte[length];
    new Random(seed).nextBytes(bytes);
    return bytes;
  }

  public static byte[] read(Disk disk, long offset, int length) throws IOException {
    byte[] bytes = new byte[length];
    Arrays.fill(bytes, (byte) 0x55);
    disk.read(offset, ByteBuffer.wrap(bytes));
    return bytes;
  }

  public static byte[] read(Disk disk) throws IOException {
    return read(disk, 0, Math.toIntExact(disk.size()));
  }

  public static void write(Disk disk, long offset, byte[] bytes) throws IOException {
    disk.write(offset, ByteBuffer.wrap(bytes));
  }

  public static void assertSameBytes(byte[] actual, byte[] expected) {
    assertThat(Arrays.mismatch(actual, expected)).as("the first byte that differs").isEqualTo(-1);
  }

  static byte[] readFile(FileSystem fs, Path file) throws IOException {
    try (InputStream in = fs.open(file)) {
      return in.readAllBytes();
    }
  }

  static void writeFile(FileSystem fs, Path file, byte[] bytes) throws IOException {
    try (OutputStream out = fs.create(file, true)) {
      out.write(bytes);
    }
  }

  static List<Path> filesUnder(FileSystem fs, Path directory) throws IOException {
    List<Path> files = new ArrayList<>();
    for (FileStatus child : fs.listStatus(directory)) {
      files.addAll(child.isFile() ? List.of(child.getPath()) : filesUnder(fs, child.getPath()));
    }
    return files;
  }
}
