package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/**
 * The Go client appends under a block's old generation stamp, so only the length shows whether a
 * replica is current.
 */
public class SameStampAppendTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void appendsStayInOneBlockOfThreeReplicasHoweverLateTheReportsAre() throws IOException {
    Random random = SimulatedClusterRule.seededRandom();
    rig.start(3);
    long id = rig.write(3);
    long stamp = rig.details(id).stamp();
    Map<SimulatedDataNode, Long> reported = new HashMap<>();

    for (long length = LENGTH; length < LENGTH + 100; length++) {
      BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, length);
      assertThat(
              rig.runner.<BlockManager.AppendMode>read(
                  tx -> rig.blockManager().chooseAppendMode(tx, whole)))
          .isEqualTo(BlockManager.AppendMode.IN_PLACE);
      LocatedBlock reopened = rig.reopenWithSameStamp(id);
      assertThat(reopened.getLocations()).hasSize(3);
      rig.commit(rig.dataNodes.write(reopened, length + 1));
      for (SimulatedDataNode node : rig.dataNodes.all()) {
        long late = random.nextLong(reported.getOrDefault(node, LENGTH), length + 2);
        reported.put(node, late);
        reportLate(
            node,
            id,
            new SimulatedReplica(
                stamp, late, late == LENGTH || late > length || random.nextBoolean()));
      }
      rig.settle();
      assertThat(rig.blockStats())
          .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
    }

    rig.dataNodes.all().forEach(node -> node.put(id, node.replicas().get(id)));
    rig.settle();
    assertThat(rig.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void replicaThatStaysShortIsReplaced() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    SimulatedDataNode behind = rig.holders(id).get(0);
    SimulatedReplica old = behind.replicas().get(id);
    rig.commit(rig.dataNodes.write(rig.reopenWithSameStamp(id), LENGTH + 5));
    behind.lose(id);
    behind.putSilently(id, old);
    behind.sendFullReport(behind.active());

    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).length() == LENGTH + 5);
  }

  @Test
  public void lateReportOfAnAppendOfNothingSpoilsNoReplica() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    rig.commit(rig.reopenWithSameStamp(id).getBlock());

    reportLate(
        rig.holders(id).get(0), id, new SimulatedReplica(rig.details(id).stamp(), LENGTH, false));
    rig.dataNodes.step();

    assertThat(rig.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void recoveryKeepsFlushedBytesThoughTheLastReportsPredateAnAppend() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    SimulatedReplica first = rig.holders(id).get(0).replicas().get(id);
    rig.commit(rig.dataNodes.write(rig.reopenWithSameStamp(id), LENGTH + 5));
    rig.dataNodes.flush(rig.reopenWithSameStamp(id), LENGTH + 9);
    rig.dataNodes.all().forEach(node -> reportLate(node, id, first));
    rig.dataNodes.step();

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH + 9);
  }

  @Test
  public void replicaOutsideThePipelineIsNeitherReadNorRecovered() throws IOException {
    rig.startWithExcludeFile(3);
    long id = rig.write(3);
    SimulatedDataNode leaving = rig.holders(id).get(0);
    rig.decommission(leaving);
    rig.dataNodes.flush(rig.reopenWithSameStamp(id), LENGTH + 5);
    rig.dataNodes.step();
    assertThat(rig.locations(id)).hasSize(2).doesNotContain(leaving);

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH + 5);
  }

  /** Makes the DataNode's next report one that it drew up earlier. */
  private static void reportLate(SimulatedDataNode node, long id, SimulatedReplica then) {
    SimulatedReplica now = node.replicas().get(id);
    node.put(id, then);
    node.putSilently(id, now);
  }
}
