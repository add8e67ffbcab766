package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import com.google.common.collect.Maps;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.datanode.FinalizedReplica;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.junit.Rule;
import org.junit.Test;

/** The time from an import until every block has its locations. */
public class ImportedBlocksTest {
  private static final long STAMP = 1001;
  private static final long LAST_STAMP = 2000;
  private static final SimulatedReplica WHOLE = new SimulatedReplica(STAMP, LENGTH, true);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  private FaultyStore store;
  private List<Long> ids;

  @Test
  public void aFirstStartCostsRowsForRangesAndNotForBlocks() throws Exception {
    List<Long> small = costUntilWritable(200);
    List<Long> large = costUntilWritable(2_000);

    assertThat(large).isEqualTo(small);

    assertThat(large.get(1)).as("rows written").isLessThan(100);
  }

  @Test
  public void eachBlockIsWrittenOnceWithAllItsReplicas() throws Exception {
    importBlocks(1_200, 600);
    addNodes(3);
    leaveStartup();
    long before = store.rowsWritten();
    finishImport();
    // Its own row, and one in the list of each DataNode. The rest is for each batch or range, and
    // 122 are for the index of the range that has to wait.
    assertThat(store.rowsWritten() - before).isBetween(4L * 1_200, 4L * 1_200 + 122 + 50);
    assertHealthy(1_200);

    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    long read = store.rowsRead();
    node.sendFullReport(node.active());
    assertThat(store.rowsRead() - read).as("rows read for a report that matches").isLessThan(5);
  }

  @Test
  public void safeModeEndsAtOnceOnlyIfEveryReplicaIsReported() throws Exception {
    importBlocks(30, 10);
    addNodes(2);
    cluster.settle();
    assertThat(isInSafeMode()).isTrue();
    addNodes(1);
    cluster.settle();
    assertThat(isInSafeMode()).isFalse();
  }

  @Test
  public void blocksThatLackReplicasAreCopiedAfterTheExtension() throws Exception {
    importBlocks(30, 10);
    addNodes(2);
    addNode(List.of());
    cluster.settle();
    cluster.runFor(Duration.ofSeconds(26));
    assertThat(isInSafeMode()).isTrue();
    cluster.runFor(Duration.ofSeconds(4));
    assertThat(isInSafeMode()).isFalse();
    finishImport();
    assertHealthy(30);
  }

  @Test
  public void safeModeWaitsForTheThresholdAndCountsOnlyAfterAChange() throws Exception {
    importBlocks(30, 10);
    SimulatedDataNode node = addNode(ids.subList(0, 27));
    node.putSilently(ids.get(28), new SimulatedReplica(STAMP - 1, LENGTH, true));
    node.putSilently(ids.get(29), new SimulatedReplica(STAMP, LENGTH - 1, true));
    node.putSilently(ids.get(27), WHOLE);
    node.sendFullReport(node.active());
    long counting = roundTripsOf("cold start");
    assertThat(roundTripsOf("cold start")).isLessThanOrEqualTo(counting - 6);
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(cluster.service().inspector().safeModeReason())
        .contains("not yet reported 29 of the 30 blocks");
    assertThat(cluster.blockStats().missing()).isZero();

    addNode(ids.subList(28, 29));
    cluster.runFor(Duration.ofMinutes(1));
    finishImport();
    assertThat(cluster.service().inspector().missingBlocks(Long.MIN_VALUE, 10))
        .containsExactly(ids.get(29));
  }

  @Test
  public void readsInSafeModeSeeStagedReplicasAndWriteNothing() throws Exception {
    importBlocks(30, 10);
    addNodes(2);
    long before = store.rowsWritten();
    for (long id : ids) {
      assertThat(cluster.locations(id)).hasSameElementsAs(cluster.dataNodes.all());
    }
    List<Integer> live = new ArrayList<>();
    cluster.service().inspector().forEach(block -> live.add(block.live()));
    assertThat(live).hasSize(30).containsOnly(2);
    assertThat(store.rowsWritten()).isEqualTo(before);
  }

  @Test
  public void aReadOfAnIndexedRangeCostsRowsOnlyForTheHoldersOfItsBlock() throws Exception {
    importBlocks(20, 10);
    addNodes(3);
    for (int i = 0; i < 10; i++) {
      addNode(ids.subList(10, 11));
    }
    leaveStartup();
    cluster.members.get(0).periodicTasks.run("imported blocks");
    long before = store.rowsRead();

    assertThat(cluster.locations(ids.get(15)))
        .hasSameElementsAs(cluster.dataNodes.all().subList(0, 3));

    assertThat(store.rowsRead() - before)
        .as("the block, the index and three DataNodes")
        .isEqualTo(5);
    assertThat(awaiting()).isEqualTo(10);
  }

  @Test
  public void aReadFindsReplicasThatWereReportedOrLostAfterItsRangeWasIndexed() throws Exception {
    importBlocks(20, 10);
    addNodes(3);
    leaveStartup();
    cluster.members.get(0).periodicTasks.run("imported blocks");
    List<SimulatedDataNode> first = List.copyOf(cluster.dataNodes.all());
    SimulatedDataNode late = addNode(ids.subList(10, 20));

    first.get(0).lose(ids.get(15));
    first.get(0).sendFullReport(first.get(0).active());
    assertThat(cluster.locations(ids.get(15)))
        .containsExactlyInAnyOrder(first.get(1), first.get(2), late);

    cluster.declareDead(first.get(1));
    assertThat(cluster.locations(ids.get(16)))
        .containsExactlyInAnyOrder(first.get(0), first.get(2), late);
    assertThat(awaiting()).isEqualTo(10);
  }

  @Test
  public void aReadThatIsOvertakenByItsRangeStillFindsTheReplicas() throws Exception {
    importBlocks(20, 10);
    addNodes(3);
    leaveStartup();
    BlockManager.BlockExtent extent = new BlockManager.BlockExtent(ids.get(0), 0, LENGTH);
    LocatedBlock located =
        cluster.runner.read(
            tx -> {
              // The transaction keeps both rows, but the staged replicas of only one range.
              cluster.service().inspector().lookUp(tx, List.of(ids.get(0)));
              cluster.service().inspector().lookUp(tx, List.of(ids.get(15)));

              finishImport();
              return cluster
                  .blockManager()
                  .getBlockLocations(tx, List.of(extent), "client", null)
                  .orElseThrow()
                  .get(0);
            });
    assertThat(located.getLocations()).hasSize(3);
  }

  @Test
  public void aLaterReportReplacesWhatWasStagedAlsoInAClosedRange() throws Exception {
    importBlocks(30, 10);
    addNodes(3);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    cluster.reportCorrupt(ids.get(0), cluster.dataNodes.all().get(1));
    List<Long> lost = List.of(ids.get(1), ids.get(15));
    lost.forEach(node::lose);
    node.sendFullReport(node.active());
    for (long id : lost) {
      assertThat(cluster.locations(id)).hasSize(2).doesNotContain(node);
    }
    assertThat(cluster.states(ids.get(0)))
        .containsExactlyInAnyOrder(
            StoredReplicaState.GOOD, StoredReplicaState.GOOD, StoredReplicaState.CORRUPT);
    cluster.runFor(Duration.ofMinutes(1));
    finishImport();
    assertHealthy(30);
  }

  @Test
  public void aReportCountsWheneverItsRangeIsAppliedMeanwhile() throws Exception {
    for (int step = 0; ; step++) {
      importBlocks(10, 10);
      addNodes(3);
      leaveStartup();
      SimulatedDataNode node = cluster.dataNodes.all().get(0);
      node.lose(ids.get(0));
      AtomicInteger readsToGo = new AtomicInteger(step);
      store.interleaving().keepRequestsWhole();
      store
          .interleaving()
          .duringReads(
              (next, held) -> {
                if (held.isEmpty() && readsToGo.getAndDecrement() == 0) {
                  cluster.members.get(0).periodicTasks.run("imported blocks");
                }
              },
              () -> {
                node.sendFullReport(node.active());
                return true;
              });
      assertThat(cluster.service().inspector().lookUp(ids).values())
          .as("after read %d", step)
          .extracting(BlockInspector.BlockDetails::live)
          .containsExactly(2, 3, 3, 3, 3, 3, 3, 3, 3, 3);
      if (readsToGo.get() >= 0) {
        assertThat(step).isGreaterThan(2);
        return;
      }
    }
  }

  @Test
  public void aDataNodeCountsAsHeardBeforeItsStagedReportEnds() throws Exception {
    importBlocks(10, 10);
    SimulatedDataNode node = addNode(ids);
    BlockContext context =
        BlockContext.open(cluster.runner, "", BlockSettings.read(cluster.conf), Clock.systemUTC());
    cluster.skipTime(Duration.ofSeconds(15));
    List<Long> heardAt = new ArrayList<>();

    store.interleaving().keepRequestsWhole();
    store
        .interleaving()
        .duringReads(
            (next, held) -> {
              if (held.isEmpty()) {
                heardAt.add(Iterables.getOnlyElement(context.nodes().refresh()).row().getHeardAt());
              }
            },
            () -> {
              node.sendFullReport(node.active());
              return true;
            });

    assertThat(heardAt).contains(cluster.millis());
  }

  @Test
  public void storagesThatReportApartKeepEachOthersReplicas() throws Exception {
    importBlocks(10, 10);
    SimulatedDataNode node = addNode(ids.subList(0, 5));
    BlockListAsLongs second =
        BlockListAsLongs.encode(
            List.of(new FinalizedReplica(new Block(ids.get(7), LENGTH, STAMP), null, null)));
    node.active()
        .blockReport(
            node.id(),
            node.active().versionRequest().getBlockPoolID(),
            new StorageBlockReport[] {
              new StorageBlockReport(new DatanodeStorage("second"), second)
            },
            null);
    node.sendFullReport(node.active());
    assertThat(cluster.locate(ids.get(0), LENGTH).getStorageIDs())
        .containsExactly(node.storageId());
    assertThat(cluster.locate(ids.get(7), LENGTH).getStorageIDs()).containsExactly("second");
  }

  @Test
  public void anIncrementalReportComesAfterWhatWasStaged() throws Exception {
    importBlocks(30, 10);
    addNodes(3);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    node.delete(new Block(ids.get(3), LENGTH, STAMP));
    cluster.dataNodes.step();
    cluster.members.get(0).periodicTasks.run("imported blocks");
    assertThat(awaiting()).as("only the closed range is applied in safe mode").isEqualTo(20);
    assertThat(cluster.locations(ids.get(3))).hasSize(2).doesNotContain(node);
  }

  @Test
  public void aBlockCanBeAppendedToBeforeItsRangeIsApplied() throws Exception {
    importBlocks(30, 10);
    addNodes(3);
    leaveStartup();
    LocatedBlock reopened = cluster.reopen(ids.get(25));
    assertThat(reopened.getLocations()).hasSize(3);
    cluster.commit(cluster.dataNodes.write(reopened, 2 * LENGTH));
    finishImport();
    assertThat(cluster.canRead(ids.get(25), 2 * LENGTH)).isTrue();
    assertHealthy(30);
  }

  @Test
  public void replicasOfDeletedAndUnknownBlocksAreDeleted() throws Exception {
    importBlocks(30, 10);
    addNodes(3);
    addNode(List.of(ids.get(4) + 1, ids.get(9) + 1));
    leaveStartup();
    cluster.addReferences(ids.get(25), 3, -1);
    finishImport();
    assertThat(cluster.dataNodes.blockIds())
        .hasSize(29)
        .isSubsetOf(ids)
        .doesNotContain(ids.get(25));
    assertHealthy(29);
  }

  @Test
  public void aFutureReplicaKeepsSafeModeOn() throws Exception {
    importBlocks(30, 10);
    addNodes(3);
    long future = ids.get(4) + 1;
    cluster.dataNodes.add(
        StorageType.DISK, Map.of(future, new SimulatedReplica(LAST_STAMP + 1, LENGTH, true)));
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.service().inspector().safeModeReason()).contains("blk_" + future);
    assertThat(cluster.holders(future)).hasSize(1);
  }

  @Test
  public void aLateDataNodeIsRecordedInAppliedAndOpenRanges() throws Exception {
    importBlocks(30, 10);
    addNodes(2);
    cluster.service().adminCalls().setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_LEAVE, false);
    cluster.members.get(0).periodicTasks.run("imported blocks");
    assertThat(awaiting()).isEqualTo(20);
    addNodes(1);
    finishImport();
    assertHealthy(30);
  }

  @Test
  public void decommissioningWaitsForEveryRangeAndThenForTheCopies() throws Exception {
    cluster.conf.set(
        DFSConfigKeys.DFS_HOSTS_EXCLUDE,
        Files.createFile(cluster.stores.newDirectory().resolve("exclude")).toString());
    importBlocks(30, 10);
    addNodes(3);
    addNode(List.of());
    leaveStartup();
    SimulatedDataNode leaving = cluster.dataNodes.all().get(0);
    cluster.decommission(leaving);
    // A NameNode that holds its lease and does nothing leaves its share of the ranges undone.
    cluster.kill(cluster.join());
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(awaiting()).isPositive();
    assertThat(isAnyDecommissioned()).isFalse();

    cluster.expireLeases();
    cluster.dataNodes.setDropsCommands(true);
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(awaiting()).isZero();
    assertThat(isAnyDecommissioned()).isFalse();

    cluster.dataNodes.setDropsCommands(false);
    cluster.runFor(Duration.ofMinutes(7));
    assertThat(isAnyDecommissioned()).isTrue();
    assertThat(cluster.dataNodes.all().get(3).replicas()).hasSize(30);
  }

  @Test
  public void nameNodesShareTheRanges() throws Exception {
    importBlocks(40, 10);
    addNodes(3);
    leaveStartup();
    cluster.join();
    for (long left : List.of(20L, 0L)) {
      for (int i = 0; i < 4; i++) {
        cluster.members.get(left == 0 ? 1 : 0).periodicTasks.run("imported blocks");
      }
      assertThat(awaiting()).isEqualTo(left);
    }
  }

  @Test
  public void aRestartAmidFailingCommitsCarriesOn() throws Exception {
    importBlocks(40, 10);
    addNodes(3);
    leaveStartup();
    store.failCommitsAtRandom(0.2);
    cluster.members.get(0).periodicTasks.run("imported blocks");
    cluster.reportCorrupt(ids.get(35), cluster.dataNodes.all().get(0));
    cluster.restartAll();
    assertThat(isInSafeMode()).isTrue();
    cluster.settle();
    assertThat(isInSafeMode()).isFalse();
    store.failCommitsAtRandom(0);
    finishImport();
    assertHealthy(40);
  }

  @Test
  public void aRestartDoesNotWaitLongForADataNodeThatStaysAway() throws Exception {
    importBlocks(40, 10);
    addNodes(3);
    leaveStartup();
    cluster.members.get(0).periodicTasks.run("imported blocks");
    cluster.dataNodes.all().get(0).setRunning(false);
    cluster.restartAll();
    cluster.settle();
    assertThat(isInSafeMode()).isTrue();
    cluster.runFor(Duration.ofSeconds(30));
    assertThat(isInSafeMode()).isFalse();
  }

  @Test
  public void aReportTooLargeForARowIsProcessedAsUsual() throws Exception {
    Random random = new Random(1);
    importBlocks(List.of(Long.MIN_VALUE, Long.MAX_VALUE), 10);
    Map<Long, SimulatedReplica> replicas = new HashMap<>(Maps.toMap(ids, id -> WHOLE));
    while (replicas.size() < 7_600) {
      replicas.put(
          random.nextLong(),
          new SimulatedReplica(random.nextInt(2_000), random.nextLong(1L << 48), true));
    }
    SimulatedDataNode node = cluster.dataNodes.add(StorageType.DISK, replicas);
    assertThat(cluster.locations(Long.MAX_VALUE)).containsExactly(node);
    assertThat(cluster.blockStats().deletions()).isEqualTo(7_598);
  }

  /** Rows read, rows written and round trips, with ten ranges and five DataNodes. */
  private List<Long> costUntilWritable(int blocks) throws IOException {
    importBlocks(blocks, blocks / 10);
    long read = store.rowsRead();
    long written = store.rowsWritten();
    long trips = store.roundTrips();
    for (int i = 0; i < 5; i++) {
      int node = i;
      addNode(
          IntStream.range(0, blocks).filter(at -> (at + node) % 5 < 3).mapToObj(ids::get).toList());
    }
    leaveStartup();
    return List.of(
        store.rowsRead() - read, store.rowsWritten() - written, store.roundTrips() - trips);
  }

  /** Imports blocks of replication 3 with sparse ids, some negative, and starts a NameNode. */
  private void importBlocks(int count, int perRange) throws IOException {
    importBlocks(LongStream.range(0, count).map(i -> (i - 5) * 1_000).boxed().toList(), perRange);
  }

  private void importBlocks(List<Long> blockIds, int perRange) throws IOException {
    cluster.members.clear();
    cluster.expireLeases();
    ids = blockIds;
    store = new FaultyStore(new RestorableStore(cluster.stores.open(), Duration.ZERO), 1);
    BlockImporter importer =
        new BlockImporter(cluster.conf, new TransactionRunner(store), "any pool", perRange);
    for (long id : ids) {
      importer.add(
          new BlockImporter.ImportedBlock(
              new Block(id, LENGTH, STAMP), 0, false, List.of(3), List.of()));
    }
    importer.finish(1L << 31, LAST_STAMP);
    cluster.start(0, store);
    assertThat(awaiting()).isEqualTo(ids.size());
  }

  private void addNodes(int count) throws IOException {
    for (int i = 0; i < count; i++) {
      addNode(ids);
    }
  }

  private SimulatedDataNode addNode(List<Long> blocks) throws IOException {
    return cluster.dataNodes.add(StorageType.DISK, Maps.toMap(blocks, id -> WHOLE));
  }

  private void leaveStartup() throws IOException {
    cluster.members.get(0).periodicTasks.run("cold start");
    assertThat(isInSafeMode()).isFalse();
    assertThat(awaiting()).isEqualTo(ids.size());
  }

  private void finishImport() throws IOException {
    for (int round = 0; cluster.runner.read(ImportRanges::isPending); round++) {
      assertThat(round).as("rounds until no range is left").isLessThan(20);
      cluster.members.get(0).periodicTasks.run("imported blocks");
    }
    cluster.settle();
  }

  private void assertHealthy(int blocks) throws IOException {
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(blocks, 0, 0, 0, 0, 0, 0, 0, 0));
    for (BlockInspector.BlockDetails block : cluster.service().inspector().lookUp(ids).values()) {
      assertThat(block.live()).isEqualTo(3);
      assertThat(cluster.holders(block.id())).hasSize(3);
    }
  }

  private long roundTripsOf(String task) throws IOException {
    long before = store.roundTrips();
    cluster.members.get(0).periodicTasks.run(task);
    return store.roundTrips() - before;
  }

  private long awaiting() throws IOException {
    return cluster.service().inspector().blocksAwaitingLocations();
  }

  private boolean isInSafeMode() throws IOException {
    return cluster.service().safeMode().isOn();
  }

  private boolean isAnyDecommissioned() throws IOException {
    return cluster.service().inspector().dataNodes().stream()
        .anyMatch(node -> node.info().isDecommissioned());
  }
}
