package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** What the balancer is told, on a store with a durability lag. */
public class BalancerCallsTest {
  private static final Duration LAG = Duration.ofSeconds(10);
  private static final long ALL = Long.MAX_VALUE;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Before
  public void start() throws IOException {
    cluster.start(3, new RestorableStore(cluster.stores.open(), LAG));
  }

  @Test
  public void aMovedReplicaCountsAsFreeSpaceBeforeAndAfterItsDeletion() throws IOException {
    long block = cluster.write(2);
    cluster.settle();
    SimulatedDataNode source = cluster.holders(block).get(0);
    SimulatedDataNode other = cluster.holders(block).get(1);
    long remaining = usage(source).getRemaining();
    SimulatedDataNode target = move(block, source);
    cluster.settle();

    assertThat(source.replicas()).containsKey(block);
    assertThat(usage(source).getRemaining()).isEqualTo(remaining + LENGTH);
    assertThat(usage(source).getBlockPoolUsed()).isZero();
    assertThat(usage(other).getBlockPoolUsed()).isEqualTo(LENGTH);
    assertThat(usage(target).getBlockPoolUsed()).isEqualTo(LENGTH);
    assertThat(cluster.service().inspector().capacity().used()).isEqualTo(3 * LENGTH);

    source.setRemaining(remaining + LENGTH);
    cluster.runFor(LAG);
    assertThat(source.replicas()).isEmpty();
    assertThat(usage(source).getRemaining()).isEqualTo(remaining + LENGTH);
  }

  @Test
  public void aMovedBlockIsNotOfferedUntilItsExcessReplicaIsGone() throws IOException {
    long block = cluster.write(2);
    cluster.settle();
    SimulatedDataNode source = cluster.holders(block).get(0);
    SimulatedDataNode target = move(block, source);
    cluster.dataNodes.step();
    assertThat(offered(source, ALL, 0, 0, null)).isEmpty();
    cluster.settle();
    assertThat(offered(target, ALL, 0, 0, null)).isEmpty();
    cluster.runFor(LAG);
    assertThat(offered(target, ALL, 0, 0, null)).containsExactly(block);
  }

  @Test
  public void hotBlocksAreOfferedOnlyIfTheColdOnesAreNotEnough() throws IOException {
    long cold = cluster.write(3);
    cluster.runFor(Duration.ofMinutes(2));
    long hot = cluster.write(3);
    SimulatedDataNode node = cluster.holders(cold).get(0);
    for (int call = 0; call < 2; call++) {
      assertThat(offered(node, LENGTH, 0, 60_000, null)).containsExactly(cold);
    }
    assertThat(offered(node, ALL, 0, 60_000, null)).containsExactly(cold, hot);
  }

  @Test
  public void smallBlocksAndOtherStorageTypesAreLeftOut() throws IOException {
    long block = cluster.write(3);
    SimulatedDataNode node = cluster.holders(block).get(0);
    assertThat(offered(node, ALL, LENGTH, 0, StorageType.DISK)).containsExactly(block);
    assertThat(offered(node, ALL, LENGTH + 1, 0, null)).isEmpty();
    assertThat(offered(node, ALL, 0, 0, StorageType.SSD)).isEmpty();
  }

  @Test
  public void aSmallRequestReadsOnlyAPageAndTheNextContinuesAfterIt() throws IOException {
    List<Long> blocks = new ArrayList<>();
    for (int i = 0; i < 150; i++) {
      blocks.add(cluster.commit(cluster.dataNodes.write(cluster.allocate(3), LENGTH)));
    }
    cluster.settle();
    blocks.sort(null);
    SimulatedDataNode node = cluster.holders(blocks.get(0)).get(0);
    long before = cluster.runner.stats().rowsRead();
    assertThat(offered(node, 2 * LENGTH, 0, 0, null)).isEqualTo(blocks.subList(0, 2));
    assertThat(cluster.runner.stats().rowsRead() - before).isLessThan(150);
    assertThat(offered(node, ALL, 0, 0, null))
        .startsWith(blocks.get(2))
        .containsExactlyInAnyOrderElementsOf(blocks);
  }

  @Test
  public void safeModeAndBadSizesAreRefused() throws IOException {
    SimulatedDataNode node = cluster.holders(cluster.write(3)).get(0);
    assertThatThrownBy(() -> offered(node, 0, 0, 0, null))
        .isInstanceOf(IllegalArgumentException.class);
    assertThatThrownBy(() -> offered(node, 1, -1, 0, null))
        .isInstanceOf(IllegalArgumentException.class);
    cluster.service().adminCalls().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);
    assertThatThrownBy(() -> offered(node, ALL, 0, 0, null))
        .isInstanceOf(SafeModeException.class)
        .hasMessageStartingWith("Cannot execute getBlocks");
  }

  /** Copies the replica to the DataNode that lacks it, and returns that. */
  private SimulatedDataNode move(long block, SimulatedDataNode source) {
    SimulatedDataNode target =
        cluster.dataNodes.all().stream()
            .filter(node -> !node.replicas().containsKey(block))
            .findAny()
            .orElseThrow();
    target.put(block, source.replicas().get(block), source.id().getDatanodeUuid());
    return target;
  }

  private StorageReport usage(SimulatedDataNode node) throws IOException {
    return Stream.of(
            cluster.service().adminCalls().getDatanodeStorageReport(DatanodeReportType.LIVE))
        .map(report -> report.getStorageReports()[0])
        .filter(storage -> storage.getStorage().getStorageID().equals(node.storageId()))
        .findAny()
        .orElseThrow();
  }

  private List<Long> offered(
      SimulatedDataNode node, long bytes, long minBlockSize, long hotMillis, StorageType type)
      throws IOException {
    DatanodeInfo info = new DatanodeInfo.DatanodeInfoBuilder().setNodeID(node.id()).build();
    return Stream.of(
            cluster
                .service()
                .namenodeProtocol()
                .getBlocks(info, bytes, minBlockSize, hotMillis, type)
                .getBlocks())
        .map(block -> block.getBlock().getBlockId())
        .toList();
  }
}
