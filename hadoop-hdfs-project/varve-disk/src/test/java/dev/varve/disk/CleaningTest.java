package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.DiskTestUtil.read;
import static dev.varve.disk.DiskTestUtil.write;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Await;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.fs.Path;
import org.junit.Test;

public class CleaningTest {
  private static final int SIZE = 4 * MB;
  private static final int PAGE = 4 * KB;

  private final long seed = DiskTestUtil.seed("CleaningTest");
  private final MemoryFileSystem fs = new MemoryFileSystem(seed);
  private final Path path = new Path("/disk");

  @Test
  public void tenRandomOverwritesShrinkToLittleMoreThanTheLiveData() throws IOException {
    try (Disk disk = open(false)) {
      byte[] expected = writeRandomPages(disk, 0, SIZE, 10 * SIZE / PAGE);
      assertThat(disk.stat().storedBytes()).isGreaterThan(10L * SIZE);
      assertThat(disk.clean().copiedBytes()).isPositive();
      assertThat(disk.stat().storedBytes()).isLessThan(SIZE * 4 / 3);
      assertSameBytes(read(disk), expected);
    }
  }

  @Test
  public void anOpenDiskCleansItself() throws Exception {
    try (Disk disk = open(true)) {
      byte[] bytes = randomBytes(seed, SIZE);
      for (int pass = 0; pass < 3; pass++) {
        write(disk, 0, bytes);
      }
      Await.until("the disk has shrunk", () -> disk.stat().storedBytes() < 5 * SIZE / 2);
      assertSameBytes(read(disk), bytes);
    }
  }

  @Test
  public void threadsSeeTheirOwnWritesWhileSnapshotsAndCleaningRun() throws Exception {
    int part = SIZE / 4;
    ExecutorService threads = Executors.newCachedThreadPool();
    List<Future<byte[]>> writers = new ArrayList<>();
    try (Disk disk = open(true)) {
      for (int start = 0; start < SIZE; start += part) {
        int from = start;
        writers.add(threads.submit(() -> writeRandomPages(disk, from, part, 8000)));
      }
      while (!writers.stream().allMatch(Future::isDone)) {
        disk.clean();
        disk.snapshot("busy");
        try (Disk frozen = new Disks(fs).openSnapshot(path, "busy")) {
          byte[] before = read(frozen);
          ((WritableDisk) disk).deleteSnapshot("busy");
          disk.clean();
          assertSameBytes(read(frozen), before);
        }
      }
    } finally {
      threads.shutdown();
    }
    try (Disk disk = new Disks(fs).open(path)) {
      for (int i = 0; i < writers.size(); i++) {
        assertSameBytes(read(disk, (long) i * part, part), writers.get(i).get());
      }
    }
  }

  @Test
  public void cleaningPausesWhileTheDiskHasOtherCalls() throws IOException {
    CallTracker callTracker = new CallTracker(path);
    Stopwatch total = Stopwatch.createStarted();
    CleanerThrottler throttler = new CleanerThrottler(callTracker);
    long steps = 0;
    for (; total.elapsed().toMillis() < 200; steps++) {
      callTracker.enter().close();
      Uninterruptibles.sleepUninterruptibly(CleanerThrottler.SLICE);
      throttler.throttle();
    }
    assertThat(total.elapsed())
        .isGreaterThanOrEqualTo(CleanerThrottler.SLICE.multipliedBy(4 * steps));
  }

  @Test
  public void aDeadReaderKeepsNothingAlive() throws IOException {
    try (Disk disk = open(false)) {
      write(disk, 0, randomBytes(seed, MB));
      disk.snapshot("old");
      new Disks(fs).openSnapshot(path, "old");
      ((WritableDisk) disk).deleteSnapshot("old");
      disk.trim(0, SIZE);
      assertThat(disk.clean().deletedBytes()).isLessThan(KB);
      fs.recoverLease(fs.listStatus(new Path(path, "readers"))[0].getPath());
      assertThat(disk.clean().deletedBytes()).isGreaterThan(MB);
    }
  }

  private Disk open(boolean cleanAutomatically) throws IOException {
    fs.getConf().setBoolean(DiskSettings.AUTO_CLEAN_KEY, cleanAutomatically);
    new Disks(fs).create(path, SIZE, 8 * KB, 256 * KB);
    return new Disks(fs).open(path);
  }

  /** Writes and checks random pages of a range, and returns what the range must hold. */
  private byte[] writeRandomPages(Disk disk, int start, int length, int writes) throws IOException {
    Random random = new Random(seed + start);
    byte[] pool = randomBytes(seed, MB);
    byte[] expected = new byte[length];
    for (int i = 0; i < writes; i++) {
      int at = random.nextInt(length / PAGE) * PAGE;
      assertSameBytes(read(disk, start + at, PAGE), Arrays.copyOfRange(expected, at, at + PAGE));
      System.arraycopy(pool, random.nextInt(MB - PAGE), expected, at, PAGE);
      disk.write(start + at, ByteBuffer.wrap(expected, at, PAGE));
    }
    return expected;
  }
}
