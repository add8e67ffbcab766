package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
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
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void reportThatOutlastsItsCallDoesNotBringADeletedReplicaBack() throws IOException {
    rig.start(2);
    long id = rig.write(1);
    SimulatedDataNode source = rig.holders(id).get(0);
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
            assertThatThrownBy(rig::settle).isInstanceOf(RetriableException.class);
            return super.getBlocks();
          }
        };

    source
        .active()
        .blockReport(
            source.id(),
            rig.locate(id, LENGTH).getBlock().getBlockPoolId(),
            new StorageBlockReport[] {slow},
            null);
    rig.settle();

    assertThat(rig.holders(id)).containsExactly(target);
    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void corruptReplicaThatReturnsFromTheDeadIsStillCorrupt() throws IOException {
    rig.start(3);
    long id = rig.write(2);
    SimulatedDataNode rotten = rig.holders(id).get(0);
    rig.reportCorrupt(id, rotten);
    rig.stopUntilDead(List.of(rotten));
    List<SimulatedDataNode> healthy = rig.holders(id);
    healthy.forEach(node -> node.setRemaining(1L << 30));
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));

    rotten.setRunning(true);
    rig.settle();

    assertThat(rig.holders(id)).hasSize(2).containsExactlyElementsOf(healthy);
  }

  @Test
  public void corruptReplicaStaysCorruptInARenewedPipeline() throws IOException {
    rig.start(2);
    LocatedBlock open = rig.allocate(2);
    long id = rig.dataNodes.flush(open, 10).getBlockId();
    rig.dataNodes.step();
    SimulatedDataNode rotten = rig.holders(id).get(0);
    rig.reportCorrupt(id, rotten);

    rig.commit(rig.dataNodes.write(rig.updatePipeline(open, List.of(open.getLocations())), LENGTH));
    rig.dataNodes.step();

    assertThat(rig.locate(id, LENGTH).getLocations())
        .extracting(rig.dataNodes::get)
        .containsExactly(other(rotten));
  }

  @Test
  public void recoveryKeepsTheFlushedBytesOfTheOnlyReplicaThoughItIsCorrupt() throws IOException {
    rig.start(1);
    long id = rig.dataNodes.flush(rig.allocate(1), LENGTH).getBlockId();
    rig.dataNodes.step();
    rig.reportCorrupt(id, rig.holders(id).get(0));

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH);
    assertThat(rig.locate(id, LENGTH).isCorrupt()).isTrue();
    assertThat(rig.holders(id)).hasSize(1);
  }

  @Test
  public void reportOfAnotherMachineWithTheSameUuidIsIgnored() throws IOException {
    rig.start(1);
    long id = rig.write(1);
    SimulatedDataNode node = rig.holders(id).get(0);
    DatanodeRegistration twin =
        new DatanodeRegistration(
            new DatanodeID("127.0.9.9", "twin", node.id().getDatanodeUuid(), 9866, 9864, 0, 9867),
            node.id().getStorageInfo(),
            new ExportedBlockKeys(),
            node.id().getSoftwareVersion());

    node.active()
        .blockReport(
            twin,
            rig.locate(id, LENGTH).getBlock().getBlockPoolId(),
            new StorageBlockReport[] {
              new StorageBlockReport(new DatanodeStorage(node.storageId()), BlockListAsLongs.EMPTY)
            },
            null);

    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  private SimulatedDataNode other(SimulatedDataNode one) {
    return rig.dataNodes.all().stream().filter(node -> node != one).findAny().orElseThrow();
  }
}
