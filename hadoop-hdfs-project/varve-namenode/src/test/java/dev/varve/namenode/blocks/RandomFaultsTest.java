package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.WRITER;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import java.io.IOException;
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
import org.junit.Rule;
import org.junit.Test;

/**
 * Random writes, appends, copies and deletions among lost commands, absent DataNodes and dying
 * NameNodes. No disk is ever lost, so no block may be; and once all is calm, nothing is left over.
 */
public class RandomFaultsTest {
  private static final int STEPS = 1000;

  private record Kept(long length, int replication) {}

  @Rule public final BlockRig rig = new BlockRig();
  private final long seed = Long.getLong("seed", 1);
  private final Random random = new Random(seed);
  private final Map<Long, Kept> kept = new TreeMap<>();

  @Test
  public void noBlockIsLostOrLeaked() throws IOException {
    System.out.println("-Dseed=" + seed);
    rig.conf.setFloat(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_THRESHOLD_PCT_KEY, 0);
    rig.conf.setInt(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 10_000);
    rig.conf.setInt(DFSConfigKeys.DFS_NAMENODE_RECONSTRUCTION_PENDING_TIMEOUT_SEC_KEY, 60);
    rig.startOnRacks("/a", "/a", "/b", "/b", "/c");
    rig.join();
    for (int step = 0; step < STEPS; step++) {
      if (random.nextBoolean()) {
        act();
      } else {
        disturb();
      }
      kept.forEach(this::assertOnSomeDisk);
    }

    rig.dataNodes.setDropsCommands(false);
    rig.dataNodes.all().forEach(node -> node.setRunning(true));
    rig.runFor(Duration.ofMinutes(12));

    assertThat(rig.dataNodes.blockIds()).as("seed %d", seed).isEqualTo(kept.keySet());
    for (var block : kept.entrySet()) {
      long id = block.getKey();
      assertThat(rig.canRead(id, block.getValue().length())).as("seed %d", seed).isTrue();
      assertThat(rig.holders(id))
          .as("%s, seed %d", rig.details(id), seed)
          .hasSize(block.getValue().replication());
    }
    assertThat(rig.blockStats())
        .as("seed %d", seed)
        .isEqualTo(new BlockInspector.BlockStats(kept.size(), 0, 0, 0, 0, 0, 0, 0, 0));
  }

  private void act() throws IOException {
    if (kept.size() < 10 || random.nextInt(5) == 0) {
      create();
      return;
    }
    long id = Iterables.get(kept.keySet(), random.nextInt(kept.size()));
    Kept block = kept.get(id);
    switch (random.nextInt(4)) {
      case 0 -> {
        rig.addReferences(id, block.replication(), -1);
        kept.remove(id);
      }
      case 1 -> {
        int replication = 1 + random.nextInt(4);
        rig.addReferences(id, replication, 1);
        rig.addReferences(id, block.replication(), -1);
        kept.put(id, new Kept(block.length(), replication));
      }
      default -> append(id, block);
    }
  }

  private void create() throws IOException {
    int replication = 1 + random.nextInt(3);
    if (rig.service().inspector().dataNodes().stream()
        .anyMatch(BlockInspector.DatanodeStatus::live)) {
      LocatedBlock block = rig.allocate(replication);
      if (running(block).size() == block.getLocations().length) {
        kept.put(rig.commit(rig.dataNodes.write(block, 100)), new Kept(100, replication));
      } else {
        abandon(BlockRig.idOf(block));
        rig.addReferences(BlockRig.idOf(block), replication, -1);
      }
    }
  }

  private void append(long id, Kept block) throws IOException {
    BlockManager.BlockExtent extent = new BlockManager.BlockExtent(id, 0, block.length());
    BlockManager.AppendMode way =
        rig.runner.read(tx -> rig.blockManager().chooseAppendMode(tx, extent));
    if (way == BlockManager.AppendMode.ON_COPY) {
      // The DataNodes get only a few steps, or none, before the wait runs out.
      AtomicInteger steps = new AtomicInteger(random.nextInt(4));
      rig.service()
          .setCopyWaitAction(
              () -> {
                if (steps.getAndDecrement() > 0) {
                  rig.dataNodes.step();
                }
              });
      OptionalLong copy = rig.copyPrefix(id, block.length());
      if (copy.isPresent()) {
        rig.addReferences(copy.getAsLong(), block.replication(), 1);
        kept.put(copy.getAsLong(), block);
      }
    } else if (way == BlockManager.AppendMode.IN_PLACE) {
      LocatedBlock reopened =
          rig.runner.write(tx -> rig.blockManager().reopenForAppend(tx, WRITER, extent));
      List<DatanodeInfo> pipeline = running(reopened);
      long length = block.length() + 10;
      if (pipeline.isEmpty()) {
        abandon(id);
      } else if (random.nextInt(3) == 0) {
        rig.dataNodes.flush(rig.updatePipeline(reopened, pipeline), length);
        abandon(id);
      } else {
        rig.commit(rig.dataNodes.write(rig.updatePipeline(reopened, pipeline), length));
        kept.put(id, new Kept(length, block.replication()));
      }
    }
  }

  private void disturb() throws IOException {
    int dice = random.nextInt(100);
    if (dice < 4) {
      rig.dataNodes.all().get(random.nextInt(5)).setRunning(false);
    } else if (dice < 12) {
      rig.dataNodes.all().get(random.nextInt(5)).setRunning(true);
    } else if (dice < 17) {
      rig.dataNodes.setDropsCommands(random.nextInt(4) == 0);
    } else if (dice < 19) {
      rig.kill(rig.members.get(random.nextInt(2)));
      rig.join();
    } else if (dice < 21) {
      rig.expireLeases();
    } else if (dice < 22) {
      rig.runFor(Duration.ofMinutes(1));
    } else if (dice < 60) {
      rig.skipTime(Duration.ofSeconds(random.nextInt(10)));
      rig.runPeriodicTasks();
    } else {
      rig.dataNodes.step();
    }
  }

  private void abandon(long id) throws IOException {
    rig.runner.update(tx -> rig.blockManager().abandonBlock(tx, WRITER, id));
  }

  private List<DatanodeInfo> running(LocatedBlock block) {
    return Stream.<DatanodeInfo>of(block.getLocations())
        .filter(node -> rig.dataNodes.get(node).isRunning())
        .toList();
  }

  private void assertOnSomeDisk(long id, Kept block) {
    assertThat(rig.dataNodes.holders(id))
        .as("replicas of block %d, seed %d", id, seed)
        .anyMatch(node -> node.replicas().get(id).length() >= block.length());
  }
}
