package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A store that is empty, or older than the DataNodes, must not have their blocks deleted. */
public class FutureBlockGuardTest {
  private static final Duration LAG = Duration.ofSeconds(5);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private RestorableStore store;

  @Before
  public void start() throws IOException {
    store = new RestorableStore(cluster.stores.open(), LAG);
    cluster.start(3, store);
  }

  @Test
  public void emptyStoreDeletesNothing() throws IOException {
    long id = cluster.write(3);
    store.erase();
    cluster.restartAll();

    assertProtected(id);
  }

  @Test
  public void olderBackupDeletesNothingUntilForced() throws IOException {
    long old = cluster.write(3);
    int backup = store.backUp();
    long lost = cluster.write(3);
    store.restore(backup);
    cluster.restartAll();
    assertProtected(lost);
    cluster.restartAll();
    assertProtected(lost);

    assertThat(
            cluster.service().adminCalls().setSafeMode(SafeModeAction.SAFEMODE_FORCE_EXIT, false))
        .isFalse();
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.service().safeMode().isOn()).isFalse();
    assertThat(cluster.dataNodes.blockIds()).containsExactly(old);
  }

  @Test
  public void nodeThatComesBackLongAfterTheRestoreIsProtectedToo() throws IOException {
    int backup = store.backUp();
    long lost = cluster.write(1);
    SimulatedDataNode late = cluster.holders(lost).get(0);
    late.setRunning(false);
    store.restore(backup);
    cluster.restartAll();
    cluster.runFor(Duration.ofMinutes(1));
    cluster.write(2);
    cluster.restartAll();
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(cluster.service().safeMode().isOn()).isFalse();

    late.setRunning(true);
    assertProtected(lost);
  }

  @Test
  public void restoreUnderARunningNameNodeIsNoticed() throws IOException {
    cluster.write(3);
    int backup = store.backUp();
    long lost = cluster.write(3);
    store.restore(backup);
    cluster.skipTime(Duration.ofSeconds(1));
    cluster.write(3);
    cluster.write(3);

    assertProtected(lost);
  }

  @Test
  public void blockThatGrewAfterTheBackupStaysReadable() throws IOException {
    long id = cluster.write(3);
    int backup = store.backUp();
    cluster.commit(cluster.dataNodes.write(cluster.reopen(id), 2 * LENGTH));
    store.restore(backup);
    cluster.restartAll();
    assertProtected(id);

    cluster.service().adminCalls().setSafeMode(SafeModeAction.SAFEMODE_FORCE_EXIT, false);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.canRead(id, LENGTH)).isTrue();
    assertThat(cluster.details(id).live()).isEqualTo(3);
  }

  @Test
  public void ownGarbageIsDeletedAfterAnyNumberOfRestarts() throws IOException {
    long id = cluster.write(3);
    SimulatedDataNode away = cluster.holders(id).get(0);
    cluster.stopUntilDead(List.of(away));
    cluster.addReferences(id, 3, -1);
    for (int i = 0; i < 3; i++) {
      cluster.restartAll();
      cluster.runFor(Duration.ofSeconds(20));
    }

    away.setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.dataNodes.blockIds()).isEmpty();
    assertThat(cluster.service().safeMode().isOn()).isFalse();
  }

  @Test
  public void deletionWaitsUntilTheStoreCannotTakeItBack() throws IOException {
    long id = cluster.write(3);
    int checkpoint = store.backUp();
    cluster.addReferences(id, 3, -1);
    cluster.settle();
    cluster.runFor(LAG.minusSeconds(1));
    assertThat(cluster.blockStats().deletions()).isEqualTo(3);

    store.restore(checkpoint);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.holders(id)).hasSize(3);
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  private void assertProtected(long id) throws IOException {
    int replicas = cluster.holders(id).size();
    cluster.runFor(Duration.ofMinutes(2));

    assertThat(cluster.service().adminCalls().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false))
        .isTrue();
    assertThatThrownBy(() -> cluster.service().safeMode().checkNotInSafeMode(() -> "Cannot write"))
        .isExactlyInstanceOf(SafeModeException.class)
        .hasMessageContaining("blk_" + id)
        .hasMessageContaining("older backup")
        .hasMessageContaining("forceExit");
    assertThat(cluster.holders(id)).isNotEmpty().hasSize(replicas);
  }
}
