package dev.varve.namenode.http.fsck;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StoreCost;
import dev.varve.namenode.files.CorruptFileFinder;
import java.io.IOException;
import java.io.StringWriter;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** What fsck finds with and without the index of block references, and at what cost. */
public class BlockFileFinderTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final StringWriter text = new StringWriter();
  private SimulatedCluster cluster;

  @Test
  public void theIndexFindsWhatTheWalkFinds() throws Exception {
    cluster = clusters.steppedInOldestFormat();
    long live = writeLost("/a/live");
    long moved = writeLost("/a/d/moved");
    long deleted = writeLost("/a/deleted");
    cluster.snapshots().create("/a", "s1");
    cluster.snapshots().create("/a", "s2");
    cluster.files().rename("/a/d", "/out");
    cluster.files().delete("/a/deleted", false);
    long open = cluster.create("/a/open", "client", 8);
    long written =
        cluster
            .files()
            .addBlock("/a/open", "client", null, null, open, null, null)
            .getBlock()
            .getBlockId();
    cluster.settleBlocks();

    for (int round = 0; round < 2; round++) {
      assertThat(listLost("/a", false)).containsExactly(line(live, "/a/live"));
      assertThat(listLost("/a/.snapshot/s1/d", false))
          .containsExactly(line(moved, "/a/.snapshot/s1/d/moved"));
      assertThat(listLost("/a", true))
          .containsExactlyInAnyOrder(
              line(live, "/a/live"),
              line(live, "/a/.snapshot/s1/live"),
              line(live, "/a/.snapshot/s2/live"),
              line(moved, "/a/.snapshot/s1/d/moved"),
              line(moved, "/a/.snapshot/s2/d/moved"),
              line(deleted, "/a/.snapshot/s1/deleted"),
              line(deleted, "/a/.snapshot/s2/deleted"));
      assertThat(fileOf(live, "/")).isEqualTo("/a/live");
      assertThat(fileOf(written, "/")).isEqualTo("/a/open");
      assertThat(fileOf(moved, "/a")).matches("/a/.snapshot/s[12]/d/moved");
      assertThat(fileOf(deleted, "/")).matches("/a/.snapshot/s[12]/deleted");
      assertThat(fileOf(live, "/out")).isEqualTo("no file under /out");

      cluster.files().finalizeUpgrade();
      cluster.finishJobs(SimulatedClusterRule.seededRandom());
    }
  }

  @Test
  public void lookupsCostTheSameAmongTenTimesTheFiles() throws Exception {
    cluster = clusters.stepped();
    long block = writeLost("/z/lost");
    List<StoreCost> costs = new ArrayList<>();
    for (int size : List.of(5, 50)) {
      writeFiles("/d" + size, size);
      costs.add(
          StoreCost.of(
              clusters.store(),
              () -> {
                assertThat(fileOf(block, "/")).isEqualTo("/z/lost");
                assertThat(listLost("/", true)).containsExactly(line(block, "/z/lost"));
              }));
    }
    assertThat(costs.get(1)).isEqualTo(costs.get(0));
  }

  @Test
  public void aWalkLooksUpTheReplicasOfADirectorysFilesTogether() throws Exception {
    cluster = clusters.stepped();
    List<Long> trips = new ArrayList<>();
    for (int size : List.of(5, 50)) {
      writeFiles("/d" + size, size);
      ReplicaLookup lookup = new ReplicaLookup(cluster.blockService().inspector());
      List<FsckBlock> seen = new ArrayList<>();
      FsckWalker walker =
          new FsckWalker(
              cluster.files(),
              lookup,
              new FsckOutput(text),
              false,
              (path, entry) -> {
                seen.addAll(lookup.replicasOf(entry).values());
                return true;
              });
      trips.add(StoreCost.of(clusters.store(), () -> walker.walk("/d" + size)).roundTrips());
      assertThat(seen).hasSize(size).doesNotHaveDuplicates();
    }
    assertThat(trips.get(1)).isEqualTo(trips.get(0));
  }

  private void writeFiles(String directory, int count) throws IOException {
    for (int i = 0; i < count; i++) {
      cluster.write(directory + "/f" + i, 1, 1);
    }
    cluster.settleBlocks();
  }

  private long writeLost(String path) throws IOException {
    cluster.write(path, 1, 1);
    LocatedBlock block = cluster.files().getBlockLocations(path, 0, 1).get(0);
    cluster.files().reportBadBlocks(new LocatedBlock[] {block});
    return block.getBlock().getBlockId();
  }

  private List<String> listLost(String top, boolean withSnapshots) throws IOException {
    long count = finder().listLostBlocks(top, withSnapshots);
    List<String> lines = text.toString().lines().filter(line -> !line.isEmpty()).toList();
    assertThat(lines).hasSize((int) count);
    return lines;
  }

  private String fileOf(long block, String top) throws IOException {
    finder().describe(List.of("blk_" + block), top);
    String label = "Block belongs to: ";
    return text.toString()
        .lines()
        .filter(line -> line.startsWith(label))
        .findFirst()
        .orElseThrow()
        .substring(label.length());
  }

  private BlockFileFinder finder() throws IOException {
    text.getBuffer().setLength(0);
    return new BlockFileFinder(
        cluster.files(),
        new CorruptFileFinder(cluster.namespaceRunner(), cluster.blockService().blockManager()),
        new ReplicaLookup(cluster.blockService().inspector()),
        new FsckOutput(text));
  }

  private static String line(long block, String path) {
    return "blk_" + block + "\t" + path;
  }
}
