package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import org.junit.Rule;
import org.junit.Test;

/** Snapshots and rollbacks find their own open files, and pay nothing for others. */
public class OpenFileIndexTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Test
  public void openFilesElsewhereCostASnapshotAndARollbackNothing() throws Exception {
    cluster = clusters.stepped();
    cluster.mkdirs("/top/quiet");
    costOfSnapshotAndRollback("warm");
    List<Long> alone = costOfSnapshotAndRollback("alone");
    for (int i = 0; i < 200; i++) {
      cluster.create("/top/busy/" + i, "writer", 10);
    }

    assertThat(costOfSnapshotAndRollback("beside")).isEqualTo(alone);
  }

  @Test
  public void openFilesAreFoundWhereverTheyMove() throws Exception {
    cluster = clusters.stepped();
    String deep = "/d".repeat(120);
    cluster.mkdirs("/r", deep);
    openWithFlushedBytes(
        "/a/b/in-directory", "/a/alone", "/in-root", deep + "/x/deep", deep + "/stays");
    cluster.files().rename("/a/b", "/r");
    cluster.files().rename("/a/alone", "/r");
    cluster.files().rename("/in-root", "/r/b");
    cluster.files().rename(deep + "/x", "/r");
    cluster.verify(random);

    cluster.snapshots().create("/r", "s");
    cluster.snapshots().create(deep, "s");

    assertCaptured("/r/.snapshot/s", "b/in-directory", "alone", "b/in-root", "x/deep");
    assertCaptured(deep + "/.snapshot/s", "stays");
    cluster.files().delete("/r/b", true);
    cluster.files().rename("/r/alone", "/");
    assertThat(cluster.countRows(OpenFileIndex.TABLE)).isEqualTo(2);
    cluster.verify(random);
  }

  @Test
  public void directoryMovesWithMoreOpenFilesThanATransactionCanFollow() throws Exception {
    cluster = clusters.stepped();
    cluster.mkdirs("/r", "/third");
    for (int i = 0; i < 1_100; i++) {
      cluster.create("/a/many/" + i, "writer", 10);
    }
    openWithFlushedBytes("/a/many/last");

    cluster.files().rename("/a/many", "/r");
    cluster.snapshots().create("/r", "before the job");
    cluster.stepEveryJob();
    cluster.files().rename("/r/many", "/third");
    cluster.snapshots().create("/third", "during the job");
    cluster.verify(random);

    assertCaptured("/r/.snapshot/before the job", "many/last");
    assertCaptured("/third/.snapshot/during the job", "many/last");
    cluster.files().delete("/third/many", true);
    cluster.verify(random);
    cluster.assertNoRowsIn(OpenFileIndex.TABLE);
  }

  @Test
  public void upgradeIndexesTheFilesThatAreOpen() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    cluster = clusters.steppedInOldestFormat();
    cluster.mkdirs("/r");
    openWithFlushedBytes("/a/1", "/a/2", "/b/3", "/b/4", "/r/5");
    cluster.assertNoRowsIn(OpenFileIndex.TABLE);

    cluster.files().finalizeUpgrade();
    cluster.stepEveryJob();
    cluster.files().rename("/a", "/r");
    cluster.files().rename("/b", "/r");
    cluster.snapshots().create("/r", "s");
    cluster.verify(random);

    assertCaptured("/r/.snapshot/s", "a/1", "a/2", "b/3", "b/4", "5");
    assertThat(cluster.countRows(OpenFileIndex.TABLE)).isEqualTo(5);
  }

  @Test
  public void verifyNoticesAWrongIndex() throws Exception {
    cluster = clusters.stepped();
    long id = cluster.create("/a/f", "writer", 10);
    long directory = cluster.files().getFileInfo("/a").getFileId();
    cluster
        .runner()
        .update(
            tx -> {
              tx.delete(OpenFileIndex.TABLE, Key.of(directory).add(id));
              tx.put(
                  OpenFileIndex.TABLE, Key.of(directory + 7).add(id), Empty.getDefaultInstance());
            });

    assertThat(cluster.runVerification(random).problems())
        .containsExactly(
            "File %d is missing from the index of open files".formatted(id),
            "The index of open files has inode %d where no such file is open".formatted(id));
  }

  /** Round trips and rows. */
  private List<Long> costOfSnapshotAndRollback(String name) throws Exception {
    long trips = clusters.store().roundTrips();
    long rows = clusters.store().rowsRead();
    cluster.snapshots().create("/top/quiet", name);
    cluster.snapshots().startRollback("/top/quiet", name, false, false);
    cluster.finishJobs(new Random(0));
    cluster.snapshots().delete("/top/quiet", List.of(name));
    cluster.finishJobs(new Random(0));
    return List.of(clusters.store().roundTrips() - trips, clusters.store().rowsRead() - rows);
  }

  private void openWithFlushedBytes(String... paths) throws IOException {
    for (String path : paths) {
      long id = cluster.create(path, "writer", 10);
      cluster
          .dataNodes()
          .flush(cluster.files().addBlock(path, "writer", null, null, id, null, null), 3);
    }
  }

  private void assertCaptured(String snapshot, String... files) throws IOException {
    for (String file : files) {
      assertThat(cluster.files().getFileInfo(snapshot + "/" + file).getLen()).as(file).isEqualTo(3);
    }
  }
}
