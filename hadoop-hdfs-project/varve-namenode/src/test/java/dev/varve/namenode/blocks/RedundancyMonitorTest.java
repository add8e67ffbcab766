package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static dev.varve.namenode.blocks.BlockRig.idOf;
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
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void deadNodeIsMadeUpForAndItsReturnLeavesNoExcess() throws IOException {
    rig.start(4);
    long id = rig.write(3);
    SimulatedDataNode victim = rig.holders(id).get(0);

    rig.stopUntilDead(List.of(victim));
    assertThat(rig.holders(id)).hasSize(3);

    victim.setRunning(true);
    rig.settle();
    assertThat(rig.holders(id)).hasSize(3);
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void silenceThatNobodyListenedToKillsNoNode() throws IOException {
    rig.start(2);
    rig.skipTime(Duration.ofHours(1));
    rig.runPeriodicTasks();

    assertThat(rig.service().inspector().dataNodes()).allMatch(BlockInspector.DatanodeStatus::live);
  }

  @Test
  public void missingBlockIsListedUntilItsNodeReturns() throws IOException {
    rig.start(2);
    long id = rig.write(1);
    SimulatedDataNode holder = rig.holders(id).get(0);

    rig.stopUntilDead(List.of(holder));
    assertThat(rig.service().inspector().missingBlocks(0, 10)).containsExactly(id);
    assertThat(rig.blockStats().missingUnreplicated()).isEqualTo(1);

    holder.setRunning(true);
    rig.settle();
    assertThat(rig.service().inspector().missingBlocks(0, 10)).isEmpty();
    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void failedVolumeAndSilentLossAreMadeUpFor() throws IOException {
    rig.start(4);
    long id = rig.write(3);
    rig.holders(id).get(0).failVolume();
    rig.settle();
    assertThat(rig.holders(id)).hasSize(3);

    SimulatedDataNode forgetful = rig.holders(id).get(0);
    forgetful.lose(id);
    forgetful.sendFullReport(forgetful.active());
    rig.settle();
    assertThat(rig.holders(id)).hasSize(3);
  }

  @Test
  public void expectedReplicaThatIsNeverReportedIsReplaced() throws IOException {
    rig.start(3);
    long id = rig.commit(rig.dataNodes.write(rig.allocate(3), LENGTH));
    SimulatedDataNode liar = rig.holders(id).get(0);
    liar.lose(id);
    liar.sendFullReport(liar.active());
    rig.settle();
    assertThat(rig.details(id).live()).as("a report may be older than the replica").isEqualTo(3);

    rig.runFor(Duration.ofMinutes(1));
    assertThat(rig.holders(id)).hasSize(3);
  }

  @Test
  public void corruptReplicaIsReplacedEvenWithNoSpareNode() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    reportCorrupt(id, 1);
    assertThat(rig.locate(id, LENGTH).getLocations()).hasSize(2);
    rig.settle();

    assertThat(rig.details(id).replicas())
        .hasSize(3)
        .allMatch(each -> each.state() == StoredReplicaState.GOOD);
  }

  @Test
  public void unusedCopyIsKeptForTwoCopyTimeouts() throws IOException {
    rig.conf.setInt("dfs.namenode.reconstruction.pending.timeout-sec", 60);
    rig.start(3);
    long id = rig.write(3);
    long unused = rig.copyPrefix(id, 20).orElseThrow();

    rig.runFor(Duration.ofSeconds(100));
    assertThat(rig.dataNodes.blockIds()).containsExactlyInAnyOrder(id, unused);
    rig.runFor(Duration.ofSeconds(100));
    assertThat(rig.dataNodes.blockIds()).containsExactly(id);
  }

  @Test
  public void corruptReplicasStayWhileTheyAreAllThereIs() throws IOException {
    rig.start(4);
    long id = rig.write(3);
    reportCorrupt(id, 3);
    rig.runFor(Duration.ofMinutes(11));

    assertThat(rig.holders(id)).hasSize(3);
    assertThat(rig.locate(id, LENGTH).isCorrupt()).isTrue();
    assertThat(rig.blockStats().missing()).isEqualTo(1);
    assertThat(rig.blockStats().withCorruptReplica()).isEqualTo(1);
  }

  @Test
  public void replicaDroppedFromAPipelineIsReplaced() throws IOException {
    rig.start(3);
    LocatedBlock first = rig.allocate(3);
    rig.dataNodes.flush(first, 10);
    rig.dataNodes.step();
    LocatedBlock repaired =
        rig.updatePipeline(first, List.<DatanodeInfo>of(first.getLocations()).subList(0, 2));
    long id = rig.commit(rig.dataNodes.write(repaired, LENGTH));
    assertThat(rig.locate(id, LENGTH).getLocations()).hasSize(2);
    rig.settle();

    SimulatedReplica whole =
        new SimulatedReplica(repaired.getBlock().getGenerationStamp(), LENGTH, true);
    assertThat(rig.holders(id)).hasSize(3).allMatch(node -> node.replicas().get(id).equals(whole));
  }

  @Test
  public void excessReplicaIsSparedWhenItHasBecomeTheLast() throws IOException {
    rig.start(3);
    long id = rig.write(2);
    rig.addReferences(id, 1, 1);
    rig.addReferences(id, 2, -1);
    rig.runPeriodicTasks();
    rig.dataNodes.setDropsCommands(true);
    rig.stopUntilDead(List.of(rig.dataNodes.get(rig.locate(id, LENGTH).getLocations()[0])));
    rig.dataNodes.setDropsCommands(false);

    rig.runFor(Duration.ofMinutes(1));
    assertThat(rig.canRead(id, LENGTH)).isTrue();
    rig.runFor(Duration.ofMinutes(6));
    assertThat(rig.holders(id)).hasSize(1);
    assertThat(rig.details(id).live()).isEqualTo(1);
  }

  @Test
  public void nothingIsDeletedOnAccountOfAStaleNode() throws IOException {
    rig.start(2);
    long id = rig.write(2);
    rig.holders(id).get(0).setRunning(false);
    rig.runFor(Duration.ofMinutes(1));
    rig.addReferences(id, 1, 1);
    rig.addReferences(id, 2, -1);
    rig.settle();

    assertThat(rig.details(id).live()).isEqualTo(2);
  }

  @Test
  public void lastCopiesGoFirstAndCopyingIsThrottled() throws IOException {
    rig.start(2);
    List<Long> twice = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      twice.add(rig.write(3));
    }
    long once = rig.write(1);
    rig.dataNodes.add(StorageType.DISK);
    rig.skipTime(Duration.ofSeconds(1));
    rig.addReferences(once, 2, 1);

    rig.runPeriodicTasks();
    rig.runPeriodicTasks();
    assertThat(rig.details(once).replicas())
        .anyMatch(each -> each.state() == StoredReplicaState.INCOMING);
    assertThat(rig.blockStats().beingCopied())
        .as("two streams from each of two sources")
        .isEqualTo(4);

    rig.settle();
    assertThat(twice).allMatch(id -> rig.holders(id).size() == 3);
  }

  @Test
  public void lostCommandsAreSentAgain() throws IOException {
    rig.start(3);
    long deleted = rig.write(3);
    long grown = rig.write(1);
    LocatedBlock open = rig.allocate(3);
    rig.dataNodes.flush(open, 5);
    rig.addReferences(deleted, 3, -1);
    rig.addReferences(grown, 3, 1);
    rig.recover(idOf(open));
    rig.dataNodes.setDropsCommands(true);
    rig.settle();
    rig.dataNodes.setDropsCommands(false);
    assertThat(rig.blockStats().deletions()).isEqualTo(3);

    rig.runFor(Duration.ofMinutes(6));

    assertThat(rig.holders(deleted)).isEmpty();
    assertThat(rig.holders(grown)).hasSize(3);
    assertThat(rig.recover(idOf(open))).hasValue(5);
  }

  @Test
  public void deletionUnderAnUnreportedStampIsClearedUpByAFullReport() throws IOException {
    rig.start(1);
    LocatedBlock first = rig.allocate(1);
    long id = rig.dataNodes.flush(first, 5).getBlockId();
    rig.dataNodes.step();
    long stamp =
        rig.updatePipeline(first, List.of(first.getLocations())).getBlock().getGenerationStamp();
    rig.holders(id).get(0).putSilently(id, new SimulatedReplica(stamp, 5, false));
    rig.runner.update(tx -> rig.blockManager().abandonBlock(tx, BlockRig.WRITER, id));
    rig.addReferences(id, 1, -1);

    rig.runFor(Duration.ofMinutes(16));

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.blockStats().deletions()).isZero();
  }

  @Test
  public void blockOnOneRackSpreadsWhenASecondRackComes() throws IOException {
    rig.useRacks("/a", "/a", "/a", "/b");
    rig.start(3);
    long id = rig.write(3);
    SimulatedDataNode other = rig.dataNodes.add(StorageType.DISK);
    rig.settle();

    assertThat(rig.holders(id)).hasSize(3).contains(other);
    assertThat(rig.blockStats().onOneRack()).isZero();
  }

  @Test
  public void movedReplicaIsTheOneThatGoes() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    SimulatedDataNode source = rig.holders(id).get(1);
    rig.holders(id).get(0).setRemaining(1);
    SimulatedDataNode target = rig.dataNodes.add(StorageType.DISK);
    target.put(id, source.replicas().get(id), source.id().getDatanodeUuid());
    rig.settle();

    assertThat(rig.holders(id)).hasSize(3).contains(target).doesNotContain(source);
  }

  @Test
  public void recoveryLeavesOutAReplicaThatLacksCommittedBytes() throws IOException {
    rig.start(2);
    long id = rig.write(2);
    long stamp = rig.dataNodes.flush(rig.reopen(id), LENGTH + 5).getGenerationStamp();
    rig.dataNodes.step();
    SimulatedDataNode crashed = rig.holders(id).get(0);
    crashed.putSilently(id, new SimulatedReplica(stamp, 3, false));
    crashed.sendFullReport(crashed.active());

    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(LENGTH + 5);
    assertThat(rig.canRead(id, LENGTH + 5)).isTrue();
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
    rig.start(2);
    long id = rig.write(2);
    long stamp = rig.dataNodes.flush(rig.reopen(id), LENGTH + 5).getGenerationStamp();
    rig.dataNodes.step();
    SimulatedDataNode healthy = rig.holders(id).get(0);
    healthy.putSilently(id, new SimulatedReplica(stamp, LENGTH + 5, finalized));
    rig.holders(id).get(1).lose(id);
    healthy.setRunning(false);
    rig.recover(id);
    rig.runFor(Duration.ofMinutes(2));
    assertThat(rig.recover(id)).hasValue(LENGTH);
    assertThat(rig.service().inspector().missingBlocks(0, 10)).containsExactly(id);

    healthy.setRunning(true);
    for (SimulatedDataNode node : rig.dataNodes.all()) {
      node.sendFullReport(node.active());
    }
    rig.settle();

    assertThat(rig.canRead(id, LENGTH)).isTrue();
    assertThat(rig.details(id).live()).isEqualTo(2);
  }

  @Test
  public void onlyReplicaThatACrashLeftUnfinalizedIsSalvaged() throws IOException {
    rig.start(1);
    long id = rig.write(1);
    SimulatedDataNode crashed = rig.holders(id).get(0);
    crashed.putSilently(id, new SimulatedReplica(rig.details(id).stamp(), LENGTH, false));
    crashed.sendFullReport(crashed.active());
    rig.settle();

    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  private void reportCorrupt(long id, int replicas) throws IOException {
    LocatedBlock block = rig.locate(id, LENGTH);
    DatanodeInfo[] bad = Arrays.copyOf(block.getLocations(), replicas, DatanodeInfo[].class);
    rig.service()
        .admin()
        .reportBadBlocks(new LocatedBlock[] {new LocatedBlock(block.getBlock(), bad)});
  }
}
