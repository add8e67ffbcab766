package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.StoreLimits;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** What a walk over a DataNode's blocks costs, and in which order its findings are mended. */
public class WalkTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void walkLocksOnlyTheBlocksThatNeedSomething() throws IOException {
    cluster.start(2);
    cluster.writeMany(1_000, 2);
    cluster.settle();
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    cluster.declareDead(node);
    node.setRunning(true);
    cluster.dataNodes.step();

    TransactionRunner.Stats before = cluster.runner.stats();
    run("DataNode walks");
    assertThat(cluster.runner.stats().rowsRead() - before.rowsRead()).isGreaterThan(2_000);
    assertThat(cluster.runner.stats().rowsLocked() - before.rowsLocked()).isLessThan(5);
  }

  @Test
  public void roundTripsOfARepairDoNotFollowItsBlocks() throws IOException {
    cluster.openReconstructionThrottles();
    cluster.start(20);
    cluster.writeMany(4_000, 3);
    cluster.settle();
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    cluster.declareDead(node);

    long before = cluster.runner.stats().roundTrips();
    run("DataNode walks");
    run("block reconstruction");
    assertThat(cluster.runner.stats().roundTrips() - before).isLessThan(50);
    assertThat(cluster.blockStats().beingCopied()).isEqualTo(node.replicas().size());
  }

  @Test
  public void endangeredBlocksGoFirstWhicheverTheWalksFindFirst() throws IOException {
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MAX_STREAMS_KEY, 100);
    cluster.start(10);
    List<Long> ids = cluster.writeMany(1_000, 3);
    cluster.settle();
    cluster.declareDead(cluster.dataNodes.all().get(0), cluster.dataNodes.all().get(1));
    List<Long> endangered = ids.stream().filter(id -> cluster.holders(id).size() == 1).toList();
    int budget = 2 * 8;
    assertThat(endangered).hasSizeGreaterThan(2 * budget + 4);

    cluster.runPeriodicTasks();
    cluster.dataNodes.step();
    List<Long> copied =
        cluster.service().inspector().lookUp(ids).values().stream()
            .filter(block -> block.replicas().size() > 3)
            .map(BlockInspector.BlockDetails::id)
            .toList();
    assertThat(copied).hasSizeGreaterThanOrEqualTo(budget).isSubsetOf(endangered);
  }

  @Test
  public void decommissioningRereadsOnlyTheStretchThatIsBeingCopied() throws IOException {
    int blocks = 3 * StoreLimits.MAX_SCAN_ROWS;
    cluster.openReconstructionThrottles();
    cluster.startWithExcludeFile(1);
    SimulatedDataNode leaving = cluster.dataNodes.all().get(0);
    cluster.writeMany(blocks, 1);
    cluster.dataNodes.add(StorageType.DISK);
    cluster.settle();
    cluster.decommission(leaving);
    run("DataNode walks");
    assertThat(statusOfFirst().underReplicatedBlocks()).isEqualTo(blocks);

    cluster.skipTime(Duration.ofSeconds(30));
    TransactionRunner.Stats before = cluster.runner.stats();
    run("DataNode walks");
    assertThat(cluster.runner.stats().rowsRead() - before.rowsRead()).isBetween(1L, (long) blocks);
    assertThat(cluster.runner.stats().rowsLocked() - before.rowsLocked()).isLessThan(5);
    assertThat(statusOfFirst().underReplicatedBlocks()).isEqualTo(blocks);

    cluster.settle();
    cluster.runFor(Duration.ofSeconds(30));
    assertThat(statusOfFirst().info().isDecommissioned()).isTrue();
    assertThat(cluster.dataNodes.all().get(1).replicas()).hasSize(blocks);
  }

  @Test
  public void decommissioningEndsOnlyAfterAWholePass() throws IOException {
    cluster.openReconstructionThrottles();
    cluster.startWithExcludeFile(1);
    SimulatedDataNode leaving = cluster.dataNodes.all().get(0);
    long first = cluster.writeMany(StoreLimits.MAX_SCAN_ROWS, 1).get(0);
    LocatedBlock open = cluster.allocate(1);
    SimulatedDataNode other = cluster.dataNodes.add(StorageType.DISK);
    cluster.decommission(leaving);
    cluster.settle();
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(statusOfFirst().underReplicatedBlocks()).isEqualTo(1);

    cluster.commit(cluster.dataNodes.write(open, SimulatedBlockCluster.LENGTH));
    cluster.settle();
    cluster.dataNodes.setDropsCommands(true);
    other.lose(first);
    other.sendFullReport(other.active());
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(statusOfFirst().info().isDecommissionInProgress()).isTrue();
    assertThat(statusOfFirst().underReplicatedBlocks()).isEqualTo(1);
  }

  @Test
  public void openBlockOfADeadDataNodeIsCopiedThoughClosedWhereTheDeathIsUnknown()
      throws IOException {
    cluster.format = FormatVersion.OLDEST; // So that the leader walks.
    cluster.start(3);
    BlockManager unaware = cluster.join().service.blockManager();
    cluster.settle();
    ExtendedBlock written =
        cluster.dataNodes.write(cluster.allocate(2), SimulatedBlockCluster.LENGTH);
    cluster.dataNodes.step();
    cluster.declareDead(cluster.holders(written.getBlockId()).get(0));
    run("DataNode walks");

    cluster.runner.update(tx -> unaware.commitBlock(tx, SimulatedBlockCluster.WRITER, written));
    cluster.settle();

    assertThat(cluster.holders(written.getBlockId())).hasSize(2);
  }

  @Test
  public void blockIsMissingWhenItsDataNodesDieDuringAnAppend() throws IOException {
    cluster.start(2);
    long id = cluster.write(1);
    cluster.reopen(id);
    cluster.settle();

    cluster.declareDead(cluster.holders(id).get(0));
    cluster.settle();

    assertThat(cluster.blockStats().missing()).isEqualTo(1);
  }

  private BlockInspector.DatanodeStatus statusOfFirst() throws IOException {
    return cluster.service().inspector().dataNodes().get(0);
  }

  private void run(String task) throws IOException {
    cluster.members.get(0).periodicTasks.run(task);
  }
}
