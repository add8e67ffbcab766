package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.DiskTestUtil.read;
import static dev.varve.disk.DiskTestUtil.write;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.disk.format.StringListCodec;
import java.io.File;
import java.security.PrivilegedExceptionAction;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FileUtil;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TestName;

/**
 * The tests that need real leases, permissions and DataNodes. Subclasses run them on Apache HDFS
 * and on Varve.
 */
public abstract class HdfsContract {
  private static final byte[] FIRST = randomBytes(1, MB);
  private static final byte[] SECOND = randomBytes(2, MB);

  @Rule public final TestName test = new TestName();
  private FileSystem fs;
  private FileSystem otherFs;
  private Disks disks;
  private Disks other;
  private Path home;
  private Path path;

  protected abstract Configuration conf() throws Exception;

  @Before
  public void createDisk() throws Exception {
    fs = FileSystem.newInstance(conf());
    fs.getConf().setBoolean(DiskSettings.AUTO_CLEAN_KEY, false);
    otherFs = FileSystem.newInstance(conf());
    disks = new Disks(fs);
    other = new Disks(otherFs);
    home = new Path("/" + test.getMethodName());
    path = new Path(home, "disk");
    disks.create(path, MB, 8 * KB, 256 * KB);
  }

  @After
  public void closeClients() {
    IOUtils.closeStreams(fs, otherFs);
  }

  @Test
  public void aRandomHistoryMatchesByteArrays() throws Exception {
    Configuration conf = conf();
    new RandomHistory(
            DiskTestUtil.seed(getClass().getSimpleName()), () -> FileSystem.newInstance(conf))
        .run(150);
  }

  @Test
  public void aSecondWriterIsRefusedUntilTheFirstCloses() throws Exception {
    try (Disk disk = disks.open(path)) {
      disk.snapshot("empty");
      for (Disks second : List.of(disks, other)) {
        assertThatThrownBy(() -> second.open(path))
            .isInstanceOf(DiskBusyException.class)
            .hasMessageContaining("process " + ProcessHandle.current().pid());
        assertThatThrownBy(() -> second.rollback(path, "empty"))
            .isInstanceOf(DiskBusyException.class);
        assertThatThrownBy(() -> second.delete(path)).isInstanceOf(DiskBusyException.class);
      }
      write(disk, 0, FIRST);
    }
    try (Disk disk = other.open(path)) {
      assertSameBytes(read(disk), FIRST);
    }
  }

  @Test
  public void afterATakeoverTheFirstWriterChangesNothing() throws Exception {
    Disk first = disks.open(path);
    write(first, 0, FIRST);
    first.flush();
    try (Disk second = other.open(path, DiskOption.FORCE)) {
      assertThatThrownBy(
              () -> {
                write(first, 0, new byte[] {1});
                first.flush();
              })
          .hasMessageContaining("another writer");
      assertThatThrownBy(() -> first.snapshot("late")).hasMessageContaining("another writer");
      assertThatThrownBy(first::close).hasMessageContaining("another writer");
      assertThatThrownBy(() -> disks.open(path)).isInstanceOf(DiskBusyException.class);
      assertSameBytes(read(second), FIRST);
    }
    assertThat(disks.stat(path).snapshots()).isEmpty();
  }

  @Test
  public void anotherClientManagesADiskThatIsOpen() throws Exception {
    Path clone = new Path(home, "clone");
    try (Disk disk = disks.open(path)) {
      write(disk, 0, FIRST);
      other.snapshot(path, "unflushed");
      assertThatThrownBy(() -> other.snapshot(path, "unflushed"))
          .isInstanceOf(FileAlreadyExistsException.class);
      try (Disk frozen = other.openSnapshot(path, "unflushed")) {
        write(disk, 0, randomBytes(3, MB));
        write(disk, 0, SECOND);
        other.cloneSnapshot(path, "unflushed", clone);
        other.deleteSnapshot(path, "unflushed");
        assertThat(other.clean(path).deletedSegments()).isPositive();
        assertSameBytes(read(frozen), FIRST);
      }
      assertSameBytes(read(disk), SECOND);
    }
    fs.delete(path, true);
    try (Disk disk = other.open(clone)) {
      assertSameBytes(read(disk), FIRST);
    }
  }

  @Test
  public void theRequestOfASenderLongDeadNeverRuns() throws Exception {
    Path request = new Path(path, "requests/old.request");
    DiskTestUtil.writeFile(
        fs, request, StringListCodec.encodeMessage(List.of(WriterRequests.SNAPSHOT, "stale")));
    fs.setTimes(request, 1, -1);
    try (Disk disk = disks.open(path)) {
      other.snapshot(path, "fresh");
      assertThat(disk.stat().snapshots()).extracting(DiskSnapshot::name).containsExactly("fresh");
    }
    assertThat(fs.listStatus(request.getParent())).isEmpty();
  }

  @Test
  public void aSnapshotStreamsFromASegmentThatIsStillOpen() throws Exception {
    Path large = new Path(home, "large");
    disks.create(large, 8 * MB);
    byte[] bytes = randomBytes(3, 8 * MB);
    try (Disk disk = disks.open(large)) {
      write(disk, 0, bytes);
      disk.snapshot("full");
      try (Disk frozen = other.openSnapshot(large, "full")) {
        for (int at = 0; at < bytes.length; at += 128 * KB) {
          assertSameBytes(read(frozen, at, 128 * KB), Arrays.copyOfRange(bytes, at, at + 128 * KB));
          write(disk, at, randomBytes(at, KB));
        }
      }
    }
  }

  @Test
  public void aSnapshotOfTheDirectoryHoldsADiskThatWasOpen() throws Exception {
    ((DistributedFileSystem) fs).allowSnapshot(home);
    Path copy = home.suffix("-copy");
    try (Disk disk = disks.open(path)) {
      write(disk, 0, FIRST);
      disk.flush();
      write(disk, 0, Arrays.copyOf(FIRST, KB));
      disk.snapshot("first");
      Path frozen = new Path(fs.createSnapshot(home), path.getName());
      FileUtil.copy(fs, frozen, fs, copy, false, fs.getConf());
    }
    try (Disk disk = disks.open(copy)) {
      assertSameBytes(read(disk), FIRST);
    }
  }

  @Test
  public void mapReduceCountsWhatTheClientCounts() throws Exception {
    try (Disk disk = disks.open(path)) {
      write(disk, 0, FIRST);
      disk.snapshot("first");
      for (int offset = 0; offset < 2 * MB; offset += 12 * KB) {
        write(disk, offset % (MB - 8 * KB), randomBytes(offset, 8 * KB));
      }
    }
    otherFs.getConf().set("hadoop.tmp.dir", new File("target/mapreduce").getAbsolutePath());
    otherFs.getConf().set("mapreduce.jobtracker.staging.root.dir", "${hadoop.tmp.dir}/staging");
    otherFs.getConf().setInt("mapreduce.task.io.sort.mb", 1);
    List<SegmentUsage> usage = disks.usage(path);
    assertThat(usage).anyMatch(s -> s.keptBytes() > 0).anyMatch(s -> s.liveBytes() > s.keptBytes());
    assertThat(other.usage(path, DiskOption.MAPREDUCE)).isEqualTo(usage);

    disks.deleteSnapshot(path, "first");
    assertThat(other.clean(path, DiskOption.MAPREDUCE).deletedSegments()).isPositive();
    assertThat(disks.stat(path).storedBytes()).isLessThan(MB * 3 / 2);
    assertThat(fs.globStatus(new Path(path, "usage-*"))).isEmpty();
  }

  @Test
  public void aUserWhoMayOnlyReadGetsSnapshotsAndNothingElse() throws Exception {
    try (Disk disk = disks.open(path)) {
      write(disk, 0, FIRST);
      disk.snapshot("golden");
    }
    Configuration conf = conf();
    PrivilegedExceptionAction<FileSystem> connect = () -> FileSystem.newInstance(conf);
    try (FileSystem guest =
            UserGroupInformation.createUserForTesting("guest", new String[] {"guests"})
                .doAs(connect);
        Disk frozen = new Disks(guest).openSnapshot(path, "golden")) {
      assertSameBytes(read(frozen), FIRST);
      assertThatThrownBy(() -> new Disks(guest).open(path, DiskOption.FORCE))
          .isInstanceOf(AccessControlException.class);
    }
  }

  @Test
  public void sharedSegmentsAreAsPrivateAsTheDisk() throws Exception {
    try (Disk disk = disks.open(path)) {
      write(disk, 0, FIRST);
      disk.snapshot("golden");
    }
    fs.setOwner(path, "owner", "owners");
    fs.setPermission(path, new FsPermission("750"));
    disks.cloneSnapshot(path, "golden", new Path(home, "clone"));
    assertThat(fs.globStatus(new Path(home, ".disk-layer-*")))
        .extracting(
            layer -> layer.getOwner() + " " + layer.getGroup() + " " + layer.getPermission())
        .containsExactly("owner owners rwxr-x---");
  }
}
