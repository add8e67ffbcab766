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

  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void safeModeLastsUntilBlocksHaveTheConfiguredReplicas() throws IOException {
    rig.conf.setInt(KEY, 2);
    assertWaitsForASecondReplica();
  }

  @Test
  public void theMinimumForWritesIsTheDefault() throws IOException {
    rig.conf.setInt("dfs.namenode.replication.min", 2);
    assertWaitsForASecondReplica();
  }

  @Test
  public void blocksOfALowerReplicationCountAgainstTheThresholdAndOpenOnesDoNot()
      throws IOException {
    rig.conf.setInt(KEY, 2);
    rig.conf.setFloat("dfs.namenode.safemode.threshold-pct", 0.75f);
    rig.start(2);
    rig.write(2);
    rig.write(2);
    rig.allocate(1);
    rig.write(1);
    assertThat(safeModeAfterARestart()).as("with 1 of 4 blocks short").isEmpty();

    rig.write(1);
    rig.write(1);
    assertThat(safeModeAfterARestart()).contains("Fewer than 4 of 6 blocks");
  }

  private void assertWaitsForASecondReplica() throws IOException {
    rig.start(3);
    for (int i = 0; i < 4; i++) {
      rig.write(3);
    }
    rig.dataNodes.all().get(0).setRunning(false);
    rig.dataNodes.all().get(1).setRunning(false);
    assertThat(safeModeAfterARestart()).contains("the 2 replicas");

    rig.dataNodes.all().get(0).setRunning(true);
    rig.runFor(Duration.ofMinutes(2));
    assertThat(rig.service().safeMode().isOn()).isFalse();
  }

  private String safeModeAfterARestart() throws IOException {
    rig.restartAll();
    rig.runFor(LONG_ENOUGH);
    return rig.service().inspector().safeModeReason();
  }
}
