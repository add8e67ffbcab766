package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.spi.Session;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

public class AccessTimeTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void readSetsTheAccessTimeOncePerHourWithoutLoggingIt() throws IOException {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/a/f", 1, 8);
    long created = cluster.clock().millis();
    cluster.snapshots().create("/a", "s");

    assertThat(accessTimeAfterReading(cluster, "/a/f", Duration.ofMinutes(59))).isEqualTo(created);
    assertThat(accessTimeAfterReading(cluster, "/a/.snapshot/s/f", Duration.ofMinutes(2)))
        .isEqualTo(created);
    assertThat(accessTimeAfterReading(cluster, "/a/f", Duration.ZERO))
        .isEqualTo(cluster.clock().millis());
    cluster.assertNoRowsIn(UndoLog.RECORDS);
  }

  @Test
  public void readSucceedsWhileTheStoreCannotBeWritten() throws Exception {
    SimulatedCluster cluster = withOldFile();
    clusters.store().setReadOnly(true);
    assertReadable(cluster);

    clusters.store().setReadOnly(false);
    awaitAccessTime(cluster);
  }

  @Test
  public void readSucceedsWhileEveryCommitConflictsOrLosesItsReply() throws Exception {
    SimulatedCluster cluster = withOldFile();
    clusters.store().failCommitsAtRandom(1);
    assertReadable(cluster);

    clusters.store().failCommitsAtRandom(0);
    awaitAccessTime(cluster);
  }

  @Test
  public void readDoesNotWaitOutALockOnItsFile() throws Exception {
    SimulatedCluster cluster = withOldFile();
    LockRequest lock =
        LockRequest.on(
            NamespaceTables.ENTRIES,
            NamespaceTables.entryKey(NamespaceTables.ROOT_INODE_ID, "f"),
            LockMode.SHARED);
    try (Session holder = clusters.store().begin()) {
      assertThat(holder.lock(List.of(lock))).doesNotContainNull();
      assertReadable(cluster);
    }
    awaitAccessTime(cluster);
  }

  private SimulatedCluster withOldFile() throws IOException {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/f", 1, 8);
    cluster.clock().advance(Duration.ofHours(2));
    return cluster;
  }

  private static void assertReadable(SimulatedCluster cluster) throws IOException {
    assertThat(cluster.files().getBlockLocations("/f", 0, 1).getLocatedBlocks()).hasSize(1);
  }

  private static void awaitAccessTime(SimulatedCluster cluster) throws Exception {
    Await.until(
        "a read has set the access time",
        () -> {
          assertReadable(cluster);
          return cluster.files().getFileInfo("/f").getAccessTime() == cluster.clock().millis();
        });
  }

  private static long accessTimeAfterReading(SimulatedCluster cluster, String path, Duration pause)
      throws IOException {
    cluster.clock().advance(pause);
    cluster.files().getBlockLocations(path, 0, 1);
    return cluster.files().getFileInfo("/a/f").getAccessTime();
  }
}
