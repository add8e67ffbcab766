package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.WRITER;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Random;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.jspecify.annotations.Nullable;
import org.junit.Rule;
import org.junit.Test;

/**
 * Random writes, appends, copies and deletions among lost commands, absent and leaving DataNodes,
 * and NameNodes that die or run their tasks in any order. The upgrade is finalized on the way. No
 * disk is ever lost, so no block may be; and once all is calm, nothing is left over.
 */
public class RandomFaultsTest {
  private static final int STEPS = 1000;

  private record ExpectedBlock(long length, int replication) {}

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private final long seed = Long.getLong("seed", 1);
  private final Random random = new Random(seed);
  private final Map<Long, ExpectedBlock> expectedBlocks = new TreeMap<>();
  private @Nullable SimulatedDataNode leaving;

  @Test
  public void noBlockIsLostOrLeaked() throws IOException {
    System.out.println("-Dseed=" + seed);
    cluster.conf.setFloat(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_THRESHOLD_PCT_KEY, 0);
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 10_000);
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_RECONSTRUCTION_PENDING_TIMEOUT_SEC_KEY, 60);
    cluster.format = FormatVersion.OLDEST;
    cluster.useRacks("/a", "/a", "/b", "/b", "/c");
    cluster.startWithExcludeFile(5);
    cluster.join();
    int finalizeAt = random.nextInt(STEPS / 2);
    for (int step = 0; step < STEPS; step++) {
      if (step == finalizeAt) {
        cluster.runner.write(FormatVersion::finalizeUpgrade);
      } else if (random.nextBoolean()) {
        act();
      } else {
        disturb();
      }
      expectedBlocks.forEach((id, block) -> assertOnSomeDisk(id, block, null));
      checkDecommissioning();
    }

    cluster.decommission();

    cluster.expireLeases();
    cluster.dataNodes.setDropsCommands(false);
    cluster.dataNodes.all().forEach(node -> node.setRunning(true));
    cluster.runFor(Duration.ofMinutes(12));

    assertThat(cluster.dataNodes.blockIds()).as("seed %d", seed).isEqualTo(expectedBlocks.keySet());
    for (var block : expectedBlocks.entrySet()) {
      long id = block.getKey();
      assertThat(cluster.canRead(id, block.getValue().length())).as("seed %d", seed).isTrue();
      assertThat(cluster.holders(id))
          .as("%s, seed %d", cluster.details(id), seed)
          .hasSize(block.getValue().replication());
    }
    assertThat(cluster.blockStats())
        .as("seed %d", seed)
        .isEqualTo(new BlockInspector.BlockStats(expectedBlocks.size(), 0, 0, 0, 0, 0, 0, 0, 0));
  }

  private void act() throws IOException {
    if (expectedBlocks.size() < 10 || random.nextInt(5) == 0) {
      create();
      return;
    }
    long id = Iterables.get(expectedBlocks.keySet(), random.nextInt(expectedBlocks.size()));
    ExpectedBlock block = expectedBlocks.get(id);
    switch (random.nextInt(4)) {
      case 0 -> {
        cluster.addReferences(id, block.replication(), -1);
        expectedBlocks.remove(id);
      }
      case 1 -> {
        int replication = 1 + random.nextInt(4);
        cluster.addReferences(id, replication, 1);
        cluster.addReferences(id, block.replication(), -1);
        expectedBlocks.put(id, new ExpectedBlock(block.length(), replication));
      }
      default -> append(id, block);
    }
  }

  private void create() throws IOException {
    int replication = 1 + random.nextInt(3);
    if (cluster.service().inspector().dataNodes().stream()
        .anyMatch(BlockInspector.DatanodeStatus::live)) {
      LocatedBlock block = cluster.allocate(replication);
      if (running(block).size() == block.getLocations().length) {
        expectedBlocks.put(
            cluster.commit(cluster.dataNodes.write(block, 100)),
            new ExpectedBlock(100, replication));
      } else {
        abandon(SimulatedBlockCluster.idOf(block));
        cluster.addReferences(SimulatedBlockCluster.idOf(block), replication, -1);
      }
    }
  }

  private void append(long id, ExpectedBlock block) throws IOException {
    BlockManager.BlockExtent extent = new BlockManager.BlockExtent(id, 0, block.length());
    BlockManager.AppendMode way =
        cluster.runner.read(tx -> cluster.blockManager().chooseAppendMode(tx, extent));
    if (way == BlockManager.AppendMode.ON_COPY) {
      // The DataNodes get only a few steps, or none, before the wait runs out.
      AtomicInteger steps = new AtomicInteger(random.nextInt(4));
      cluster
          .service()
          .setCopyWaitAction(
              () -> {
                if (steps.getAndDecrement() > 0) {
                  cluster.dataNodes.step();
                }
              });
      OptionalLong copy = cluster.copyPrefix(id, block.length());
      if (copy.isPresent()) {
        cluster.addReferences(copy.getAsLong(), block.replication(), 1);
        expectedBlocks.put(copy.getAsLong(), block);
      }
    } else if (way == BlockManager.AppendMode.IN_PLACE) {
      LocatedBlock reopened =
          cluster.runner.write(tx -> cluster.blockManager().reopenForAppend(tx, WRITER, extent));
      List<DatanodeInfo> pipeline = running(reopened);
      long length = block.length() + 10;
      if (pipeline.isEmpty()) {
        abandon(id);
      } else if (random.nextInt(3) == 0) {
        cluster.dataNodes.flush(cluster.updatePipeline(reopened, pipeline), length);
        abandon(id);
      } else {
        cluster.commit(cluster.dataNodes.write(cluster.updatePipeline(reopened, pipeline), length));
        expectedBlocks.put(id, new ExpectedBlock(length, block.replication()));
      }
    }
  }

  private void disturb() throws IOException {
    int percentile = random.nextInt(100);
    if (percentile < 4) {
      cluster.dataNodes.all().get(random.nextInt(5)).setRunning(false);
    } else if (percentile < 12) {
      cluster.dataNodes.all().get(random.nextInt(5)).setRunning(true);
    } else if (percentile < 17) {
      cluster.dataNodes.setDropsCommands(random.nextInt(4) == 0);
    } else if (percentile < 19) {
      cluster.kill(cluster.members.get(random.nextInt(2)));
      cluster.join();
    } else if (percentile < 21) {
      cluster.expireLeases();
    } else if (percentile < 22) {
      cluster.runFor(Duration.ofMinutes(1));
    } else if (percentile < 24) {
      leaving = cluster.dataNodes.all().get(random.nextInt(5));
      cluster.decommission(leaving);
    } else if (percentile < 40) {
      cluster.skipTime(Duration.ofSeconds(random.nextInt(10)));
      cluster.runPeriodicTasks();
    } else if (percentile < 65) {
      cluster.skipTime(Duration.ofSeconds(random.nextInt(5)));
      for (int i = random.nextInt(20); i >= 0; i--) {
        SimulatedBlockCluster.Member member = cluster.members.get(random.nextInt(2));
        member.periodicTasks.runAny(random, member.isLeader());
      }
    } else {
      cluster.dataNodes.step();
    }
  }

  private void abandon(long id) throws IOException {
    cluster.runner.update(tx -> cluster.blockManager().abandonBlock(tx, WRITER, id));
  }

  private List<DatanodeInfo> running(LocatedBlock block) {
    return Stream.<DatanodeInfo>of(block.getLocations())
        .filter(node -> cluster.dataNodes.get(node).isRunning())
        .toList();
  }

  /**
   * Once the DataNode is decommissioned, checks that it could be switched off, and takes it back.
   */
  private void checkDecommissioning() throws IOException {
    if (leaving != null && isDecommissioned(leaving)) {
      expectedBlocks.forEach((id, block) -> assertOnSomeDisk(id, block, leaving));
      leaving = null;
      cluster.decommission();
    }
  }

  /** Does not ask a NameNode, which would refresh its cache. A forgotten DataNode has no row. */
  private boolean isDecommissioned(SimulatedDataNode node) throws IOException {
    DatanodeDescriptor stored =
        new DatanodeTable(cluster.runner, BlockSettings.read(cluster.conf), Clock.systemUTC())
            .fetch(DatanodeDescriptor.idOf(node.id()));
    return stored != null && stored.row().getDuty() == DatanodeAdminState.DECOMMISSIONED;
  }

  private void assertOnSomeDisk(long id, ExpectedBlock block, @Nullable SimulatedDataNode except) {
    assertThat(cluster.dataNodes.holders(id))
        .as("replicas of block %d besides any on %s, seed %d", id, except, seed)
        .filteredOn(node -> node != except)
        .anyMatch(node -> node.replicas().get(id).length() >= block.length());
  }
}
