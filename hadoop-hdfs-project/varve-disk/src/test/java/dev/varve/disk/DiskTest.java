package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.DiskTestUtil.read;
import static dev.varve.disk.DiskTestUtil.write;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.junit.Test;

public class DiskTest {
  private static final long TB = 1L << 40;

  private final MemoryFileSystem fs = new MemoryFileSystem(0);
  private final Disks disks = new Disks(fs);
  private final Path path = new Path("/vms/disk");

  @Test
  public void aHugeDiskCostsWhatIsWrittenToIt() throws IOException {
    disks.create(path, 64 * TB);
    byte[] bytes = randomBytes(1, 4 * KB);
    try (Disk disk = disks.open(path)) {
      write(disk, 64 * TB - bytes.length, bytes);
      assertThat(disk.extentAt(0, disk.size())).isEqualTo(new Extent(64 * TB - bytes.length, true));
    }
    try (Disk disk = disks.open(path)) {
      assertSameBytes(read(disk, 64 * TB - bytes.length, bytes.length), bytes);
      assertThat(disk.extentAt(64 * TB - 100, 100)).isEqualTo(new Extent(100, false));
      assertThat(disk.extentAt(TB, TB)).isEqualTo(new Extent(TB, true));
      DiskStatus status = disk.stat();
      assertThat(status.allocatedBytes()).isEqualTo(bytes.length);
      assertThat(status.storedBytes()).isLessThan(6 * KB);
      assertThat(status.blockSize()).isEqualTo(8 * KB);
      assertThat(status.segmentSize()).isEqualTo(64 * MB);
    }
  }

  @Test
  public void theLargestBlocksAndWritesBeyondEveryBufferWork() throws IOException {
    byte[] bytes = randomBytes(1, 40 * MB + 3);
    for (int blockSize : List.of(KB, MB)) {
      Path each = path.suffix("" + blockSize);
      disks.create(each, bytes.length + 1, blockSize, 4 * MB);
      try (Disk disk = disks.open(each)) {
        write(disk, 1, bytes);
        assertSameBytes(read(disk, 1, bytes.length), bytes);
      }
    }
  }

  @Test
  public void sequentialReadersOfEverySizeAndSlightlyOutOfOrderGetTheRightBytes()
      throws IOException {
    byte[] bytes = randomBytes(1, 24 * MB);
    disks.create(path, bytes.length, 8 * KB, 16 * MB);
    try (Disk disk = disks.open(path)) {
      write(disk, 0, bytes);
    }
    try (Disk disk = disks.open(path)) {
      for (int length : List.of(4 * KB, 100_000, MB, 2 * MB)) {
        for (int part = 0; part < bytes.length / length / 4 * 4; part++) {
          int at = (part < 8 ? part : part ^ 3) * length;
          assertSameBytes(read(disk, at, length), Arrays.copyOfRange(bytes, at, at + length));
        }
      }
    }
  }

  @Test
  public void badRangesAndClosedDisksAreRefused() throws IOException {
    disks.create(path, 1000);
    Disk disk = disks.open(path);
    for (long offset : List.of(-1L, 999L, Long.MAX_VALUE)) {
      assertThatThrownBy(() -> write(disk, offset, new byte[] {1, 2}))
          .isInstanceOf(IndexOutOfBoundsException.class);
      assertThatThrownBy(() -> read(disk, offset, 2)).isInstanceOf(IndexOutOfBoundsException.class);
      assertThatThrownBy(() -> disk.trim(2, offset)).isInstanceOf(IndexOutOfBoundsException.class);
    }
    assertSameBytes(read(disk), new byte[1000]);
    disk.close();
    disk.close();
    assertThatThrownBy(() -> read(disk)).hasMessageContaining("is closed");
    assertThatThrownBy(disk::clean).hasMessageContaining("is closed");
  }

  @Test
  public void createHarmsNothingThatExists() throws IOException {
    disks.create(path, MB);
    for (Path taken : List.of(path, path.getParent(), new Path(path, "superblock"))) {
      assertThatThrownBy(() -> disks.create(taken, MB))
          .isInstanceOf(FileAlreadyExistsException.class);
    }
    assertThatThrownBy(() -> disks.create(new Path(path, "inner"), MB))
        .hasMessageContaining("inside the disk");
    assertThatThrownBy(() -> disks.delete(path.getParent(), DiskOption.FORCE))
        .hasMessageContaining("not a disk");
    Disks local = new Disks(FileSystem.getLocal(new Configuration()));
    assertThatThrownBy(() -> local.create(new Path("target/local-disk"), MB))
        .hasMessageContaining("leases");
  }

  @Test
  public void snapshotsFormATree() throws IOException {
    disks.create(path, MB);
    disks.snapshot(path, "root");
    disks.snapshot(path, "middle");
    disks.snapshot(path, "left");
    disks.rollback(path, "middle");
    disks.snapshot(path, "rechts ä");
    assertThat(parents()).containsExactly("root<", "middle<root", "left<middle", "rechts ä<middle");
    disks.rollback(path, "middle");
    disks.deleteSnapshot(path, "middle");
    assertThat(parents()).containsExactly("root<", "left<root", "rechts ä<root");
    assertThat(disks.stat(path).base()).contains("root");

    assertThatThrownBy(() -> disks.rollback(path, "middle"))
        .isInstanceOf(FileNotFoundException.class);
    for (String name : List.of("", "-x", "a\nb", "x".repeat(129))) {
      assertThatThrownBy(() -> disks.snapshot(path, name))
          .isInstanceOf(IllegalArgumentException.class);
    }
    try (Disk frozen = disks.openSnapshot(path, "left")) {
      assertThatThrownBy(() -> frozen.trim(0, 1)).hasMessageContaining("read-only");
      assertThatThrownBy(() -> disks.delete(path)).isInstanceOf(DiskBusyException.class);
    }
  }

  @Test
  public void aMisspeltSnapshotFencesNobody() throws IOException {
    disks.create(path, MB);
    try (Disk disk = disks.open(path)) {
      assertThatThrownBy(() -> disks.rollback(path, "typo", DiskOption.FORCE))
          .isInstanceOf(FileNotFoundException.class);
      write(disk, 0, randomBytes(1, KB));
      disk.flush();
    }
  }

  @Test
  public void badSettingsAreNamed() {
    for (String key : List.of(DiskSettings.INDEX_CACHE_KEY, DiskSettings.AUTO_CLEAN_KEY)) {
      for (String value : List.of("", "1", "-1g", "lots")) {
        Configuration conf = new Configuration(false);
        conf.set(key, value);
        assertThatThrownBy(() -> DiskSettings.of(conf)).hasMessageContaining(key);
      }
    }
  }

  private List<String> parents() throws IOException {
    return disks.stat(path).snapshots().stream()
        .map(s -> s.name() + "<" + s.parent().orElse(""))
        .toList();
  }
}
