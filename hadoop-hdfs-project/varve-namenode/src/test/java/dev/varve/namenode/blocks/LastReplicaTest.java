package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** The last healthy replica is never deleted, and is always enough to reconstruct from. */
public class LastReplicaTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void excessReplicaIsKeptAndReadOnceTheOtherIsStale() throws IOException {
    long id = doomOneOfTwoWhileBothAreFrozen();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    rig.runFor(Duration.ofMinutes(1));

    excess.setRunning(true);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.holders(id)).containsExactly(excess);
    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void itIsKeptEvenBeforeTheOtherIsStale() throws IOException {
    long id = doomOneOfTwoWhileBothAreFrozen();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    rig.runFor(Duration.ofSeconds(10));

    excess.setRunning(true);
    rig.settle();

    assertThat(rig.holders(id)).containsExactly(excess);
  }

  @Test
  public void itIsDeletedWhenTheOtherComesBack() throws IOException {
    long id = doomOneOfTwoWhileBothAreFrozen();
    SimulatedDataNode keeper = holderOf(id, StoredReplicaState.GOOD);
    holderOf(id, StoredReplicaState.DOOMED).setRunning(true);
    rig.runFor(Duration.ofMinutes(1));

    keeper.setRunning(true);
    rig.settle();

    assertThat(rig.holders(id)).containsExactly(keeper);
  }

  @Test
  public void itCountsAgainOnceTheOtherIsDeadAndOutlivesAnOrderThatWasOnItsWay()
      throws IOException {
    long id = doomOneOfTwoWhileBothAreFrozen();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    Block order = new Block(id, 0, rig.details(id).stamp());
    rig.runFor(Duration.ofMinutes(1));
    excess.setRunning(true);

    rig.runFor(Duration.ofMinutes(11));
    excess.delete(order);
    rig.settle();

    assertThat(rig.holders(id)).containsExactly(excess);
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void theOtherCountsAgainIfItComesBackAsTheLast() throws IOException {
    long id = doomOneOfTwoWhileBothAreFrozen();
    SimulatedDataNode keeper = holderOf(id, StoredReplicaState.GOOD);
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    rig.runFor(Duration.ofMinutes(1));
    excess.setRunning(true);
    rig.runFor(Duration.ofMinutes(11));
    assertThat(rig.details(id).stamp()).isGreaterThan(keeper.replicas().get(id).stamp());
    excess.failVolume();
    rig.settle();

    keeper.setRunning(true);
    rig.settle();

    assertThat(rig.canRead(id, LENGTH)).isTrue();
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void outdatedReplicaIsKeptWhileTheOnlyCurrentOneIsSilent() throws IOException {
    rig.start(2);
    long id = appendOnTheFirstHolderOnly(rig.write(2));
    SimulatedDataNode current = holderOf(id, StoredReplicaState.PROMISED);
    current.sendFullReport(current.active());
    rig.runPeriodicTasks();
    SimulatedDataNode outdated = holderOf(id, StoredReplicaState.DOOMED);

    current.setRunning(false);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.holders(id)).containsExactly(outdated);
  }

  @Test
  public void decommissioningNodeHealsTheOthersWhoseReplicasAreOutdated() throws IOException {
    rig.startWithExcludeFile(3);
    long id = appendOnTheFirstHolderOnly(rig.write(2));
    SimulatedDataNode leaving = holderOf(id, StoredReplicaState.PROMISED);
    SimulatedReplica outdated = holderOf(id, StoredReplicaState.STALE).replicas().get(id);
    rig.dataNodes.all().stream()
        .filter(node -> node != leaving)
        .forEach(node -> node.put(id, outdated));

    rig.decommission(leaving);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).length() == 2 * LENGTH);
    rig.runFor(Duration.ofMinutes(1));
    assertThat(rig.service().inspector().dataNodes())
        .filteredOn(node -> node.info().isDecommissioned())
        .hasSize(1);
  }

  @Test
  public void oneHealthyReplicaReplacesTwoCorruptOnesInTurnWithNoSpareNode() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    rig.reportCorrupt(id, rig.holders(id).get(0));
    rig.reportCorrupt(id, rig.holders(id).get(1));

    rig.runPeriodicTasks();
    assertThat(rig.states(id))
        .containsExactlyInAnyOrder(
            StoredReplicaState.GOOD, StoredReplicaState.CORRUPT, StoredReplicaState.DOOMED);
    rig.settle();

    assertThat(rig.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void nothingIsDeletedDuringTheDelayAfterAStart() throws IOException {
    rig.conf.set("dfs.namenode.startup.delay.block.deletion.sec", "600");
    rig.start(2);
    long id = rig.write(2);
    rig.addReferences(id, 2, -1);

    rig.runFor(Duration.ofMinutes(9));
    assertThat(rig.holders(id)).hasSize(2);
    assertThat(rig.blockStats().deletions()).isEqualTo(2);
    rig.runFor(Duration.ofMinutes(2));

    assertThat(rig.holders(id)).isEmpty();
  }

  private long doomOneOfTwoWhileBothAreFrozen() throws IOException {
    rig.start(2);
    long id = rig.write(2);
    rig.dataNodes.all().forEach(node -> node.setRunning(false));
    rig.addReferences(id, 1, 1);
    rig.addReferences(id, 2, -1);
    rig.runPeriodicTasks();
    return id;
  }

  private long appendOnTheFirstHolderOnly(long id) throws IOException {
    LocatedBlock reopened = rig.reopenWithSameStamp(id);
    LocatedBlock shrunk = rig.updatePipeline(reopened, List.of(reopened.getLocations()[0]));
    return rig.commit(rig.dataNodes.write(shrunk, 2 * LENGTH));
  }

  private SimulatedDataNode holderOf(long id, StoredReplicaState state) throws IOException {
    return rig.dataNodes.get(
        Iterables.find(rig.details(id).replicas(), replica -> replica.state() == state).node());
  }
}
