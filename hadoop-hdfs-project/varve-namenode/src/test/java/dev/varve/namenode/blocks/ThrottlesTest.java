package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.junit.Rule;
import org.junit.Test;

/** Apache's settings for the pace of reconstruction, deletion and decommissioning. */
public class ThrottlesTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void nameNodesShareOneBudgetForReconstruction() throws IOException {
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MAX_STREAMS_KEY, 100);
    cluster.start(6);
    List<Long> ids = cluster.writeMany(2_000, 1);
    cluster.join();
    cluster.settle();
    cluster.addReferences(ids, 2, 1);

    cluster.runPeriodicTasks();
    assertThat(cluster.blockStats().beingCopied()).isEqualTo(2 * 6);
  }

  @Test
  public void blocksWithBusySourcesAreNotLockedAndHideNoOthers() throws IOException {
    cluster.start(1);
    List<Long> crowded = cluster.writeMany(1_000, 1);
    SimulatedDataNode busy = cluster.dataNodes.all().get(0);
    busy.setRemaining(0);
    cluster.dataNodes.add(StorageType.DISK);
    cluster.dataNodes.step();
    long last = cluster.write(1);
    cluster.dataNodes.add(StorageType.DISK);
    cluster.addReferences(crowded, 2, 1);
    cluster.runPeriodicTasks();
    cluster.skipTime(Duration.ofSeconds(1));
    cluster.addReferences(last, 2, 1);
    cluster.runPeriodicTasks();

    long before = cluster.runner.stats().rowsLocked();
    for (int i = 0; i < 5; i++) {
      cluster.members.get(0).periodicTasks.run("block reconstruction");
    }
    assertThat(cluster.runner.stats().rowsLocked() - before).isLessThan(5);
    assertThat(cluster.states(last)).contains(StoredReplicaState.INCOMING);
  }

  @Test
  public void ownerSendsNoMoreTransfersThanTheHardLimit() throws IOException {
    cluster.openReconstructionThrottles();
    cluster.start(1);
    List<Long> ids = cluster.writeMany(10, 2);
    SimulatedDataNode target = cluster.dataNodes.add(StorageType.DISK);
    cluster.runPeriodicTasks();
    assertThat(cluster.blockStats().beingCopied()).isEqualTo(ids.size());

    cluster.conf.unset(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MAX_STREAMS_KEY);
    cluster.join();
    cluster.kill(cluster.members.get(0));
    cluster.expireLeases();
    cluster.dataNodes.step();
    assertThat(target.replicas()).hasSize(4);
    cluster.settle();
    assertThat(target.replicas()).hasSize(ids.size());
  }

  @Test
  public void aShareOfTheDataNodesDeletesInEachIntervalAndAllGetTheirTurn() throws IOException {
    cluster.conf.setInt(DFSConfigKeys.DFS_BLOCK_INVALIDATE_LIMIT_KEY, 10);
    cluster.conf.set(DFSConfigKeys.DFS_NAMENODE_INVALIDATE_WORK_PCT_PER_ITERATION, "0.5");
    cluster.start(4);
    List<Long> ids = cluster.writeMany(100, 4);
    cluster.settle();
    cluster.addReferences(ids, 4, -1);

    cluster.runPeriodicTasks();
    cluster.dataNodes.step();
    cluster.dataNodes.step();
    assertThat(replicaCounts()).containsExactly(90, 90, 100, 100);
    cluster.runPeriodicTasks();
    cluster.dataNodes.step();
    assertThat(replicaCounts()).containsOnly(90);
  }

  @Test
  public void decommissioningTracksOnlyAFewDataNodesAtATime() throws IOException {
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_DECOMMISSION_MAX_CONCURRENT_TRACKED_NODES, 1);
    cluster.startWithExcludeFile(2);
    cluster.writeMany(40, 1);
    cluster.settle();
    List<SimulatedDataNode> leaving = List.copyOf(cluster.dataNodes.all());
    cluster.decommission(leaving.toArray(SimulatedDataNode[]::new));

    cluster.runFor(Duration.ofMinutes(5));
    assertThat(cluster.service().inspector().dataNodes())
        .filteredOn(node -> node.underReplicatedBlocks() > 0)
        .hasSize(1);
    assertThat(cluster.blockStats().lowRedundancy())
        .isIn(leaving.stream().map(node -> (long) node.replicas().size()).toList());

    cluster.dataNodes.add(StorageType.DISK);
    cluster.runFor(Duration.ofMinutes(10));
    assertThat(cluster.service().inspector().dataNodes())
        .filteredOn(node -> node.info().isDecommissioned())
        .hasSize(2);
  }

  @Test
  public void decommissioningKeepsToItsBlocksPerIntervalUnlessTheDataNodeDies() throws IOException {
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_DECOMMISSION_BLOCKS_PER_INTERVAL_KEY, 15);
    cluster.startWithExcludeFile(2);
    cluster.writeMany(40, 2);
    cluster.settle();
    SimulatedDataNode leaving = cluster.dataNodes.all().get(0);
    cluster.decommission(leaving);

    cluster.settle();
    assertThat(cluster.blockStats().lowRedundancy()).isEqualTo(15);
    cluster.runFor(Duration.ofSeconds(30));
    assertThat(cluster.blockStats().lowRedundancy()).isEqualTo(30);
    cluster.declareDead(leaving);
    cluster.settle();
    assertThat(cluster.blockStats().lowRedundancy()).isEqualTo(40);
  }

  private List<Integer> replicaCounts() {
    return cluster.dataNodes.all().stream().map(node -> node.replicas().size()).toList();
  }
}
