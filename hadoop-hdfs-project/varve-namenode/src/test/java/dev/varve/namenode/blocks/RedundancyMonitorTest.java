package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.idOf;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

public class RedundancyMonitorTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void deadNodeIsMadeUpForAndItsReturnLeavesNoExcess() throws IOException {
    cluster.start(4);
    long id = cluster.write(3);
    SimulatedDataNode victim = cluster.holders(id).get(0);

    cluster.stopUntilDead(List.of(victim));
    assertThat(cluster.holders(id)).hasSize(3);

    victim.setRunning(true);
    cluster.settle();
    assertThat(cluster.holders(id)).hasSize(3);
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void silenceThatNobodyListenedToKillsNoNode() throws IOException {
    cluster.start(2);
    cluster.skipTime(Duration.ofHours(1));
    cluster.runPeriodicTasks();

    assertThat(cluster.service().inspector().dataNodes())
        .allMatch(BlockInspector.DatanodeStatus::live);
  }

  @Test
  public void missingBlockIsListedUntilItsNodeReturns() throws IOException {
    cluster.start(2);
    long id = cluster.write(1);
    SimulatedDataNode holder = cluster.holders(id).get(0);

    cluster.stopUntilDead(List.of(holder));
    assertThat(cluster.service().inspector().missingBlocks(0, 10)).containsExactly(id);
    assertThat(cluster.blockStats().missingUnreplicated()).isEqualTo(1);

    holder.setRunning(true);
    cluster.settle();
    assertThat(cluster.service().inspector().missingBlocks(0, 10)).isEmpty();
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void failedVolumeAndSilentLossAreMadeUpFor() throws IOException {
    cluster.start(4);
    long id = cluster.write(3);
    cluster.holders(id).get(0).failVolume();
    cluster.settle();
    assertThat(cluster.holders(id)).hasSize(3);

    SimulatedDataNode forgetful = cluster.holders(id).get(0);
    forgetful.lose(id);
    forgetful.sendFullReport(forgetful.active());
    cluster.settle();
    assertThat(cluster.holders(id)).hasSize(3);
  }

  @Test
  public void expectedReplicaThatIsNeverReportedIsReplaced() throws IOException {
    cluster.start(3);
    long id = cluster.commit(cluster.dataNodes.write(cluster.allocate(3), LENGTH));
    SimulatedDataNode liar = cluster.holders(id).get(0);
    liar.lose(id);
    liar.sendFullReport(liar.active());
    cluster.settle();
    assertThat(cluster.details(id).live())
        .as("a report may be older than the replica")
        .isEqualTo(3);

    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.holders(id)).hasSize(3);
  }

  @Test
  public void corruptReplicaIsReplacedEvenWithNoSpareNode() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    reportCorrupt(id, 1);
    assertThat(cluster.locate(id, LENGTH).getLocations()).hasSize(2);
    cluster.settle();

    assertThat(cluster.details(id).replicas())
        .hasSize(3)
        .allMatch(each -> each.state() == StoredReplicaState.GOOD);
  }

  @Test
  public void unusedCopyIsKeptForTwoCopyTimeouts() throws IOException {
    cluster.conf.setInt("dfs.namenode.reconstruction.pending.timeout-sec", 60);
    cluster.start(3);
    long id = cluster.write(3);
    long unused = cluster.copyPrefix(id, 20).orElseThrow();

    cluster.runFor(Duration.ofSeconds(100));
    assertThat(cluster.dataNodes.blockIds()).containsExactlyInAnyOrder(id, unused);
    cluster.runFor(Duration.ofSeconds(100));
    assertThat(cluster.dataNodes.blockIds()).containsExactly(id);
  }

  @Test
  public void corruptReplicasStayWhileTheyAreAllThereIs() throws IOException {
    cluster.start(4);
    long id = cluster.write(3);
    reportCorrupt(id, 3);
    cluster.runFor(Duration.ofMinutes(11));

    assertThat(cluster.holders(id)).hasSize(3);
    assertThat(cluster.locate(id, LENGTH).isCorrupt()).isTrue();
    assertThat(cluster.blockStats().missing()).isEqualTo(1);
    assertThat(cluster.blockStats().withCorruptReplica()).isEqualTo(1);
  }

  @Test
  public void replicaDroppedFromAPipelineIsReplaced() throws IOException {
    cluster.start(3);
    LocatedBlock first = cluster.allocate(3);
    cluster.dataNodes.flush(first, 10);
    cluster.dataNodes.step();
    LocatedBlock repaired =
        cluster.updatePipeline(first, List.<DatanodeInfo>of(first.getLocations()).subList(0, 2));
    long id = cluster.commit(cluster.dataNodes.write(repaired, LENGTH));
    assertThat(cluster.locate(id, LENGTH).getLocations()).hasSize(2);
    cluster.settle();

    SimulatedReplica whole =
        new SimulatedReplica(repaired.getBlock().getGenerationStamp(), LENGTH, true);
    assertThat(cluster.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).equals(whole));
  }

  @Test
  public void excessReplicaIsSparedWhenItHasBecomeTheLast() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    cluster.addReferences(id, 1, 1);
    cluster.addReferences(id, 2, -1);
    cluster.runPeriodicTasks();
    cluster.dataNodes.setDropsCommands(true);
    cluster.stopUntilDead(
        List.of(cluster.dataNodes.get(cluster.locate(id, LENGTH).getLocations()[0])));
    cluster.dataNodes.setDropsCommands(false);

    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
    cluster.runFor(Duration.ofMinutes(6));
    assertThat(cluster.holders(id)).hasSize(1);
    assertThat(cluster.details(id).live()).isEqualTo(1);
  }

  @Test
  public void nothingIsDeletedOnAccountOfAStaleNode() throws IOException {
    cluster.start(2);
    long id = cluster.write(2);
    cluster.holders(id).get(0).setRunning(false);
    cluster.runFor(Duration.ofMinutes(1));
    cluster.addReferences(id, 1, 1);
    cluster.addReferences(id, 2, -1);
    cluster.settle();

    assertThat(cluster.details(id).live()).isEqualTo(2);
  }

  @Test
  public void lastCopiesGoFirstAndCopyingIsThrottled() throws IOException {
    cluster.start(2);
    List<Long> twice = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      twice.add(cluster.write(3));
    }
    long once = cluster.write(1);
    cluster.dataNodes.add(StorageType.DISK);
    cluster.skipTime(Duration.ofSeconds(1));
    cluster.addReferences(once, 2, 1);

    cluster.runPeriodicTasks();
    cluster.runPeriodicTasks();
    assertThat(cluster.details(once).replicas())
        .anyMatch(each -> each.state() == StoredReplicaState.INCOMING);
    assertThat(cluster.blockStats().beingCopied())
        .as("two streams from each of two sources")
        .isEqualTo(4);

    cluster.settle();
    assertThat(twice).allMatch(id -> cluster.holders(id).size() == 3);
  }

  @Test
  public void lostCommandsAreSentAgain() throws IOException {
    cluster.start(3);
    long deleted = cluster.write(3);
    long grown = cluster.write(1);
    LocatedBlock open = cluster.allocate(3);
    cluster.dataNodes.flush(open, 5);
    cluster.addReferences(deleted, 3, -1);
    cluster.addReferences(grown, 3, 1);
    cluster.recover(idOf(open));
    cluster.dataNodes.setDropsCommands(true);
    cluster.settle();
    cluster.dataNodes.setDropsCommands(false);
    assertThat(cluster.blockStats().deletions()).isEqualTo(3);

    cluster.runFor(Duration.ofMinutes(6));

    assertThat(cluster.holders(deleted)).isEmpty();
    assertThat(cluster.holders(grown)).hasSize(3);
    assertThat(cluster.recover(idOf(open))).hasValue(5);
  }

  @Test
  public void deletionUnderAnUnreportedStampIsClearedUpByAFullReport() throws IOException {
    cluster.start(1);
    LocatedBlock first = cluster.allocate(1);
    long id = cluster.dataNodes.flush(first, 5).getBlockId();
    cluster.dataNodes.step();
    long stamp =
        cluster
            .updatePipeline(first, List.of(first.getLocations()))
            .getBlock()
            .getGenerationStamp();
    cluster.holders(id).get(0).putSilently(id, new SimulatedReplica(stamp, 5, false));
    cluster.runner.update(
        tx -> cluster.blockManager().abandonBlock(tx, SimulatedBlockCluster.WRITER, id));
    cluster.addReferences(id, 1, -1);

    cluster.runFor(Duration.ofMinutes(16));

    assertThat(cluster.dataNodes.blockIds()).isEmpty();
    assertThat(cluster.blockStats().deletions()).isZero();
  }

  @Test
  public void blockOnOneRackSpreadsWhenASecondRackComes() throws IOException {
    cluster.useRacks("/a", "/a", "/a", "/b");
    cluster.start(3);
    long id = cluster.write(3);
    SimulatedDataNode other = cluster.dataNodes.add(StorageType.DISK);
    cluster.settle();

    assertThat(cluster.holders(id)).hasSize(3).contains(other);
    assertThat(cluster.blockStats().onOneRack()).isZero();
  }

  @Test
  public void movedReplicaIsTheOneThatGoes() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    SimulatedDataNode source = cluster.holders(id).get(1);
    cluster.holders(id).get(0).setRemaining(1);
    SimulatedDataNode target = cluster.dataNodes.add(StorageType.DISK);
    target.put(id, source.replicas().get(id), source.id().getDatanodeUuid());
    cluster.settle();

    assertThat(cluster.holders(id)).hasSize(3).contains(target).doesNotContain(source);
  }

  @Test
  public void recoveryLeavesOutAReplicaThatLacksCommittedBytes() throws IOException {
    cluster.start(2);
    long id = cluster.write(2);
    long stamp = cluster.dataNodes.flush(cluster.reopen(id), LENGTH + 5).getGenerationStamp();
    cluster.dataNodes.step();
    SimulatedDataNode crashed = cluster.holders(id).get(0);
    crashed.putSilently(id, new SimulatedReplica(stamp, 3, false));
    crashed.sendFullReport(crashed.active());

    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(LENGTH + 5);
    assertThat(cluster.canRead(id, LENGTH + 5)).isTrue();
  }

  @Test
  public void recoveryOfCommittedBytesWaitsForTheReportOfARestartedPrimary() throws IOException {
    assertRecoverySurvivesACrash(true);
  }

  @Test
  public void recoveryOfCommittedBytesWaitsForTheReportOfARestartedParticipant()
      throws IOException {
    assertRecoverySurvivesACrash(false);
  }

  private void assertRecoverySurvivesACrash(boolean ofPrimary) throws IOException {
    cluster.start(2);
    long id = cluster.write(2);
    long stamp = cluster.dataNodes.flush(cluster.reopen(id), LENGTH + 5).getGenerationStamp();
    cluster.dataNodes.step();
    SimulatedDataNode crashed = cluster.holders(id).get(1);
    SimulatedDataNode primary = ofPrimary ? crashed : cluster.holders(id).get(0);
    crashed.putSilently(id, new SimulatedReplica(stamp, 3, false));
    cluster.skipTime(Duration.ofSeconds(1)); // The DataNode that called last becomes the primary.
    primary.heartbeat(primary.active());
    cluster.recover(id);
    crashed.active().registerDatanode(crashed.id());

    cluster.settle();

    assertThat(cluster.canRead(id, LENGTH + 5)).isTrue();
    assertThat(cluster.recover(id)).hasValue(LENGTH + 5);
  }

  @Test
  public void committedBytesThatARecoveryMissedAreSalvagedLater() throws IOException {
    salvageAfterRecovery(/* finalized= */ false);
  }

  @Test
  public void theyAreSalvagedAlsoFromAReplicaThatTheWriterFinished() throws IOException {
    salvageAfterRecovery(/* finalized= */ true);
  }

  private void salvageAfterRecovery(boolean finalized) throws IOException {
    cluster.start(2);
    long id = cluster.write(2);
    long stamp = cluster.dataNodes.flush(cluster.reopen(id), LENGTH + 5).getGenerationStamp();
    cluster.dataNodes.step();
    SimulatedDataNode healthy = cluster.holders(id).get(0);
    healthy.putSilently(id, new SimulatedReplica(stamp, LENGTH + 5, finalized));
    cluster.holders(id).get(1).lose(id);
    healthy.setRunning(false);
    cluster.recover(id);
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(cluster.recover(id)).hasValue(LENGTH);
    assertThat(cluster.service().inspector().missingBlocks(0, 10)).containsExactly(id);

    healthy.setRunning(true);
    for (SimulatedDataNode node : cluster.dataNodes.all()) {
      node.sendFullReport(node.active());
    }
    cluster.settle();

    assertThat(cluster.canRead(id, LENGTH)).isTrue();
    assertThat(cluster.details(id).live()).isEqualTo(2);
  }

  @Test
  public void onlyReplicaThatACrashLeftUnfinalizedIsSalvaged() throws IOException {
    cluster.start(1);
    long id = cluster.write(1);
    SimulatedDataNode crashed = cluster.holders(id).get(0);
    crashed.putSilently(id, new SimulatedReplica(cluster.details(id).stamp(), LENGTH, false));
    crashed.sendFullReport(crashed.active());
    cluster.settle();

    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  private void reportCorrupt(long id, int replicas) throws IOException {
    LocatedBlock block = cluster.locate(id, LENGTH);
    DatanodeInfo[] bad = Arrays.copyOf(block.getLocations(), replicas, DatanodeInfo[].class);
    cluster
        .service()
        .adminCalls()
        .reportBadBlocks(new LocatedBlock[] {new LocatedBlock(block.getBlock(), bad)});
  }
}
