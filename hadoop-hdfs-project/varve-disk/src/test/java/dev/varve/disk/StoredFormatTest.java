package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Optional;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;
import java.util.zip.ZipOutputStream;
import org.apache.hadoop.fs.Path;
import org.junit.Test;

/**
 * Opens the disks in src/test/resources/stored-disks, which earlier code wrote. Those files never
 * change. A release adds its own with -Dstore.disks=FILE.zip, and it is tested from then on.
 */
public class StoredFormatTest {
  private static final long SIZE = 1L << 40;
  private static final int PART = 30_000;
  private static final long FAR = SIZE - PART;
  private static final Path ORIGIN = new Path("/disks/origin");
  private static final Path CLONE = new Path("/disks/clone");

  @Test
  public void everyStoredVersionOpens() throws Exception {
    File[] archives = new File(getClass().getResource("/stored-disks").toURI()).listFiles();
    assertThat(archives).extracting(File::getName).contains("format-1.zip");
    for (File archive : archives) {
      check(Files.readAllBytes(archive.toPath()));
    }
  }

  @Test
  public void whatThisVersionWouldStoreOpens() throws IOException {
    byte[] archive = writeSample();
    check(archive);
    if (System.getProperty("store.disks") != null) {
      Files.write(Paths.get(System.getProperty("store.disks")), archive);
    }
  }

  /** A tree of snapshots, a clone, and a log with a tail that holds data and a hole. */
  private static byte[] writeSample() throws IOException {
    MemoryFileSystem fs = new MemoryFileSystem(0);
    Disks disks = new Disks(fs);
    disks.create(ORIGIN, SIZE, 8 * KB, 64 * KB);
    try (Disk disk = disks.open(ORIGIN)) {
      DiskTestUtil.write(disk, 1, part(1));
      DiskTestUtil.write(disk, FAR, part(2));
      disk.snapshot("first");
      DiskTestUtil.write(disk, 1, part(3));
      disk.snapshot("zweite ä");
    }
    disks.cloneSnapshot(ORIGIN, "zweite ä", CLONE);
    disks.rollback(ORIGIN, "first");
    try (Disk disk = disks.open(ORIGIN)) {
      DiskTestUtil.write(disk, FAR, part(4));
      disk.trim(0, PART + 1);
      disk.flush();
      ByteArrayOutputStream bytes = new ByteArrayOutputStream();
      try (ZipOutputStream zip = new ZipOutputStream(bytes)) {
        for (Path file : DiskTestUtil.filesUnder(fs, ORIGIN.getParent())) {
          zip.putNextEntry(new ZipEntry(file.toUri().getPath().substring(1)));
          zip.write(DiskTestUtil.readFile(fs, file));
        }
      }
      return bytes.toByteArray();
    }
  }

  private static void check(byte[] archive) throws IOException {
    MemoryFileSystem fs = new MemoryFileSystem(0);
    try (ZipInputStream zip = new ZipInputStream(new ByteArrayInputStream(archive))) {
      for (ZipEntry entry = zip.getNextEntry(); entry != null; entry = zip.getNextEntry()) {
        DiskTestUtil.writeFile(fs, new Path("/" + entry.getName()), zip.readAllBytes());
      }
    }
    Disks disks = new Disks(fs);
    assertThat(disks.stat(ORIGIN).snapshots())
        .extracting(DiskSnapshot::name, DiskSnapshot::parent)
        .containsExactly(tuple("first", Optional.empty()), tuple("zweite ä", Optional.of("first")));
    disks.clean(ORIGIN);
    assertHolds(disks.open(ORIGIN), new byte[PART], part(4));
    assertHolds(disks.openSnapshot(ORIGIN, "first"), part(1), part(2));
    disks.delete(ORIGIN);
    disks.clean(CLONE);
    assertThat(disks.stat(CLONE).sharedBytes()).isZero();
    assertHolds(disks.open(CLONE), part(3), part(2));
  }

  private static void assertHolds(Disk disk, byte[] near, byte[] far) throws IOException {
    try (disk) {
      assertSameBytes(DiskTestUtil.read(disk, 1, PART), near);
      assertSameBytes(DiskTestUtil.read(disk, FAR, PART), far);
    }
  }

  private static byte[] part(int number) {
    byte[] bytes = new byte[PART];
    for (int i = 0; i < PART; i++) {
      bytes[i] = (byte) (number * (i % 251 + 1));
    }
    return bytes;
  }
}
