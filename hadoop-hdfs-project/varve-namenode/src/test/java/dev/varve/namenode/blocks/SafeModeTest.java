package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Rule;
import org.junit.Test;

public class SafeModeTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void manualSafeModeHoldsEverywhereAndAcrossRestarts() throws IOException {
    cluster.start(3);
    long id = cluster.write(3);
    cluster.addReferences(id, 3, -1);
    SafeMode other = cluster.join().service.safeMode();
    assertThat(other.isOn()).isFalse();

    assertThat(set(SafeModeAction.SAFEMODE_ENTER)).isTrue();
    assertThatThrownBy(() -> other.checkNotInSafeMode(() -> "Cannot create /a"))
        .isExactlyInstanceOf(SafeModeException.class)
        .hasMessageStartingWith(
            "Cannot create /a. Name node is in safe mode.\nIt was turned on manually.");
    cluster.restartAll();
    cluster.settle();
    assertThat(cluster.holders(id)).hasSize(3);

    assertThat(set(SafeModeAction.SAFEMODE_LEAVE)).isFalse();
    assertThat(other.isOn()).isFalse();
    cluster.settle();
    assertThat(cluster.holders(id)).isEmpty();
  }

  @Test
  public void coldStartEndsAsSoonAsAllHaveReported() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    cluster.restartAll();
    cluster.runPeriodicTasks();

    assertThatThrownBy(() -> cluster.service().safeMode().checkNotInSafeMode(() -> "Cannot write"))
        .isExactlyInstanceOf(RetriableException.class)
        .hasMessageContaining("waits for its DataNodes");
    assertThat(cluster.canRead(id, LENGTH)).isTrue();

    cluster.dataNodes.step();
    cluster.runPeriodicTasks();
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
  }

  @Test
  public void coldStartGoesOnWithoutANodeThatNoBlockNeeds() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    cluster.holders(id).get(0).setRunning(false);
    cluster.restartAll();
    cluster.settle();
    cluster.runFor(Duration.ofSeconds(20));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isTrue();

    cluster.runFor(Duration.ofSeconds(10));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
    cluster.runFor(Duration.ofMinutes(9));
    assertThat(cluster.holders(id)).as("while the node may still come").hasSize(1);

    cluster.runFor(Duration.ofMinutes(2));
    assertThat(cluster.holders(id)).hasSize(2);
  }

  @Test
  public void coldStartWaitsWhileTooManyBlocksAreMissing() throws IOException {
    cluster.start(2);
    List<Long> ids = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      ids.add(cluster.write(2));
    }
    cluster.dataNodes.all().forEach(node -> node.setRunning(false));
    cluster.restartAll();
    cluster.runFor(Duration.ofMinutes(20));
    assertThat(cluster.service().inspector().safeModeReason())
        .contains("0 of 4 blocks can be reached");

    cluster.dataNodes.all().get(0).setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
    assertThat(cluster.canRead(ids.get(0), LENGTH)).isTrue();
  }

  @Test
  public void missingBlockThatWasDeletedDoesNotHoldUpAColdStart() throws IOException {
    cluster.start(2);
    long lost = cluster.write(1);
    cluster.stopUntilDead(cluster.holders(lost));
    cluster.write(1);
    cluster.write(1);
    assertThat(cluster.blockStats().missing()).isEqualTo(1);
    cluster.addReferences(lost, 1, -1);
    cluster.conf.setFloat(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_THRESHOLD_PCT_KEY, 1);
    cluster.restartAll();
    cluster.settle();

    assertThat(set(SafeModeAction.SAFEMODE_GET)).isFalse();
    assertThat(cluster.blockStats().missing()).isZero();
  }

  @Test
  public void joiningARunningClusterIsNoColdStart() throws IOException {
    cluster.start(1);
    cluster.write(1);

    assertThat(cluster.join().service.safeMode().isOn()).isFalse();
  }

  private boolean set(SafeModeAction action) throws IOException {
    return cluster.service().adminCalls().setSafeMode(action, false);
  }
}
