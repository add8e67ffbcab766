package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Rule;
import org.junit.Test;

public class SafeModeTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void manualSafeModeHoldsEverywhereAndAcrossRestarts() throws IOException {
    rig.start(3);
    long id = rig.write(3);
    rig.addReferences(id, 3, -1);
    SafeMode other = rig.join().service.safeMode();
    assertThat(other.isOn()).isFalse();

    assertThat(set(SafeModeAction.SAFEMODE_ENTER)).isTrue();
    assertThatThrownBy(() -> other.checkNotInSafeMode(() -> "Cannot create /a"))
        .isExactlyInstanceOf(SafeModeException.class)
        .hasMessageStartingWith(
            "Cannot create /a. Name node is in safe mode.\nIt was turned on manually.");
    rig.restartAll();
    rig.settle();
    assertThat(rig.holders(id)).hasSize(3);

    assertThat(set(SafeModeAction.SAFEMODE_LEAVE)).isFalse();
    assertThat(other.isOn()).isFalse();
    rig.settle();
    assertThat(rig.holders(id)).isEmpty();
  }

  @Test
  public void coldStartEndsAsSoonAsAllHaveReported() throws IOException {
    rig.start(3);
    long id = rig.write(2);
    rig.restartAll();
    rig.runPeriodicTasks();

    assertThatThrownBy(() -> rig.service().safeMode().checkNotInSafeMode(() -> "Cannot write"))
        .isExactlyInstanceOf(RetriableException.class)
        .hasMessageContaining("waits for its DataNodes");
    assertThat(rig.canRead(id, LENGTH)).isTrue();

    rig.dataNodes.step();
    rig.runPeriodicTasks();
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
  }

  @Test
  public void coldStartGoesOnWithoutANodeThatNoBlockNeeds() throws IOException {
    rig.start(3);
    long id = rig.write(2);
    rig.holders(id).get(0).setRunning(false);
    rig.restartAll();
    rig.runFor(Duration.ofSeconds(60));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isTrue();
    assertThat(rig.holders(id)).hasSize(1);

    rig.runFor(Duration.ofSeconds(40));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
    assertThat(rig.holders(id)).hasSize(2);
  }

  @Test
  public void coldStartWaitsWhileTooManyBlocksAreMissing() throws IOException {
    rig.start(2);
    List<Long> ids = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      ids.add(rig.write(2));
    }
    rig.dataNodes.all().forEach(node -> node.setRunning(false));
    rig.restartAll();
    rig.runFor(Duration.ofMinutes(20));
    assertThat(rig.service().inspector().safeModeReason()).contains("0 of 4 blocks can be reached");

    rig.dataNodes.all().get(0).setRunning(true);
    rig.runFor(Duration.ofMinutes(1));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
    assertThat(rig.canRead(ids.get(0), LENGTH)).isTrue();
  }

  @Test
  public void joiningARunningClusterIsNoColdStart() throws IOException {
    rig.start(1);
    rig.write(1);

    assertThat(rig.join().service.safeMode().isOn()).isFalse();
  }

  private boolean set(SafeModeAction action) throws IOException {
    return rig.service().admin().setSafeMode(action, false);
  }
}
