package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import org.apache.hadoop.fs.FileUtil;
import org.apache.hadoop.fs.Path;
import org.junit.Before;
import org.junit.Test;

public class CloneTest {
  private static final byte[] GOLDEN = randomBytes(1, MB);

  private final MemoryFileSystem fs = new MemoryFileSystem(0);
  private final Disks disks = new Disks(fs);
  private final Path origin = new Path("/vms/origin");
  private final Path clone = new Path("/vms/clone");

  @Before
  public void cloneADisk() throws IOException {
    disks.create(origin, MB, 8 * KB, 128 * KB);
    try (Disk disk = disks.open(origin)) {
      DiskTestUtil.write(disk, 0, GOLDEN);
      disk.snapshot("golden");
    }
    disks.cloneSnapshot(origin, "golden", clone);
  }

  @Test
  public void nothingIsCopiedAndTheLastDiskTakesAllWithIt() throws IOException {
    assertThat(disks.stat(clone).storedBytes()).isZero();
    assertThat(disks.stat(clone).sharedBytes())
        .isEqualTo(disks.stat(origin).sharedBytes())
        .isGreaterThan(MB);
    disks.delete(origin);
    assertGolden(clone);
    disks.delete(clone);
    assertThat(fs.listStatus(new Path("/vms"))).isEmpty();
  }

  @Test
  public void theLastUserGetsTheSegments() throws IOException {
    disks.deleteSnapshot(origin, "golden");
    try (Disk disk = disks.open(origin)) {
      disk.trim(0, MB);
      disk.clean();
    }
    disks.clean(clone);
    assertThat(disks.stat(clone).sharedBytes()).isZero();
    assertThat(fs.listStatus(new Path("/vms"))).hasSize(2);
    assertGolden(clone);
  }

  @Test
  public void disksCanMoveAloneOrTogether() throws IOException {
    fs.rename(new Path("/vms"), new Path("/moved"));
    assertGolden(new Path("/moved/clone"));
    fs.rename(new Path("/moved"), new Path("/vms"));
    fs.rename(clone, new Path("/elsewhere"));
    disks.delete(origin);
    assertGolden(new Path("/elsewhere"));
  }

  @Test
  public void deletingACopyOfACloneSparesTheClone() throws IOException {
    disks.delete(origin);
    Path copy = new Path("/vms/copy");
    FileUtil.copy(fs, clone, fs, copy, false, fs.getConf());
    disks.clean(copy);
    disks.delete(copy);
    assertGolden(clone);
  }

  @Test
  public void aLayerThatIsAwayIsNamedAndNotForgotten() throws IOException {
    Path layer = fs.globStatus(new Path("/vms/.disk-layer-*"))[0].getPath();
    fs.rename(layer, new Path("/away"));
    assertThatThrownBy(() -> disks.clean(clone)).hasMessageContaining(layer.getName());
    fs.rename(new Path("/away"), layer);
    assertGolden(clone);
  }

  private void assertGolden(Path path) throws IOException {
    try (Disk disk = disks.open(path)) {
      assertSameBytes(DiskTestUtil.read(disk), GOLDEN);
    }
  }
}
