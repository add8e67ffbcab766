package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.RequestChannel;
import dev.varve.disk.store.WriterLease;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.Path;
import org.junit.Before;
import org.junit.Test;

/** Races and crash points that are too narrow for a random history to hit. */
public class DiskLogTest {
  private static final byte[] BYTES = randomBytes(1, 64 * KB);

  private final MemoryFileSystem fs = new MemoryFileSystem(0);
  private final Disks disks = new Disks(fs);
  private final DiskSettings settings = DiskSettings.of(fs.getConf());
  private final Path path = new Path("/disk");

  @Before
  public void create() throws IOException {
    disks.create(path, MB);
  }

  @Test
  public void aWriteThatStopsHalfwayIsNeverCommitted() throws IOException {
    try (DiskLog diskLog = DiskLog.recover(takeOver(), settings)) {
      // Enough for the first page only.
      ByteBuffer tooShort = ByteBuffer.wrap(BYTES, 0, 4 * KB);
      assertThatThrownBy(() -> diskLog.writeOrTrim(1, 8 * KB - 1, tooShort))
          .isInstanceOf(IOException.class);
      assertThatThrownBy(diskLog::flush).isInstanceOf(IOException.class);
    }
    assertHolds(new byte[BYTES.length]);
  }

  @Test
  public void whatRecoveryKeptSurvivesAPowerCut() throws Exception {
    Path segment = new Path(path, "1.seg");
    try (DiskLog dead = DiskLog.recover(takeOver(), settings)) {
      // Lease recovery keeps a random prefix, which almost always includes the first of these
      // writes.
      for (int i = 0; i < 50; i++) {
        dead.writeOrTrim(0, BYTES.length, ByteBuffer.wrap(BYTES));
        dead.commit();
      }
      Await.until(
          "the records are sent",
          () -> fs.exists(segment) && fs.getFileStatus(segment).getLen() > 50L * BYTES.length);
      assertHolds(BYTES);
    }
    fs.cutPower();
    assertHolds(BYTES);
  }

  @Test
  public void garbageMadeDuringCleaningCountsTowardsTheNext() throws IOException {
    try (DiskLog diskLog = DiskLog.recover(takeOver(), settings)) {
      diskLog.writeOrTrim(0, BYTES.length, ByteBuffer.wrap(BYTES));
      diskLog.writeOrTrim(0, BYTES.length, ByteBuffer.wrap(BYTES));
      diskLog.startCleaning();
      diskLog.relocatePage(0, diskLog.pageMap.lookUp(0, 1)[0], ByteBuffer.wrap(BYTES, 0, 4 * KB));
      diskLog.writeOrTrim(8 * KB, 8 * KB, null);
      diskLog.checkpoint();
      assertThat(diskLog.garbageBytes()).isEqualTo(8 * KB);
    }
  }

  @Test
  public void aDiskThatWasReplacedBeforeItsLeaseWasTakenIsLeftAlone() throws IOException {
    DiskDirectory old = DiskDirectory.open(fs, path);
    disks.delete(path);
    disks.create(path, MB);
    assertThatThrownBy(() -> WriterLease.tryAcquire(old, false)).hasMessageContaining("replaced");
  }

  @Test
  public void aRequestThatAClosingWriterTookIsSentAgain() throws Exception {
    WriterLease lease = takeOver();
    WritableDisk closing = WritableDisk.open(lease, settings);
    FutureTask<Void> sender =
        new FutureTask<>(
            () -> {
              disks.snapshot(path, "wanted");
              return null;
            });
    new Thread(sender).start();
    List<RequestChannel.ClaimedRequest> claimed = new ArrayList<>();
    Await.until("the request has come", () -> claimed.addAll(RequestChannel.claim(lease, 1)));
    closing.callTracker.close();
    List<String> reply = WriterRequests.handle(closing, claimed.get(0));
    fs.delete(new Path(path, "lock"), false);
    claimed.get(0).reply(reply);
    sender.get();
    assertThat(disks.stat(path).base()).contains("wanted");
  }

  private WriterLease takeOver() throws IOException {
    return WriterLease.tryAcquire(DiskDirectory.open(fs, path), true).orElseThrow();
  }

  private void assertHolds(byte[] expected) throws IOException {
    try (Disk disk = disks.open(path, DiskOption.FORCE)) {
      assertSameBytes(DiskTestUtil.read(disk, 0, expected.length), expected);
    }
  }
}
