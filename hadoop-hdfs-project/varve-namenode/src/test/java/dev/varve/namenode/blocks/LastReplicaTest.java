package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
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
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void excessReplicaIsKeptAndReadOnceTheOtherIsStale() throws IOException {
    long id = invalidateOneOfTwoWhileBothAreStopped();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    cluster.runFor(Duration.ofMinutes(1));

    excess.setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.holders(id)).containsExactly(excess);
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void itIsKeptEvenBeforeTheOtherIsStale() throws IOException {
    long id = invalidateOneOfTwoWhileBothAreStopped();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    cluster.runFor(Duration.ofSeconds(10));

    excess.setRunning(true);
    cluster.settle();

    assertThat(cluster.holders(id)).containsExactly(excess);
  }

  @Test
  public void itIsDeletedWhenTheOtherComesBack() throws IOException {
    long id = invalidateOneOfTwoWhileBothAreStopped();
    SimulatedDataNode keeper = holderOf(id, StoredReplicaState.GOOD);
    holderOf(id, StoredReplicaState.DOOMED).setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));

    keeper.setRunning(true);
    cluster.settle();

    assertThat(cluster.holders(id)).containsExactly(keeper);
  }

  @Test
  public void itCountsAgainOnceTheOtherIsDeadAndOutlivesACommandThatWasOnItsWay()
      throws IOException {
    long id = invalidateOneOfTwoWhileBothAreStopped();
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    Block order = new Block(id, 0, cluster.details(id).stamp());
    cluster.runFor(Duration.ofMinutes(1));
    excess.setRunning(true);

    cluster.runFor(Duration.ofMinutes(11));
    excess.delete(order);
    cluster.settle();

    assertThat(cluster.holders(id)).containsExactly(excess);
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void theOtherCountsAgainIfItComesBackAsTheLast() throws IOException {
    long id = invalidateOneOfTwoWhileBothAreStopped();
    SimulatedDataNode keeper = holderOf(id, StoredReplicaState.GOOD);
    SimulatedDataNode excess = holderOf(id, StoredReplicaState.DOOMED);
    cluster.runFor(Duration.ofMinutes(1));
    excess.setRunning(true);
    cluster.runFor(Duration.ofMinutes(11));
    assertThat(cluster.details(id).stamp()).isGreaterThan(keeper.replicas().get(id).stamp());
    excess.failVolume();
    cluster.settle();

    keeper.setRunning(true);
    cluster.settle();

    assertThat(cluster.canRead(id, LENGTH)).isTrue();
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(1, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void outdatedReplicaIsKeptWhileTheOnlyCurrentOneIsSilent() throws IOException {
    cluster.start(2);
    long id = appendOnTheFirstHolderOnly(cluster.write(2));
    SimulatedDataNode current = holderOf(id, StoredReplicaState.PROMISED);
    current.sendFullReport(current.active());
    cluster.runPeriodicTasks();
    SimulatedDataNode outdated = holderOf(id, StoredReplicaState.DOOMED);

    current.setRunning(false);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.holders(id)).containsExactly(outdated);
  }

  @Test
  public void decommissioningNodeHealsTheOthersWhoseReplicasAreOutdated() throws IOException {
    cluster.startWithExcludeFile(3);
    long id = appendOnTheFirstHolderOnly(cluster.write(2));
    SimulatedDataNode leaving = holderOf(id, StoredReplicaState.PROMISED);
    SimulatedReplica outdated = holderOf(id, StoredReplicaState.STALE).replicas().get(id);
    cluster.dataNodes.all().stream()
        .filter(node -> node != leaving)
        .forEach(node -> node.put(id, outdated));

    cluster.decommission(leaving);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.holders(id))
        .hasSize(3)
        .allMatch(node -> node.replicas().get(id).length() == 2 * LENGTH);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.service().inspector().dataNodes())
        .filteredOn(node -> node.info().isDecommissioned())
        .hasSize(1);
  }

  @Test
  public void oneHealthyReplicaReplacesTwoCorruptOnesInTurnWithNoSpareNode() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    cluster.reportCorrupt(id, cluster.holders(id).get(0));
    cluster.reportCorrupt(id, cluster.holders(id).get(1));

    cluster.runPeriodicTasks();
    assertThat(cluster.states(id))
        .containsExactlyInAnyOrder(
            StoredReplicaState.GOOD, StoredReplicaState.CORRUPT, StoredReplicaState.DOOMED);
    cluster.settle();

    assertThat(cluster.states(id)).hasSize(3).containsOnly(StoredReplicaState.GOOD);
  }

  @Test
  public void nothingIsDeletedDuringTheDelayAfterAStart() throws IOException {
    cluster.conf.set("dfs.namenode.startup.delay.block.deletion.sec", "600");
    cluster.start(2);
    long id = cluster.write(2);
    cluster.addReferences(id, 2, -1);

    cluster.runFor(Duration.ofMinutes(9));
    assertThat(cluster.holders(id)).hasSize(2);
    assertThat(cluster.blockStats().deletions()).isEqualTo(2);
    cluster.runFor(Duration.ofMinutes(2));

    assertThat(cluster.holders(id)).isEmpty();
  }

  private long invalidateOneOfTwoWhileBothAreStopped() throws IOException {
    cluster.start(2);
    long id = cluster.write(2);
    cluster.dataNodes.all().forEach(node -> node.setRunning(false));
    cluster.addReferences(id, 1, 1);
    cluster.addReferences(id, 2, -1);
    cluster.runPeriodicTasks();
    return id;
  }

  private long appendOnTheFirstHolderOnly(long id) throws IOException {
    LocatedBlock reopened = cluster.reopenWithSameStamp(id);
    LocatedBlock shrunk = cluster.updatePipeline(reopened, List.of(reopened.getLocations()[0]));
    return cluster.commit(cluster.dataNodes.write(shrunk, 2 * LENGTH));
  }

  private SimulatedDataNode holderOf(long id, StoredReplicaState state) throws IOException {
    return cluster.dataNodes.get(
        Iterables.find(cluster.details(id).replicas(), replica -> replica.state() == state).node());
  }
}
