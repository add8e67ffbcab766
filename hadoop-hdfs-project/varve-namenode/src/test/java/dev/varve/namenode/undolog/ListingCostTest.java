package dev.varve.namenode.undolog;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StoreCost;
import dev.varve.namenode.snapshot.ListingIndexTask;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/**
 * A listing costs a small multiple of its entries, however long the history. {@code -Dhours=8760}
 * plays a year of hourly snapshots, and prints the costs without the index too.
 */
public class ListingCostTest {
  private static final int SPOOL = 4;
  private static final List<String> DIRECTORIES =
      List.of("random", "ordered", "growing", "emptied", "hot", "quiet", "leaves", "nested/spool");

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private final Map<String, List<String>> spools = new HashMap<>();
  private SimulatedCluster cluster;
  private ClientProtocol files;
  private int serial;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_LIST_LIMIT, 100);
    cluster = clusters.stepped();
    files = cluster.files();
    for (String directory : DIRECTORIES) {
      cluster.mkdirs("/r/" + directory);
    }
  }

  @Test
  public void everySnapshotIsCheapToListAtTwoLengthsOfHistory() throws Exception {
    int hours = Integer.getInteger("hours", 200);
    for (int i = 0; i < 20; i++) {
      cluster.write("/r/hot/" + i, 0, 1);
    }
    for (int hour = 0; hour < hours; hour++) {
      playHour(hour);
      if (hour == hours / 10) {
        catchUp();
        assertCheap(0, hour, hour / 2);
      }
    }
    if (hours > 1_000) {
      report("without the index", hours - 1);
    }
    long written = clusters.store().rowsWritten();
    StoreCost indexing = StoreCost.of(clusters.store(), this::catchUp);
    written = clusters.store().rowsWritten() - written;
    long records = cluster.countRows(UndoLog.RECORDS);
    System.out.printf(
        "indexing %d records: %s, %d rows written, %d kept%n",
        records, indexing, written, cluster.countRows(ListingIndex.ROWS));
    assertThat(written).as("rows written for the index").isLessThan(3 * records);
    report("with the index", hours - 1);
    assertCheap(0, 1, hours / 3, hours / 2, hours - 2, hours - 1);

    // A schedule deletes the oldest snapshots, and their windows go with them.
    long rows = cluster.countRows(ListingIndex.ROWS);
    for (int hour = 0; hour < hours / 2; hour++) {
      files.deleteSnapshot("/r", "s" + hour);
      files.deleteSnapshot("/r/nested", "s" + hour);
    }
    cluster.finishJobs(random);
    assertThat(cluster.countRows(ListingIndex.ROWS)).isLessThan(rows * 2 / 3);
    assertCheap(hours / 2, hours - 1);

    playHour(hours);
    for (String directory : DIRECTORIES) {
      if (!directory.equals("leaves")) {
        assertCheap("/r/.snapshot/s" + hours + "/" + directory);
      }
    }
  }

  @Test
  public void directoryThatOutgrowsTheOnlySnapshotIsIndexed() throws Exception {
    cluster.write("/r/growing/z", 0, 1);
    cluster.snapshots().create("/r", "only");
    for (int i = 0; i < 400; i++) {
      cluster.write("/r/growing/" + i, 0, 1);
    }
    catchUp();

    assertCheap("/r/.snapshot/only/growing");
  }

  @Test
  public void indexingASnapshotCostsItsChangesAndNotTheIndexedDirectories() throws Exception {
    cluster.snapshots().create("/r", "first");
    cluster.snapshots().create("/r", "second");
    catchUp();
    StoreCost withNone = costOfIndexing("third");
    for (int i = 0; i < 400; i++) {
      cluster.mkdirs("/r/growing/%d/%d".formatted(i % 10, i));
      if (i == 9) {
        costOfIndexing("few");
      }
    }
    costOfIndexing("many");
    assertThat(cluster.countRows(ListingIndex.WINDOWS)).isGreaterThanOrEqualTo(10);
    cluster.write("/r/hot/file", 0, 1);

    costOfIndexing("one more")
        .assertAtMost("the indexer", 2 * withNone.rows(), 2 * withNone.roundTrips());
  }

  private StoreCost costOfIndexing(String snapshot) throws Exception {
    cluster.snapshots().create("/r", snapshot);
    return StoreCost.of(
        clusters.store(), () -> cluster.nameNode().periodicTasks().run(ListingIndexTask.TASK_NAME));
  }

  /** The first snapshot finds most directories empty. */
  private void playHour(int hour) throws IOException {
    cluster.clock().advance(Duration.ofHours(1));
    if (hour > 0) {
      refill("/r/random", () -> Long.toHexString(random.nextLong()));
      refill("/r/ordered", () -> "%08d".formatted(serial++));
      refill("/r/nested/spool", () -> Long.toHexString(random.nextLong()));
      cluster.write("/r/growing/" + Long.toHexString(random.nextLong()), 0, 1);
      cluster.write("/r/growing/" + Long.toHexString(random.nextLong()), 0, 1);
      files.setOwner("/r/hot/" + random.nextInt(20), "user" + hour, null);
      files.setOwner("/r/hot/" + random.nextInt(20), "user" + hour, null);
      String leaves = hour <= 2 ? "/r/leaves" : "/left";
      refill(leaves, () -> Long.toHexString(random.nextLong()));
    }
    for (int i = 0; i < 300; i++) {
      for (String directory : List.of("/r/emptied/", "/r/quiet/")) {
        if (hour == 1) {
          cluster.write(directory + i, 0, 1);
        } else if (hour == 2 && (i % 100 != 0 || directory.contains("emptied"))) {
          files.delete(directory + i, false);
        }
      }
    }
    cluster.snapshots().create("/r", "s" + hour);
    cluster.snapshots().create("/r/nested", "s" + hour);
    if (hour == 2) {
      files.rename("/r/leaves", "/left");
    }
  }

  private void refill(String directory, Supplier<String> names) throws IOException {
    for (String path : spools.getOrDefault(directory, List.of())) {
      files.delete(path, false);
    }
    List<String> paths = Stream.generate(() -> directory + "/" + names.get()).limit(SPOOL).toList();
    for (String path : paths) {
      cluster.write(path, 0, 1);
    }
    spools.put(directory, paths);
  }

  /**
   * Each run of the task does bounded work, and a hint waits for the run after its snapshot root
   * has caught up.
   */
  private void catchUp() throws IOException {
    for (int idle = 0; idle < 2; ) {
      long written = clusters.store().rowsWritten();
      cluster.nameNode().periodicTasks().run(ListingIndexTask.TASK_NAME);
      idle = clusters.store().rowsWritten() == written ? idle + 1 : 0;
    }
  }

  private void assertCheap(int... hours) throws Exception {
    for (int hour : hours) {
      for (String directory : DIRECTORIES) {
        if (hour <= 2 || !directory.equals("leaves")) {
          assertCheap("/r/.snapshot/s" + hour + "/" + directory);
        }
      }
      assertCheap("/r/nested/.snapshot/s" + hour + "/spool");
    }
    assertCheap("/r/random");
    assertCheap("/r/emptied");
  }

  private void assertCheap(String path) throws Exception {
    int entries = files.getFileInfo(path).getChildrenNum();
    int pages = entries / 100 + 1;
    cluster.replaceNameNode();
    files = cluster.files();
    costOf(path, entries).assertAtMost(path, 6L * entries + 90L * pages, 35L * pages);
  }

  private StoreCost costOf(String path, int entries) throws Exception {
    return StoreCost.of(clusters.store(), () -> assertThat(cluster.list(path)).hasSize(entries));
  }

  private void report(String title, int last) throws Exception {
    for (String directory : DIRECTORIES) {
      for (int hour : directory.equals("leaves") ? List.of(2) : List.of(0, 1, last / 2, last)) {
        String path = "/r/.snapshot/s" + hour + "/" + directory;
        int entries = files.getFileInfo(path).getChildrenNum();

        System.out.printf("%s: %s, %d entries: %s%n", title, path, entries, costOf(path, entries));
      }
    }
  }
}
