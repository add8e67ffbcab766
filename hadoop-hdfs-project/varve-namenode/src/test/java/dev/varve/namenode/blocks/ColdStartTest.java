package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.FaultyStore;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.StorageType;
import org.junit.Rule;
import org.junit.Test;

/** Cold starts at which DataNodes come late, never, or without their replicas. */
public class ColdStartTest {
  private static final int NODES = 10;
  private static final Duration EXTENSION = Duration.ofSeconds(30);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  private FaultyStore store;
  private BlockContext context;
  private long nextBlock = 1;

  @Test
  public void lateNodesAreNotWalkedAndWaitingCostsTheSameAtTenTimesTheBlocks() throws IOException {
    start();
    addBlocks(100, 3);
    long few = rowsReadWhileWaiting();
    addBlocks(900, 3);
    assertThat(rowsReadWhileWaiting()).isEqualTo(few);
  }

  @Test
  public void theExtensionRunsOnceFromWhenEnoughHaveCome() throws IOException {
    start();
    addBlocks(300, 3);
    restartWithout(0, 1, 2, 5);
    cluster.runFor(Duration.ofMinutes(5));
    assertThat(reason()).contains("270 of 300 blocks can be reached");

    node(1).setRunning(true);
    cluster.dataNodes.step();
    cluster.skipTime(Duration.ofSeconds(20));
    checkProgress();
    assertThat(reason()).contains("a little longer");
    cluster.skipTime(Duration.ofSeconds(9));
    checkProgress();

    assertThat(reason()).isEmpty();
    assertThat(rows()).noneMatch(DatanodeRow::hasWalk);
    assertThat(rows()).filteredOn(row -> row.getLiveness() == Liveness.AWAITED).hasSize(3);
  }

  @Test
  public void noSampleIsTakenWhileReportsComeAndTheExtensionIsNotDelayed() throws IOException {
    cluster.conf.setFloat("dfs.namenode.safemode.threshold-pct", 0.5f);
    start();
    addBlocks(300, 3);
    for (int absent : List.of(0, 5)) {
      context
          .nodes()
          .edit(
              DatanodeDescriptor.idOf(node(absent).id()),
              row -> row.getVolumesBuilder(0).setReplicas(15_000));
    }
    restartWithout(0, 5);
    long before = store.rowsRead();
    checkProgress();
    assertThat(store.rowsRead() - before).as("fewer rows than the absent replicas").isLessThan(180);
    assertThat(reason()).contains("waits for its DataNodes");

    cluster.skipTime(Duration.ofSeconds(5));
    node(5).setRunning(true);
    cluster.dataNodes.step();
    checkProgress();
    assertThat(reason()).contains("waits for its DataNodes");

    cluster.skipTime(Duration.ofSeconds(10));
    checkProgress();
    assertThat(reason()).doesNotContain("waits for its DataNodes").isNotEmpty();

    cluster.skipTime(Duration.ofSeconds(13));
    checkProgress();
    assertThat(reason()).as("28 s after enough had come, and 23 s after the last report").isEmpty();
  }

  @Test
  public void nodesThatNeverComeAreDeadAfterTheUsualTimeAndTheirBlocksAreCopied()
      throws IOException {
    start();
    addBlocks(10, 3);
    restartWithout(0, 2, 5);
    cluster.runFor(Duration.ofMinutes(10));
    assertThat(rows()).noneMatch(row -> row.getLiveness() == Liveness.DEAD);

    cluster.runFor(Duration.ofMinutes(1));
    assertThat(rows()).filteredOn(row -> row.getLiveness() == Liveness.DEAD).hasSize(3);
    assertThat(cluster.dataNodes.blockIds())
        .hasSize(10)
        .allMatch(id -> cluster.holders(id).size() == 3);
  }

  @Test
  public void tooManyUnreachableBlocksKeepSafeModeOnBeforeAndAfterTheVerdict() throws IOException {
    start();
    addBlocks(100, 1);
    addBlocks(100, 3);
    restartWithout(4);

    cluster.runFor(Duration.ofMinutes(2));
    assertThat(reason()).contains("190 of 200 blocks can be reached");
    cluster.runFor(Duration.ofMinutes(10));
    assertThat(reason()).contains("190 of 200 blocks can be reached");
  }

  @Test
  public void disksThatComeBackEmptyKeepSafeModeOnBeforeTheirBlocksAreChecked() throws IOException {
    start();
    // With one replica, since a second report would check the block at once.
    addBlocks(50, 1);
    cluster
        .dataNodes
        .all()
        .forEach(node -> List.copyOf(node.replicas().keySet()).forEach(node::lose));
    restartWithout();

    checkProgress();
    assertThat(reason()).contains("counts the blocks");
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(reason()).contains("0 of 50 blocks can be reached");
  }

  @Test
  public void disksThatComeBackFailedKeepSafeModeOnBeforeTheyAreWalked() throws IOException {
    start();
    addBlocks(50, 1);
    node(0).failVolume();
    restartWithout();

    checkProgress();
    assertThat(reason()).contains("45 of 50 blocks can be reached");
  }

  @Test
  public void aFewUncheckedBlocksDoNotHoldTheStartUp() throws IOException {
    cluster.conf.setFloat("dfs.namenode.safemode.threshold-pct", 0.9f);
    start();
    addBlocks(50, 3);
    List.copyOf(node(0).replicas().keySet()).subList(0, 4).forEach(node(0)::lose);
    restartWithout();

    checkProgress();
    assertThat(reason()).isEmpty();
  }

  @Test
  public void aNameNodeThatJoinsAStartDoesNotBeginItAgain() throws IOException {
    cluster.conf.setFloat("dfs.namenode.safemode.threshold-pct", 0.001f);
    start();
    addBlocks(10, 3);
    restartWithout(IntStream.range(0, NODES).toArray());
    cluster.runFor(Duration.ofSeconds(20));

    cluster.join();
    cluster.runFor(Duration.ofSeconds(10));
    assertThat(reason()).isEmpty();
  }

  @Test
  public void aSecondStartStillWaitsForTheNodesThatTheFirstAwaited() throws IOException {
    start();
    addBlocks(10, 3);
    restartWithout(0);
    cluster.runFor(Duration.ofMinutes(1));
    restartWithout(0);

    checkProgress();
    assertThat(reason()).contains("a little longer");
    cluster.runFor(EXTENSION);
    assertThat(reason()).isEmpty();
  }

  @Test
  public void aCopyMadeWhileANodeWasAwaitedIsRemovedWhenItComes() throws IOException {
    start();
    addBlocks(1, 2);
    restartWithout(0);
    cluster.runFor(EXTENSION);
    cluster.addReferences(1, 3, 1);
    cluster.settle();
    assertThat(cluster.holders(1)).hasSize(3);

    node(0).setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.holders(1)).hasSize(3);
  }

  @Test
  public void aNodeThatIsNewToAClusterOfSeveralRacksIsNotWalked() throws IOException {
    cluster.useRacks("/a", "/b", "/c");
    start(2);
    cluster.dataNodes.add(StorageType.DISK);

    assertThat(rows()).hasSize(3).allMatch(row -> row.getAmongRacks() && !row.hasWalk());
  }

  @Test
  public void aStartTakesNoTransactionForEachNode() throws IOException {
    start(2);
    long few = sessionsOfARestart();
    for (int i = 0; i < 20; i++) {
      cluster.dataNodes.add(StorageType.DISK);
    }
    cluster.settle();

    assertThat(sessionsOfARestart()).isEqualTo(few);
  }

  /** The rows that the checks read over five minutes in which half of the nodes are away. */
  private long rowsReadWhileWaiting() throws IOException {
    restartWithout(0, 1, 2, 3, 4);
    checkProgress();
    long rows = 0;
    for (int i = 0; i < 15; i++) {
      cluster.skipTime(Duration.ofSeconds(20));
      cluster.dataNodes.step();
      cluster.members.get(0).periodicTasks.run("DataNode watch");
      long before = store.rowsRead();
      cluster.members.get(0).periodicTasks.run("safe mode");
      checkProgress();
      rows += store.rowsRead() - before;
    }
    assertThat(reason()).contains("below the threshold");

    cluster.dataNodes.all().forEach(node -> node.setRunning(true));
    cluster.dataNodes.step();
    checkProgress();
    assertThat(reason()).isEmpty();
    assertThat(rows()).noneMatch(DatanodeRow::hasWalk);
    return rows;
  }

  private long sessionsOfARestart() throws IOException {
    long before = store.sessions();
    cluster.restartAll();
    return store.sessions() - before;
  }

  private void start() throws IOException {
    start(NODES);
  }

  private void start(int nodes) throws IOException {
    store = new FaultyStore(new RestorableStore(cluster.stores.open(), Duration.ZERO), 1);
    cluster.start(nodes, store);
    context =
        BlockContext.open(cluster.runner, "", BlockSettings.read(cluster.conf), Clock.systemUTC());
  }

  /** Puts each block on neighbouring nodes, starting one further on than the block before. */
  private void addBlocks(int count, int replication) throws IOException {
    List<BlockRow> rows = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      BlockRow.Builder row =
          BlockRow.newBuilder()
              .setStamp(1)
              .setIssuedStamp(1)
              .setLength(LENGTH)
              .putReferences(replication, 1);
      for (int j = 0; j < replication; j++) {
        SimulatedDataNode node = node((i + j) % NODES);
        node.putSilently(nextBlock + i, new SimulatedDataNode.SimulatedReplica(1, LENGTH, true));
        row.addReplicasBuilder()
            .setNode(DatanodeDescriptor.idOf(node.id()))
            .setStamp(1)
            .setLength(LENGTH)
            .setFinalized(true);
      }
      rows.add(row.build());
    }
    cluster.runner.update(
        tx -> {
          for (int i = 0; i < count; i++) {
            BlockInfo block = BlockInfo.create(nextBlock + i);
            block.row().mergeFrom(rows.get(i));
            context.blocks().insert(tx, block);
          }
        });
    nextBlock += count;
    for (SimulatedDataNode node : cluster.dataNodes.all()) {
      node.sendFullReport(node.active());
    }
  }

  /** Restarts, and lets the other DataNodes report. */
  private void restartWithout(int... absent) throws IOException {
    IntStream.of(absent).forEach(number -> node(number).setRunning(false));
    cluster.restartAll();
    cluster.dataNodes.step();
  }

  private void checkProgress() throws IOException {
    cluster.members.get(0).periodicTasks.run("cold start");
  }

  private String reason() throws IOException {
    return cluster.service().inspector().safeModeReason();
  }

  private List<DatanodeRow> rows() throws IOException {
    return context.nodes().refresh().stream().map(DatanodeDescriptor::row).toList();
  }

  private SimulatedDataNode node(int number) {
    return cluster.dataNodes.all().get(number);
  }
}
