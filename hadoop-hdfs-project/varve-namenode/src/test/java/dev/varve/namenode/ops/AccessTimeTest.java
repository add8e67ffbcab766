package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.spi.Session;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

public class AccessTimeTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void readSetsTheAccessTimeOncePerHourWithoutLoggingIt() throws IOException {
    Rig rig = rigs.stepped();
    rig.write("/a/f", 1, 8);
    long created = rig.clock().millis();
    rig.snapshots().create("/a", "s");

    assertThat(accessTimeAfterReading(rig, "/a/f", Duration.ofMinutes(59))).isEqualTo(created);
    assertThat(accessTimeAfterReading(rig, "/a/.snapshot/s/f", Duration.ofMinutes(2)))
        .isEqualTo(created);
    assertThat(accessTimeAfterReading(rig, "/a/f", Duration.ZERO)).isEqualTo(rig.clock().millis());
    rig.assertNoRowsIn(UndoLog.RECORDS);
  }

  @Test
  public void readSucceedsWhileTheStoreCannotBeWritten() throws Exception {
    Rig rig = withOldFile();
    rigs.store().setReadOnly(true);
    assertReadable(rig);

    rigs.store().setReadOnly(false);
    awaitAccessTime(rig);
  }

  @Test
  public void readSucceedsWhileEveryCommitConflictsOrLosesItsReply() throws Exception {
    Rig rig = withOldFile();
    rigs.store().failCommitsAtRandom(1);
    assertReadable(rig);

    rigs.store().failCommitsAtRandom(0);
    awaitAccessTime(rig);
  }

  @Test
  public void readDoesNotWaitOutALockOnItsFile() throws Exception {
    Rig rig = withOldFile();
    Lock lock = Lock.on(Tables.ENTRIES, Tables.entry(Tables.ROOT_ID, "f"), LockMode.SHARED);
    try (Session holder = rigs.store().begin()) {
      assertThat(holder.lock(List.of(lock))).doesNotContainNull();
      assertReadable(rig);
    }
    awaitAccessTime(rig);
  }

  private Rig withOldFile() throws IOException {
    Rig rig = rigs.stepped();
    rig.write("/f", 1, 8);
    rig.clock().advance(Duration.ofHours(2));
    return rig;
  }

  private static void assertReadable(Rig rig) throws IOException {
    assertThat(rig.files().getBlockLocations("/f", 0, 1).getLocatedBlocks()).hasSize(1);
  }

  private static void awaitAccessTime(Rig rig) throws Exception {
    Await.until(
        "a read has set the access time",
        () -> {
          assertReadable(rig);
          return rig.files().getFileInfo("/f").getAccessTime() == rig.clock().millis();
        });
  }

  private static long accessTimeAfterReading(Rig rig, String path, Duration pause)
      throws IOException {
    rig.clock().advance(pause);
    rig.files().getBlockLocations(path, 0, 1);
    return rig.files().getFileInfo("/a/f").getAccessTime();
  }
}
