package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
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

  @Rule public final BlockRig rig = new BlockRig();
  private RestorableStore store;

  @Before
  public void start() throws IOException {
    store = new RestorableStore(rig.stores.open(), LAG);
    rig.start(3, store);
  }

  @Test
  public void emptyStoreDeletesNothing() throws IOException {
    long id = rig.write(3);
    store.erase();
    rig.restartAll();

    assertProtected(id);
  }

  @Test
  public void olderBackupDeletesNothingUntilForced() throws IOException {
    long old = rig.write(3);
    int backup = store.backUp();
    long lost = rig.write(3);
    store.restore(backup);
    rig.restartAll();
    assertProtected(lost);
    rig.restartAll();
    assertProtected(lost);

    assertThat(rig.service().admin().setSafeMode(SafeModeAction.SAFEMODE_FORCE_EXIT, false))
        .isFalse();
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.service().safeMode().isOn()).isFalse();
    assertThat(rig.dataNodes.blockIds()).containsExactly(old);
  }

  @Test
  public void nodeThatComesBackLongAfterTheRestoreIsProtectedToo() throws IOException {
    int backup = store.backUp();
    long lost = rig.write(1);
    SimulatedDataNode late = rig.holders(lost).get(0);
    late.setRunning(false);
    store.restore(backup);
    rig.restartAll();
    rig.runFor(Duration.ofMinutes(1));
    rig.write(2);
    rig.restartAll();
    rig.settle();
    assertThat(rig.service().safeMode().isOn()).isFalse();

    late.setRunning(true);
    assertProtected(lost);
  }

  @Test
  public void restoreUnderARunningNameNodeIsNoticed() throws IOException {
    rig.write(3);
    int backup = store.backUp();
    long lost = rig.write(3);
    store.restore(backup);
    rig.skipTime(Duration.ofSeconds(1));
    rig.write(3);
    rig.write(3);

    assertProtected(lost);
  }

  @Test
  public void blockThatGrewAfterTheBackupStaysReadable() throws IOException {
    long id = rig.write(3);
    int backup = store.backUp();
    rig.commit(rig.dataNodes.write(rig.reopen(id), 2 * LENGTH));
    store.restore(backup);
    rig.restartAll();
    assertProtected(id);

    rig.service().admin().setSafeMode(SafeModeAction.SAFEMODE_FORCE_EXIT, false);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.canRead(id, LENGTH)).isTrue();
    assertThat(rig.details(id).live()).isEqualTo(3);
  }

  @Test
  public void ownGarbageIsDeletedAfterAnyNumberOfRestarts() throws IOException {
    long id = rig.write(3);
    SimulatedDataNode away = rig.holders(id).get(0);
    rig.stopUntilDead(List.of(away));
    rig.addReferences(id, 3, -1);
    for (int i = 0; i < 3; i++) {
      rig.restartAll();
      rig.runFor(Duration.ofSeconds(20));
    }

    away.setRunning(true);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.service().safeMode().isOn()).isFalse();
  }

  @Test
  public void deletionWaitsUntilTheStoreCannotTakeItBack() throws IOException {
    long id = rig.write(3);
    int checkpoint = store.backUp();
    rig.addReferences(id, 3, -1);
    rig.settle();
    rig.runFor(LAG.minusSeconds(1));
    assertThat(rig.blockStats().deletions()).isEqualTo(3);

    store.restore(checkpoint);
    rig.runFor(Duration.ofMinutes(1));

    assertThat(rig.holders(id)).hasSize(3);
    assertThat(rig.canRead(id, LENGTH)).isTrue();
  }

  private void assertProtected(long id) throws IOException {
    int replicas = rig.holders(id).size();
    rig.runFor(Duration.ofMinutes(2));

    assertThat(rig.service().admin().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false)).isTrue();
    assertThatThrownBy(() -> rig.service().safeMode().checkNotInSafeMode(() -> "Cannot write"))
        .isExactlyInstanceOf(SafeModeException.class)
        .hasMessageContaining("blk_" + id)
        .hasMessageContaining("older backup")
        .hasMessageContaining("forceExit");
    assertThat(rig.holders(id)).isNotEmpty().hasSize(replicas);
  }
}
