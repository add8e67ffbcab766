package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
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
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void appendsStayInOneBlockOfThreeReplicasHoweverLateTheReportsAre() throws IOException {
    Random random = SimulatedClusterRule.seededRandom();
    cluster.start(3);
    long id = cluster.write(3);
    long stamp = cluster.details(id).stamp();
    Map<SimulatedDataNode, Long> reported = new HashMap<>();

    for (long length = LENGTH; length < LENGTH + 100; length++) {
      BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, length);
      assertThat(
              cluster.runner.<BlockManager.AppendMode>read(
                  tx -> cluster.blockManager().chooseAppendMode(tx, whole)))
          .isEqualTo(BlockManager.AppendMode.IN_PLACE);
      LocatedBlock reopened = cluster.reopenWithSameStamp(id);
      assertThat(reopened.getLocations()).hasSize(3);
      cluster.commit(cluster.dataNodes.write(reopened, length + 1));
      for (SimulatedDataNode node : cluster.dataNodes.all()) {
        long late = random.nextLong(reported.getOrDefault(node, LENGTH), length + 2);
        reported.put(node, late);
        reportLate(
            node,
            id,
            new SimulatedReplica(
                stamp, late, late == LENGTH || late > length || random.nextBoolean()));
      }
      cluster.settle();
      assertThat(cluster.blockStats())
          .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
    }

    cluster.dataNodes.all().forEach(node -> node.put(id, node.replicas().get(id)));
    cluster.settle();
    assertThat(cluster.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void replicaThatStaysShortIsReplaced() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    SimulatedDataNode behind = cluster.holders(id).get(0);
    SimulatedReplica old = behind.replicas().get(id);
    cluster.commit(cluster.dataNodes.write(cluster.reopenWithSameStamp(id), LENGTH + 5));
    behind.lose(id);
    behind.putSilently(id, old);
    behind.sendFullReport(behind.active());

    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).length() == LENGTH + 5);
  }

  @Test
  public void lateReportOfAnAppendOfNothingSpoilsNoReplica() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    cluster.commit(cluster.reopenWithSameStamp(id).getBlock());

    reportLate(
        cluster.holders(id).get(0),
        id,
        new SimulatedReplica(cluster.details(id).stamp(), LENGTH, false));
    cluster.dataNodes.step();

    assertThat(cluster.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void recoveryKeepsFlushedBytesThoughTheLastReportsPredateAnAppend() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    SimulatedReplica first = cluster.holders(id).get(0).replicas().get(id);
    cluster.commit(cluster.dataNodes.write(cluster.reopenWithSameStamp(id), LENGTH + 5));
    cluster.dataNodes.flush(cluster.reopenWithSameStamp(id), LENGTH + 9);
    cluster.dataNodes.all().forEach(node -> reportLate(node, id, first));
    cluster.dataNodes.step();

    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(LENGTH + 9);
  }

  @Test
  public void replicaOutsideThePipelineIsNeitherReadNorRecovered() throws IOException {
    cluster.startWithExcludeFile(3);
    long id = cluster.write(3);
    SimulatedDataNode leaving = cluster.holders(id).get(0);
    cluster.decommission(leaving);
    cluster.dataNodes.flush(cluster.reopenWithSameStamp(id), LENGTH + 5);
    cluster.dataNodes.step();
    assertThat(cluster.locations(id)).hasSize(2).doesNotContain(leaving);

    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(LENGTH + 5);
  }

  /** Makes the DataNode's next report one that it drew up earlier. */
  private static void reportLate(SimulatedDataNode node, long id, SimulatedReplica then) {
    SimulatedReplica now = node.replicas().get(id);
    node.put(id, then);
    node.putSilently(id, now);
  }
}
