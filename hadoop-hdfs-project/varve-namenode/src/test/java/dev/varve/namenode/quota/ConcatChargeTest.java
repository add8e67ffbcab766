package dev.varve.namenode.quota;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.junit.Rule;
import org.junit.Test;

public class ConcatChargeTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void blockThatAConcatGivesBackToAFileIsNoLongerSnapshotUsage() throws Exception {
    Random random = SimulatedClusterRule.seededRandom();
    SimulatedCluster cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    cluster.write("/d/target", 8, 8);
    cluster.write("/d/source", 5, 8);
    files.setQuota("/d", 100, 1_000, null);
    cluster.snapshots().create("/d", "apart");
    files.concat("/d/target", new String[] {"/d/source"});
    cluster.snapshots().startRollback("/d", "apart", true, false);
    cluster.finishJobs(random);

    files.concat("/d/target", new String[] {"/d/source"});

    cluster.verify(random);
    // The file, and the source that the first snapshot keeps.
    assertThat(files.getQuotaUsage("/d").getSpaceConsumed()).isEqualTo(13 + 5);
  }
}
