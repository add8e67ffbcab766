package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static dev.varve.namenode.blocks.BlockRig.WRITER;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.junit.Rule;
import org.junit.Test;

/** More blocks on one DataNode than any transaction or scan may hold. */
public class ManyBlocksTest {
  private static final int BATCH = 500;
  private static final int BLOCKS = StoreLimits.MAX_TRANSACTION_ROWS + BATCH;

  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void reportsWalksAndDeletionsGoInBatches() throws IOException {
    rig.start(1);
    SimulatedDataNode node = rig.dataNodes.all().get(0);
    List<Long> ids = new ArrayList<>();
    while (ids.size() < BLOCKS) {
      ids.addAll(rig.runner.write(this::writeBatch));
    }
    node.lose(ids.get(BLOCKS - 2));
    node.sendFullReport(node.active());
    rig.runFor(Duration.ofSeconds(40));
    assertThat(rig.service().inspector().missingBlocks(0, 10)).containsExactly(ids.get(BLOCKS - 2));
    assertThat(offeredToTheBalancer(node, 3000))
        .hasSize(3000)
        .doesNotContainAnyElementsOf(offeredToTheBalancer(node, 10));

    rig.service()
        .datanodeProtocol()
        .errorReport(node.id(), DatanodeProtocol.FATAL_DISK_ERROR, "gone");
    rig.runPeriodicTasks();
    assertThat(rig.blockStats().missing()).isEqualTo(BLOCKS);
    for (List<Long> batch : Lists.partition(ids, BATCH)) {
      rig.runner.update(tx -> batch.forEach(id -> rig.blockManager().addReferences(tx, id, 1, -1)));
    }
    rig.settle();

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(0, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  private List<Long> writeBatch(Transaction tx) throws IOException {
    List<Long> ids = new ArrayList<>();
    BlockManager.BlockSpec spec = new BlockManager.BlockSpec("/file", 1, LENGTH, (byte) 0);
    for (int i = 0; i < BATCH; i++) {
      LocatedBlock block = rig.blockManager().allocateBlock(tx, WRITER, 0, spec, BlockRig.ANYWHERE);
      rig.blockManager().addReferences(tx, BlockRig.idOf(block), 1, 1);
      rig.blockManager().commitBlock(tx, WRITER, rig.dataNodes.write(block, LENGTH));
      ids.add(BlockRig.idOf(block));
    }
    return ids;
  }

  private List<Block> offeredToTheBalancer(SimulatedDataNode node, int count) throws IOException {
    DatanodeInfo info = new DatanodeInfo.DatanodeInfoBuilder().setNodeID(node.id()).build();
    return Stream.of(
            rig.service()
                .namenodeProtocol()
                .getBlocks(info, count * LENGTH, 0, 0, null)
                .getBlocks())
        .map(BlocksWithLocations.BlockWithLocations::getBlock)
        .toList();
  }
}
