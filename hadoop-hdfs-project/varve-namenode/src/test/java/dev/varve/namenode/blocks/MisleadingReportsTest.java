package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.datanode.FinalizedReplica;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Rule;
import org.junit.Test;

/** Block reports that are accurate, or once were, must not get a healthy replica deleted. */
public class MisleadingReportsTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void reportThatOutlastsItsCallDoesNotBringADeletedReplicaBack() throws IOException {
    cluster.start(2);
    long id = cluster.write(1);
    SimulatedDataNode source = cluster.holders(id).get(0);
    SimulatedDataNode target = other(source);
    SimulatedReplica replica = source.replicas().get(id);
    BlockListAsLongs.Builder listed = BlockListAsLongs.builder();
    listed.add(new FinalizedReplica(new Block(id, LENGTH, replica.stamp()), null, null));
    StorageBlockReport slow =
        new StorageBlockReport(new DatanodeStorage(source.storageId()), listed.build()) {
          @Override
          public BlockListAsLongs getBlocks() {
            // The DataNode has given up on the call, and the balancer moves its replica.
            target.put(id, replica, source.id().getDatanodeUuid());
            target.setRemaining(1L << 30);
            assertThatThrownBy(cluster::settle).isInstanceOf(RetriableException.class);
            return super.getBlocks();
          }
        };

    source
        .active()
        .blockReport(
            source.id(),
            cluster.locate(id, LENGTH).getBlock().getBlockPoolId(),
            new StorageBlockReport[] {slow},
            null);
    cluster.settle();

    assertThat(cluster.holders(id)).containsExactly(target);
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void corruptReplicaThatReturnsFromTheDeadIsStillCorrupt() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    SimulatedDataNode rotten = cluster.holders(id).get(0);
    cluster.reportCorrupt(id, rotten);
    cluster.stopUntilDead(List.of(rotten));
    List<SimulatedDataNode> healthy = cluster.holders(id);
    healthy.forEach(node -> node.setRemaining(1L << 30));
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));

    rotten.setRunning(true);
    cluster.settle();

    assertThat(cluster.holders(id)).hasSize(2).containsExactlyElementsOf(healthy);
  }

  @Test
  public void corruptReplicaStaysCorruptInAnUpdatedPipeline() throws IOException {
    cluster.start(2);
    LocatedBlock open = cluster.allocate(2);
    long id = cluster.dataNodes.flush(open, 10).getBlockId();
    cluster.dataNodes.step();
    SimulatedDataNode rotten = cluster.holders(id).get(0);
    cluster.reportCorrupt(id, rotten);

    cluster.commit(
        cluster.dataNodes.write(
            cluster.updatePipeline(open, List.of(open.getLocations())), LENGTH));
    cluster.dataNodes.step();

    assertThat(cluster.locate(id, LENGTH).getLocations())
        .extracting(cluster.dataNodes::get)
        .containsExactly(other(rotten));
  }

  @Test
  public void recoveryKeepsTheFlushedBytesOfTheOnlyReplicaThoughItIsCorrupt() throws IOException {
    cluster.start(1);
    long id = cluster.dataNodes.flush(cluster.allocate(1), LENGTH).getBlockId();
    cluster.dataNodes.step();
    cluster.reportCorrupt(id, cluster.holders(id).get(0));

    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(LENGTH);
    assertThat(cluster.locate(id, LENGTH).isCorrupt()).isTrue();
    assertThat(cluster.holders(id)).hasSize(1);
  }

  @Test
  public void reportOfAnotherMachineWithTheSameUuidIsIgnored() throws IOException {
    cluster.start(1);
    long id = cluster.write(1);
    SimulatedDataNode node = cluster.holders(id).get(0);
    DatanodeRegistration twin =
        new DatanodeRegistration(
            new DatanodeID("127.0.9.9", "twin", node.id().getDatanodeUuid(), 9866, 9864, 0, 9867),
            node.id().getStorageInfo(),
            new ExportedBlockKeys(),
            node.id().getSoftwareVersion());

    node.active()
        .blockReport(
            twin,
            cluster.locate(id, LENGTH).getBlock().getBlockPoolId(),
            new StorageBlockReport[] {
              new StorageBlockReport(new DatanodeStorage(node.storageId()), BlockListAsLongs.EMPTY)
            },
            null);

    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  private SimulatedDataNode other(SimulatedDataNode one) {
    return cluster.dataNodes.all().stream().filter(node -> node != one).findAny().orElseThrow();
  }
}
