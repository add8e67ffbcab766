package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StoreCost;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.files.BlockPathFinder.Scope;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.undolog.ExtentReferences;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.assertj.core.api.SoftAssertionsProvider.ThrowingRunnable;
import org.junit.Rule;
import org.junit.Test;

/** The way from a block to its files: what it costs, and how an upgrade builds it. */
public class BlockReferenceIndexTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Test
  public void anOrdinaryBlockNeedsNoFurtherRow() throws Exception {
    cluster = clusters.stepped();
    cluster.write("/a/f", 3, 1);
    cluster.write("/a/g", 2, 1);
    cluster.snapshots().create("/a", "s");
    cluster.files().setReplication("/a/f", (short) 2);
    cluster.files().concat("/a/f", new String[] {"/a/g"});

    cluster.assertNoRowsIn(BlockReferenceIndex.OVERFLOW);
    BlockPaths.assertLookupIsExact(cluster);
  }

  @Test
  public void clonesOverflowTheBlocksRowAndLeaveNothingBehind() throws Exception {
    cluster = clusters.stepped();
    cluster.write("/a/f", 1, 1);
    cluster.snapshots().create("/a", "s");
    clone("/a", 0, 5);
    int size = rowOf(blockOf("/a/f", 0)).getSerializedSize();
    clone("/a", 5, 50);

    assertThat(rowOf(blockOf("/a/f", 0)).getSerializedSize()).isEqualTo(size);
    BlockPaths.assertLookupIsExact(cluster);

    cluster.files().delete("/clones", true);
    cluster.verify(random);
    cluster.assertNoRowsIn(BlockReferenceIndex.OVERFLOW);
    BlockPaths.assertLookupIsExact(cluster);
  }

  @Test
  public void overflowIsReadInPagesAndOnlyWhileItIsWanted() throws Exception {
    cluster = clusters.stepped();
    cluster.write("/f", 1, 1);
    long block = blockOf("/f", 0);
    cluster
        .runner()
        .update(
            tx -> {
              for (int file = 1; file <= 1_000; file++) {
                cluster
                    .blockService()
                    .blockManager()
                    .addReference(
                        tx,
                        new BlockReference(block, ExtentId.newBuilder().setFile(file).build()),
                        1);
              }
            });

    List<BlockReference> all = new ArrayList<>();
    BlockPaths.index(cluster).forEach(List.of(block), id -> true, all::addAll);
    assertThat(all).hasSize(1_001).doesNotHaveDuplicates();

    List<BlockReference> some = new ArrayList<>();
    cost(() ->
            BlockPaths.index(cluster)
                .forEach(List.of(block), id -> some.size() < 100, some::addAll))
        .assertAtMost("the first 100", 201, 2);
    assertThat(find(block, Scope.LIVE)).as("without the stale entries").containsExactly("/f");
  }

  @Test
  public void aLookupCostsTheSameInAFileAndAFileSystemTenTimesAsLarge() throws Exception {
    cluster = clusters.stepped();
    List<StoreCost> costs = new ArrayList<>();
    for (int size : List.of(10, 100)) {
      String root = "/root" + size;
      cluster.write(root + "/d/f", size, 1);
      long block = blockOf(root + "/d/f", size - 1);
      StoreCost live =
          cost(() -> assertThat(find(block, Scope.LIVE)).containsExactly(root + "/d/f"));
      cluster.snapshots().create(root, "s");
      cluster.files().delete(root + "/d", true);
      cluster.finishJobs(random);
      StoreCost saved =
          cost(
              () ->
                  assertThat(find(block, Scope.SAVED)).containsExactly(root + "/.snapshot/s/d/f"));
      costs.addAll(List.of(live, saved));
    }
    System.out.println(costs);
    assertThat(costs.subList(2, 4)).isEqualTo(costs.subList(0, 2));
  }

  @Test
  public void aPageIsLookedUpInBatchesHoweverManyBlocksAreMissing() throws Exception {
    cluster = clusters.stepped();
    for (int i = 0; i < 100; i++) {
      cluster.write("/lost/d" + i % 10 + "/f" + i, 1, 1);
      lose("/lost/d" + i % 10 + "/f" + i);
    }
    cluster.settleBlocks();
    StoreCost few = costOfFirstPage("/", 100);

    cluster.write("/more", 900, 1);
    lose("/more");
    cluster.settleBlocks();
    assertThat(costOfFirstPage("/", 100)).isEqualTo(few);
    few.assertAtMost("a page of live files", 600, 20);

    cluster.snapshots().create("/lost", "s");
    for (int i = 0; i < 10; i++) {
      cluster.files().delete("/lost/d" + i, true);
    }
    cluster.finishJobs(random);
    costOfFirstPage("/", 100).assertAtMost("a page of files in a snapshot", 900, 30);
  }

  @Test
  public void aSmallDirectoryCostsTheSameHoweverManyBlocksAreMissingElsewhere() throws Exception {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_CORRUPT_FILE_BLOCKS_RETURNED_KEY, 40);
    cluster = clusters.stepped();
    List<StoreCost> costs = new ArrayList<>();
    for (int size : List.of(50, 500)) {
      String small = "/small" + size;
      cluster.write("/elsewhere" + size, size, 1);
      lose("/elsewhere" + size);
      for (String name : List.of("/sound", "/d/lost", "/deleted")) {
        cluster.write(small + name, 1, 1);
      }
      lose(small + "/d/lost");
      lose(small + "/deleted");
      cluster.snapshots().create(small, "s");
      cluster.files().delete(small + "/deleted", false);
      cluster.settleBlocks();

      costs.add(
          cost(
              () ->
                  assertThat(cluster.files().listCorruptFileBlocks(small, null).getFiles())
                      .containsExactly(small + "/d/lost", small + "/.snapshot/s/deleted")));
      assertThat(cluster.files().listCorruptFileBlocks(small + "/.snapshot/s/d", null).getFiles())
          .containsExactly(small + "/.snapshot/s/d/lost");
      for (String healthy : List.of("/sound", "/sound/below", "/absent")) {
        assertThat(cluster.files().listCorruptFileBlocks(small + healthy, null).getFiles())
            .isEmpty();
      }
    }
    System.out.println(costs);
    costs
        .get(1)
        .assertAtMost("the same listing", costs.get(0).rows() + 5, costs.get(0).roundTrips());
  }

  @Test
  public void theSweepAnswersUntilAnUpgradeHasBuiltTheIndexAmongWriters() throws Exception {
    cluster = clusters.steppedInOldestFormat();
    for (String name : List.of("kept", "deleted", "late", "cut")) {
      cluster.write("/a/" + name, 2, 1);
    }
    cluster.snapshots().create("/a", "s");
    cluster.files().delete("/a/deleted", false);
    clone("/a", 0, 6);
    actAsIfTheFirstReleaseHadDoneThat();
    assertThat(BlockPaths.finder(cluster).isIndexed()).isFalse();
    BlockPaths.assertPathsEqualWalk(cluster);
    cluster.verify(random);

    cluster.files().finalizeUpgrade();
    cluster.files().delete("/clones/0/kept", false);
    cluster.stepEveryJob();
    cluster.files().delete("/a/late", false);
    cluster.replaceNameNode();
    cluster.stepEveryJob();
    cluster.files().truncate("/a/cut", 1, "client");
    assertThat(BlockPaths.finder(cluster).isIndexed()).isFalse();
    BlockPaths.assertPathsEqualWalk(cluster);

    cluster.verify(random);
    assertThat(BlockPaths.finder(cluster).isIndexed()).isTrue();
    BlockPaths.assertLookupIsExact(cluster);
  }

  @Test
  public void verifyFindsAnEntryThatIsLackingAndOneThatIsStale() throws Exception {
    cluster = clusters.stepped();
    long file = cluster.write("/f", 1, 1);
    long block = blockOf("/f", 0);
    forgetEntries();
    cluster
        .runner()
        .update(
            tx ->
                tx.put(BlockReferenceIndex.OVERFLOW, staleKey(block), Empty.getDefaultInstance()));

    assertThat(cluster.runVerification(random).problems())
        .containsExactly(
            "Block %d does not name extent 0 of file %d, which refers to it".formatted(block, file),
            "Block %d names extent 0 of file 7, which does not refer to it".formatted(block));
  }

  /** It adds no entries, and leaves those of the extents and blocks that it removes. */
  private void actAsIfTheFirstReleaseHadDoneThat() throws IOException {
    forgetEntries();
    for (long block : List.of(blockOf("/a/kept", 0), 1L)) {
      cluster
          .runner()
          .update(
              tx ->
                  tx.put(
                      BlockReferenceIndex.OVERFLOW, staleKey(block), Empty.getDefaultInstance()));
    }
  }

  private void forgetEntries() throws IOException {
    List<BlockReference> all = new ArrayList<>();
    ExtentReferences.sweepLive(cluster.runner(), all::add);
    ExtentReferences.sweepSaved(cluster.runner(), all::add);
    cluster.runner().update(tx -> BlockPaths.index(cluster).repair(tx, all, Set.of()));
  }

  private static Key staleKey(long block) {
    return Key.of(block).add(0).add(7).add(0).add(0);
  }

  private void clone(String root, int from, int until) throws Exception {
    cluster.mkdirs("/clones");
    for (int i = from; i < until; i++) {
      cluster.snapshots().startClone(root, "s", "/clones/" + i);
      cluster.finishJobs(random);
    }
  }

  private List<String> find(long block, Scope scope) throws IOException {
    List<String> paths = new ArrayList<>();
    BlockPaths.finder(cluster)
        .find(List.of(block), HdfsPath.ROOT, scope, (id, path) -> paths.add(path));
    return paths;
  }

  private StoreCost costOfFirstPage(String path, int files) throws Exception {
    StoreCost cost =
        cost(
            () ->
                assertThat(cluster.files().listCorruptFileBlocks(path, null).getFiles())
                    .hasSize(files));
    System.out.println(cost);
    return cost;
  }

  private StoreCost cost(ThrowingRunnable work) throws Exception {
    return StoreCost.of(clusters.store(), work);
  }

  private void lose(String path) throws IOException {
    cluster
        .files()
        .reportBadBlocks(
            cluster
                .files()
                .getBlockLocations(path, 0, Long.MAX_VALUE)
                .getLocatedBlocks()
                .toArray(LocatedBlock[]::new));
  }

  private long blockOf(String path, long offset) throws IOException {
    return cluster.files().getBlockLocations(path, offset, 1).get(0).getBlock().getBlockId();
  }

  private BlockRow rowOf(long block) throws IOException {
    Map<Long, BlockRow> rows = new HashMap<>();
    BlockTable.forEachBlock(cluster.runner(), (id, row) -> rows.put(id, row) == null);
    return rows.get(block);
  }
}
