package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.time.Duration;
import org.junit.Rule;
import org.junit.Test;

/** How many replicas of each block a cold start waits for. */
public class SafeReplicationTest {
  private static final String KEY = "dfs.namenode.safemode.replication.min";
  private static final Duration LONG_ENOUGH = Duration.ofMinutes(25);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void safeModeLastsUntilBlocksHaveTheConfiguredReplicas() throws IOException {
    cluster.conf.setInt(KEY, 2);
    assertWaitsForASecondReplica();
  }

  @Test
  public void theMinimumForWritesIsTheDefault() throws IOException {
    cluster.conf.setInt("dfs.namenode.replication.min", 2);
    assertWaitsForASecondReplica();
  }

  @Test
  public void blocksOfALowerReplicationCountAgainstTheThresholdAndOpenOnesDoNot()
      throws IOException {
    cluster.conf.setInt(KEY, 2);
    cluster.conf.setFloat("dfs.namenode.safemode.threshold-pct", 0.75f);
    cluster.start(2);
    cluster.write(2);
    cluster.write(2);
    cluster.allocate(1);
    cluster.write(1);
    assertThat(safeModeAfterARestart()).as("with 1 of 4 blocks short").isEmpty();

    cluster.write(1);
    cluster.write(1);
    assertThat(safeModeAfterARestart()).contains("Fewer than 4 of 6 blocks");
  }

  private void assertWaitsForASecondReplica() throws IOException {
    cluster.start(3);
    for (int i = 0; i < 4; i++) {
      cluster.write(3);
    }
    cluster.dataNodes.all().get(0).setRunning(false);
    cluster.dataNodes.all().get(1).setRunning(false);
    assertThat(safeModeAfterARestart()).contains("the 2 replicas");

    cluster.dataNodes.all().get(0).setRunning(true);
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(cluster.service().safeMode().isOn()).isFalse();
  }

  private String safeModeAfterARestart() throws IOException {
    cluster.restartAll();
    cluster.runFor(LONG_ENOUGH);
    return cluster.service().inspector().safeModeReason();
  }
}
