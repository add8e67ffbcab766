package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.WRITER;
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
  private record RecoveryCommand(SimulatedDataNode primary, RecoveringBlock block) {}

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private long id;

  @Before
  public void flush() throws IOException {
    cluster.conf.set(DFSConfigKeys.DFS_NAMENODE_STALE_DATANODE_INTERVAL_KEY, "10s");
    cluster.start(3);
    id = cluster.dataNodes.flush(cluster.allocate(3), LENGTH).getBlockId();
    cluster.dataNodes.step();
  }

  @Test
  public void staleDataNodeIsLeftOut() throws IOException {
    SimulatedDataNode stopped = cluster.holders(id).get(0);
    stopped.setRunning(false);
    cluster.runFor(Duration.ofSeconds(11));

    cluster.recover(id);

    assertThat(participants(nextCommand())).hasSize(2).doesNotContain(stopped);
  }

  @Test
  public void attemptIsReplacedAsSoonAsOneOfItsDataNodesIsStale() throws IOException {
    cluster.recover(id);
    RecoveryCommand first = nextCommand();
    first.primary().setRunning(false);
    cluster.skipTime(Duration.ofSeconds(11));
    cluster.dataNodes.step();

    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(LENGTH);
  }

  @Test
  public void firstDataNodeHeardAfterAnOutageDoesNotDecideAlone() throws IOException {
    cluster.skipTime(Duration.ofSeconds(11));
    cluster.dataNodes.all().get(0).heartbeat(cluster.service().datanodeProtocol());

    cluster.recover(id);

    assertThat(participants(nextCommand())).hasSize(3);
  }

  @Test
  public void oneOfTwoReplicasDecidesAloneUnlessACrashMayHaveCutIt() throws IOException {
    for (boolean crashed : List.of(false, true)) {
      id = cluster.dataNodes.flush(cluster.allocate(2), LENGTH).getBlockId();
      cluster.dataNodes.step();
      SimulatedDataNode heard = cluster.holders(id).get(0);
      SimulatedDataNode stopped = cluster.holders(id).get(1);
      if (crashed) {
        heard.putSilently(id, new SimulatedReplica(cluster.details(id).stamp(), 0, false));
        heard.sendFullReport(heard.active());
      }
      stopped.setRunning(false);
      cluster.runFor(Duration.ofSeconds(11));

      cluster.recover(id);

      RecoveryCommand recovery = nextCommand();
      assertThat(participants(recovery)).hasSize(crashed ? 2 : 1);
      stopped.setRunning(true);
      cluster.dataNodes.recover(recovery.primary(), recovery.block());
      assertThat(cluster.recover(id)).hasValue(LENGTH);
      cluster.settle();
    }
  }

  @Test
  public void lateAnswerClosesTheFileAndTheLaterAttemptStillEnds() throws IOException {
    cluster.recover(id);
    RecoveryCommand first = nextCommand();
    RecoveryCommand second = commandAfter(Duration.ofSeconds(31));

    cluster.dataNodes.recover(first.primary(), first.block());

    assertThat(cluster.recoveredWriters).containsExactly(WRITER);
    assertThat(cluster.recover(id)).hasValue(LENGTH);
    assertThat(cluster.canRead(id, LENGTH)).isTrue();

    cluster.dataNodes.recover(second.primary(), second.block());
    cluster.settle();

    assertThat(cluster.details(id).phase()).isEqualTo(BlockPhase.AT_REST);
    assertThat(cluster.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void eachAttemptGetsTwiceTheTime() throws IOException {
    cluster.recover(id);
    nextCommand();

    for (long seconds : List.of(30, 60, 120, 240, 300, 300)) {
      assertThat(commandAfter(Duration.ofSeconds(seconds - 1))).isNull();
      assertThat(commandAfter(Duration.ofSeconds(1))).isNotNull();
    }
  }

  private RecoveryCommand commandAfter(Duration time) throws IOException {
    cluster.skipTime(time);
    assertThat(nextCommand()).isNull();
    cluster.recover(id);
    return nextCommand();
  }

  /**
   * Has the DataNodes heartbeat, and returns the recovery command that one of them gets, without
   * carrying it out.
   */
  private RecoveryCommand nextCommand() throws IOException {
    RecoveryCommand recovery = null;
    for (SimulatedDataNode node : cluster.holders(id)) {
      for (DatanodeCommand command : node.heartbeat(cluster.service().datanodeProtocol())) {
        recovery =
            new RecoveryCommand(
                node,
                Iterables.getOnlyElement(((BlockRecoveryCommand) command).getRecoveringBlocks()));
      }
    }
    return recovery;
  }

  private List<SimulatedDataNode> participants(RecoveryCommand recovery) {
    return Stream.<DatanodeInfo>of(recovery.block().getLocations())
        .map(cluster.dataNodes::get)
        .toList();
  }
}
