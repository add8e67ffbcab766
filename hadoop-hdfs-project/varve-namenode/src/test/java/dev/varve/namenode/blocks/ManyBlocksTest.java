package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.StoreLimits;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.junit.Rule;
import org.junit.Test;

/** More blocks on one DataNode than any transaction or scan may hold. */
public class ManyBlocksTest {

  private static final int BLOCKS = StoreLimits.MAX_TRANSACTION_ROWS + 500;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void reportsWalksAndDeletionsGoInBatches() throws IOException {
    cluster.start(1);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    List<Long> ids = cluster.writeMany(BLOCKS, 1);

    node.lose(ids.get(BLOCKS - 2));
    node.sendFullReport(node.active());
    cluster.runFor(Duration.ofSeconds(40));
    assertThat(cluster.service().inspector().missingBlocks(0, 10))
        .containsExactly(ids.get(BLOCKS - 2));
    assertThat(offeredToTheBalancer(node, 3000))
        .hasSize(3000)
        .doesNotContainAnyElementsOf(offeredToTheBalancer(node, 10));

    cluster
        .service()
        .datanodeProtocol()
        .errorReport(node.id(), DatanodeProtocol.FATAL_DISK_ERROR, "gone");
    cluster.runPeriodicTasks();
    assertThat(cluster.blockStats().missing()).isEqualTo(BLOCKS);
    cluster.addReferences(ids, 1, -1);

    cluster.settle();

    assertThat(cluster.dataNodes.blockIds()).isEmpty();
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(0, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  private List<Block> offeredToTheBalancer(SimulatedDataNode node, int count) throws IOException {
    DatanodeInfo info = new DatanodeInfo.DatanodeInfoBuilder().setNodeID(node.id()).build();
    return Stream.of(
            cluster
                .service()
                .namenodeProtocol()
                .getBlocks(info, count * LENGTH, 0, 0, null)
                .getBlocks())
        .map(BlocksWithLocations.BlockWithLocations::getBlock)
        .toList();
  }
}
