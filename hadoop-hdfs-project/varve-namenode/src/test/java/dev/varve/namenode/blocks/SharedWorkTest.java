package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.SimulatedBlockCluster.Member;
import dev.varve.namenode.blocks.redundancy.RedundancyMonitor;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockQueues;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

/** How the NameNodes share reconstruction and removal. */
public class SharedWorkTest {
  /** Enough for a few runs of ids in each NameNode's partitions. */
  private static final int BLOCKS = 4_000;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void sharesMoveToNewNameNodesAndBackWhenOneDies() throws IOException {
    cluster.openReconstructionThrottles();
    cluster.start(2);
    List<Long> ids = cluster.writeMany(BLOCKS, 1);
    Member first = cluster.members.get(0);
    Member second = cluster.join();
    Member third = cluster.join();

    cluster.addReferences(ids, 2, 1);
    cluster.settle();
    assertThat(cluster.members).allMatch(member -> statsOf(member).scheduled() > BLOCKS / 8);
    assertThat(cluster.members.stream().mapToLong(member -> statsOf(member).scheduled()).sum())
        .isEqualTo(BLOCKS);
    assertThat(ids).allMatch(id -> cluster.holders(id).size() == 2);

    cluster.kill(second);
    cluster.addReferences(ids, 2, -1);
    cluster.addReferences(ids, 1, -1);
    cluster.runPeriodicTasks();
    assertThat(List.of(first, third))
        .allMatch(member -> statsOf(member).removed() == statsOf(member).scheduled());
    assertThat(cluster.blockStats().blocks())
        .as("while its lease lasts")
        .isEqualTo(statsOf(second).scheduled());

    cluster.expireLeases();
    cluster.settle();
    assertThat(statsOf(first).removed() + statsOf(third).removed()).isEqualTo(BLOCKS);
    assertThat(cluster.dataNodes.blockIds()).isEmpty();
  }

  @Test
  public void leaderWorksAloneInTheReleasedQueuesUntilTheUpgradeIsFinalized() throws IOException {
    cluster.format = FormatVersion.OLDEST;
    cluster.start(1);
    List<Long> ids = cluster.writeMany(BLOCKS, 1);
    Member second = cluster.join();
    cluster.dataNodes.step();
    cluster.addReferences(ids, 1, -1);

    second.periodicTasks.runAll(false);
    assertThat(statsOf(second).removed()).isZero();
    List<List<BlockQueues.Entry>> released =
        cluster.runner.read(
            tx ->
                BlockQueues.scan(
                    tx,
                    BlockQueue.CHECK,
                    List.of(BlockQueues.Entry.headOf(0)),
                    1,
                    StoreLimits.MAX_SCAN_ROWS));
    assertThat(Lists.transform(released.get(0), BlockQueues.Entry::block))
        .isEqualTo(ids.subList(0, StoreLimits.MAX_SCAN_ROWS));

    cluster.runner.write(FormatVersion::finalizeUpgrade);
    cluster.settle();
    assertThat(cluster.dataNodes.blockIds()).isEmpty();
  }

  @Test
  public void nameNodeThatHasNotSeenADeathLeavesTheBlockQueued() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    Member second = cluster.join();
    cluster.settle();

    cluster.declareDead(cluster.holders(id).get(0));
    cluster.members.get(0).periodicTasks.run("DataNode walks");
    cluster.addReferences(id, 2, 1);
    second.periodicTasks.run("block checks");
    cluster.members.get(0).periodicTasks.run("block checks");

    assertThat(cluster.blockStats().lowRedundancy()).isEqualTo(1);
  }

  @Test
  public void everyDataNodeIsWalkedWhenThereAreMoreNameNodesThanPartitions() throws IOException {
    cluster.startWithExcludeFile(10);
    while (cluster.members.size() < 2 * BlockQueues.PARTITIONS.size()) {
      cluster.join();
    }

    cluster.decommission(cluster.dataNodes.all().toArray(SimulatedDataNode[]::new));
    cluster.runPeriodicTasks();

    assertThat(cluster.service().inspector().dataNodes())
        .hasSize(10)
        .allMatch(node -> node.info().isDecommissioned());
  }

  @Test
  public void reconstructionReadsNothingOfABacklogOfUnusedBlocks() throws IOException {
    cluster.start(2);
    List<Long> unused = cluster.writeMany(BLOCKS, 1);
    long id = cluster.write(1);
    cluster.addReferences(unused, 1, -1);
    cluster.addReferences(id, 2, 1);

    long before = cluster.runner.stats().rowsRead();
    cluster.members.get(0).periodicTasks.run("block checks");
    cluster.members.get(0).periodicTasks.run("block reconstruction");
    assertThat(cluster.runner.stats().rowsRead() - before).isLessThan(20);
    cluster.dataNodes.step();
    assertThat(cluster.holders(id)).hasSize(2);
    assertThat(cluster.blockStats().blocks()).isEqualTo(BLOCKS + 1);
  }

  private static RedundancyMonitor.Stats statsOf(Member member) {
    return member.service.redundancyStats();
  }
}
