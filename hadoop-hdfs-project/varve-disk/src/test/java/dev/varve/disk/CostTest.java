package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.junit.Before;
import org.junit.Test;

/** Checks that the bytes which operations read and write do not grow with the size of the disk. */
public class CostTest {
  private static final int SIZE = 32 * MB;

  /** What one leaf of the index covers; a leaf has 3 KB. */
  private static final int LEAF_SPAN = 128 * KB;

  private final MemoryFileSystem fs = new MemoryFileSystem(0);
  private final Path path = new Path("/disk");

  @Before
  public void fill() throws IOException {
    fs.getConf().set(DiskSettings.INDEX_CACHE_KEY, "64k");
    new Disks(fs).create(path, SIZE, KB, MB);
    try (Disk disk = new Disks(fs).open(path)) {
      DiskTestUtil.write(disk, 0, randomBytes(1, SIZE));
    }
  }

  @Test
  public void recoveryReadsOnlyTheTail() throws IOException {
    Disk dead = new Disks(fs).open(path);
    DiskTestUtil.write(dead, 0, randomBytes(2, 10 * KB));
    dead.flush();
    long before = fs.bytesRead();
    new Disks(fs).open(path, DiskOption.FORCE).close();
    assertThat(fs.bytesRead() - before).isLessThan(30 * KB);
    IOUtils.closeStream(dead);
  }

  @Test
  public void aSnapshotOfWhatHasNotChangedTouchesNoSegment() throws IOException {
    Disks disks = new Disks(fs);
    long stored = disks.stat(path).storedBytes();
    long before = fs.bytesRead();
    disks.snapshot(path, "free");
    assertThat(fs.bytesRead() - before).isLessThan(KB);
    assertThat(disks.stat(path).storedBytes()).isEqualTo(stored);
  }

  @Test
  public void theIndexIsCachedWithinItsLimit() throws IOException {
    assertThat(bytesReadByASecondPassOverTheIndex())
        .isGreaterThan(SIZE / LEAF_SPAN * 3 * KB - 64 * KB);
    fs.getConf().unset(DiskSettings.INDEX_CACHE_KEY);
    assertThat(bytesReadByASecondPassOverTheIndex()).isZero();
  }

  private long bytesReadByASecondPassOverTheIndex() throws IOException {
    try (Disk disk = new Disks(fs).open(path)) {
      disk.extentAt(0, SIZE);
      long before = fs.bytesRead();
      disk.extentAt(0, SIZE);
      return fs.bytesRead() - before;
    }
  }
}
