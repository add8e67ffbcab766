package dev.varve.namenode.quota;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StoreCost;
import dev.varve.namenode.snapshot.ListingIndexTask;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/**
 * The cost of a content summary follows what it counts, and not the length of the history. {@code
 * -Dhours=8760} plays a year.
 */
public class ContentSummaryCostTest {
  private static final int HOURS = Integer.getInteger("hours", 200);

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
    files = cluster.files();
  }

  @Test
  public void changesOfAttributesCostNothing() throws Exception {
    for (int i = 0; i < 4; i++) {
      cluster.write("/r/d/" + i, 1, 8);
    }
    for (int hour = 0; hour < HOURS; hour++) {
      cluster.snapshots().create("/r", "s" + hour);
      files.setTimes("/r/d", hour, -1);
      for (int i = 0; i < 4; i++) {
        files.setOwner("/r/d/" + i, "user" + hour, null);
      }
    }
    files.delete("/r/d/0", false);
    cluster.write("/r/d/0", 2, 8);
    cluster.snapshots().create("/r", "last");
    files.delete("/r/d/0", false);
    cluster.nameNode().periodicTasks().run(ListingIndexTask.TASK_NAME);

    costOf("/r", 5, 2, 6).assertAtMost("the live tree", 200, 70);
    costOf("/r/.snapshot/s1", 4, 0, 4).assertAtMost("a snapshot", 100, 25);
  }

  @Test
  public void deletedFilesAreCountedInBatches() throws Exception {
    int snapshots = 4;
    int each = 150;
    for (int hour = 0; hour < snapshots; hour++) {
      List<String> names = random.longs(each).mapToObj(name -> "/r/spool/" + name).toList();
      for (String name : names) {
        cluster.write(name, 1, 8);
      }
      cluster.snapshots().create("/r", "s" + hour);
      for (String name : names) {
        files.delete(name, false);
      }
    }
    cluster.snapshots().create("/r", "empty");
    cluster.nameNode().periodicTasks().run(ListingIndexTask.TASK_NAME);
    int all = snapshots * each;

    costOf("/r", all, all, all).assertAtMost("the live tree", 14L * all, all / 4);
    costOf("/r/.snapshot/empty", 0, 0, 0).assertAtMost("an empty snapshot", 30, 25);
  }

  @Test
  public void inodeWithManyNamesAndRootsIsCountedOnce() throws Exception {
    cluster.write("/r/a/d/f", 3, 8);
    cluster.mkdirs("/r/b");
    for (int round = 0; round < 6; round++) {
      cluster.snapshots().create("/r", "s" + round);
      cluster.snapshots().create(round % 2 == 0 ? "/r/a" : "/r/b", "s" + round);
      files.rename(round % 2 == 0 ? "/r/a/d" : "/r/b/d", round % 2 == 0 ? "/r/b/d" : "/r/a/d");
    }
    files.delete("/r/a/d", true);
    costOf("/r", 1, 1, 3);

    cluster.finishJobs(random);
    costOf("/r", 1, 1, 3);
    costOf("/r/b", 1, 1, 3);
    costOf("/r/a", 0, 0, 0);
  }

  private StoreCost costOf(String path, long fileCount, long snapshotFileCount, long length)
      throws Exception {
    StoreCost cost =
        StoreCost.of(
            clusters.store(),
            () ->
                assertThat(files.getContentSummary(path))
                    .extracting(
                        ContentSummary::getFileCount,
                        ContentSummary::getSnapshotFileCount,
                        ContentSummary::getLength)
                    .containsExactly(fileCount, snapshotFileCount, length));
    System.out.printf("du %s, %d files: %s%n", path, fileCount, cost);
    return cost;
  }
}
