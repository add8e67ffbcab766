package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.RigRule;
import dev.varve.namenode.blocks.SimulatedDataNode.Held;
import dev.varve.namenode.blocks.records.ReplicaState;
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
    Random random = RigRule.dice();
    rig.start(3);
    long id = rig.write(3);
    long stamp = rig.details(id).stamp();
    Map<SimulatedDataNode, Long> reported = new HashMap<>();

    for (long length = LENGTH; length < LENGTH + 100; length++) {
      Blocks.Extent whole = new Blocks.Extent(id, 0, length);
      assertThat(rig.runner.<Blocks.Continuation>read(tx -> rig.blocks().continuation(tx, whole)))
          .isEqualTo(Blocks.Continuation.IN_PLACE);
      LocatedBlock reopened = rig.reopenUnderItsStamp(id);
      assertThat(reopened.getLocations()).hasSize(3);
      rig.commit(rig.dataNodes.write(reopened, length + 1));
      for (SimulatedDataNode node : rig.dataNodes.all()) {
        long late = random.nextLong(reported.getOrDefault(node, LENGTH), length + 2);
        reported.put(node, late);
        reportLate(
            node,
            id,
            new Held(stamp, late, late == LENGTH || late > length || random.nextBoolean()));
      }
      rig.settle();
      assertThat(rig.health()).isEqualTo(new BlockInspector.Health(1, 0, 0, 0, 0, 0, 0, 0, 0));
    }

    rig.dataNodes.all().forEach(node -> node.put(id, node.replicas().get(id)));
    rig.settle();
    assertThat(rig.states(id)).hasSize(3).containsOnly(ReplicaState.GOOD);
  }

  @Test
  public void replicaThatStaysShortIsReplaced() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    SimulatedDataNode behind = rig.holders(id).get(0);
    Held old = behind.replicas().get(id);
    rig.commit(rig.dataNodes.write(rig.reopenUnderItsStamp(id), LENGTH + 5));
    behind.lose(id);
    behind.putSilently(id, old);
    behind.reportAll(behind.active());

    rig.pass(Duration.ofMinutes(1));

    assertThat(rig.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).length() == LENGTH + 5);
  }

  @Test
  public void lateReportOfAnAppendOfNothingSpoilsNoReplica() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    rig.commit(rig.reopenUnderItsStamp(id).getBlock());

    reportLate(rig.holders(id).get(0), id, new Held(rig.details(id).stamp(), LENGTH, false));
    rig.dataNodes.step();

    assertThat(rig.states(id)).hasSize(3).containsOnly(ReplicaState.GOOD);
  }

  @Test
  public void recoveryKeepsFlushedBytesThoughTheLastReportsPredateAnAppend() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    Held first = rig.holders(id).get(0).replicas().get(id);
    rig.commit(rig.dataNodes.write(rig.reopenUnderItsStamp(id), LENGTH + 5));
    rig.dataNodes.flush(rig.reopenUnderItsStamp(id), LENGTH + 9);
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
    rig.dataNodes.flush(rig.reopenUnderItsStamp(id), LENGTH + 5);
    rig.dataNodes.step();
    assertThat(rig.locations(id)).hasSize(2).doesNotContain(leaving);

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH + 5);
  }

  /** Makes the DataNode's next report one that it drew up earlier. */
  private static void reportLate(SimulatedDataNode node, long id, Held then) {
    Held now = node.replicas().get(id);
    node.put(id, then);
    node.putSilently(id, now);
  }
}
