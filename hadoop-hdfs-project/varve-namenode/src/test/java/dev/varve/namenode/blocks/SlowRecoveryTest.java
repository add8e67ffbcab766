package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static dev.varve.namenode.blocks.BlockRig.WRITER;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A primary waits a minute for each DataNode that does not answer, and a file waits with it. */
public class SlowRecoveryTest {
  private record Order(SimulatedDataNode primary, RecoveringBlock block) {}

  @Rule public final BlockRig rig = new BlockRig();
  private long id;

  @Before
  public void flush() throws IOException {
    rig.conf.set(DFSConfigKeys.DFS_NAMENODE_STALE_DATANODE_INTERVAL_KEY, "10s");
    rig.start(3);
    id = rig.dataNodes.flush(rig.allocate(3), LENGTH).getBlockId();
    rig.dataNodes.step();
  }

  @Test
  public void staleDataNodeIsLeftOut() throws IOException {
    SimulatedDataNode frozen = rig.holders(id).get(0);
    frozen.setRunning(false);
    rig.runFor(Duration.ofSeconds(11));

    rig.recover(id);

    assertThat(participants(nextOrder())).hasSize(2).doesNotContain(frozen);
  }

  @Test
  public void attemptIsReplacedAsSoonAsOneOfItsDataNodesIsStale() throws IOException {
    rig.recover(id);
    Order first = nextOrder();
    first.primary().setRunning(false);
    rig.skipTime(Duration.ofSeconds(11));
    rig.dataNodes.step();

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH);
  }

  @Test
  public void firstDataNodeHeardAfterAnOutageDoesNotDecideAlone() throws IOException {
    rig.skipTime(Duration.ofSeconds(11));
    rig.dataNodes.all().get(0).heartbeat(rig.service().datanodeProtocol());

    rig.recover(id);

    assertThat(participants(nextOrder())).hasSize(3);
  }

  @Test
  public void oneOfTwoReplicasDecidesAloneUnlessACrashMayHaveCutIt() throws IOException {
    for (boolean crashed : List.of(false, true)) {
      id = rig.dataNodes.flush(rig.allocate(2), LENGTH).getBlockId();
      rig.dataNodes.step();
      SimulatedDataNode heard = rig.holders(id).get(0);
      SimulatedDataNode frozen = rig.holders(id).get(1);
      if (crashed) {
        heard.putSilently(id, new SimulatedReplica(rig.details(id).stamp(), 0, false));
        heard.sendFullReport(heard.active());
      }
      frozen.setRunning(false);
      rig.runFor(Duration.ofSeconds(11));

      rig.recover(id);

      Order order = nextOrder();
      assertThat(participants(order)).hasSize(crashed ? 2 : 1);
      frozen.setRunning(true);
      rig.dataNodes.recover(order.primary(), order.block());
      assertThat(rig.recover(id)).hasValue(LENGTH);
      rig.settle();
    }
  }

  @Test
  public void lateAnswerClosesTheFileAndTheLaterAttemptStillEnds() throws IOException {
    rig.recover(id);
    Order first = nextOrder();
    Order second = orderAfter(Duration.ofSeconds(31));

    rig.dataNodes.recover(first.primary(), first.block());

    assertThat(rig.recoveredWriters).containsExactly(WRITER);
    assertThat(rig.recover(id)).hasValue(LENGTH);
    assertThat(rig.canRead(id, LENGTH)).isTrue();

    rig.dataNodes.recover(second.primary(), second.block());
    rig.settle();

    assertThat(rig.details(id).phase()).isEqualTo(BlockPhase.AT_REST);
    assertThat(rig.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void eachAttemptGetsTwiceTheTime() throws IOException {
    rig.recover(id);
    nextOrder();

    for (long seconds : List.of(30, 60, 120, 240, 300, 300)) {
      assertThat(orderAfter(Duration.ofSeconds(seconds - 1))).isNull();
      assertThat(orderAfter(Duration.ofSeconds(1))).isNotNull();
    }
  }

  private Order orderAfter(Duration time) throws IOException {
    rig.skipTime(time);
    assertThat(nextOrder()).isNull();
    rig.recover(id);
    return nextOrder();
  }

  /**
   * Has the DataNodes heartbeat, and returns the recovery command that one of them gets, without
   * carrying it out.
   */
  private Order nextOrder() throws IOException {
    Order order = null;
    for (SimulatedDataNode node : rig.holders(id)) {
      for (DatanodeCommand command : node.heartbeat(rig.service().datanodeProtocol())) {
        order =
            new Order(
                node,
                Iterables.getOnlyElement(((BlockRecoveryCommand) command).getRecoveringBlocks()));
      }
    }
    return order;
  }

  private List<SimulatedDataNode> participants(Order order) {
    return Stream.<DatanodeInfo>of(order.block().getLocations()).map(rig.dataNodes::get).toList();
  }
}
