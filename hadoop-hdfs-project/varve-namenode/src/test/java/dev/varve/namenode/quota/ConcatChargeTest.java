package dev.varve.namenode.quota;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.junit.Rule;
import org.junit.Test;

public class ConcatChargeTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void blockThatAConcatGivesBackToAFileIsNoLongerSnapshotUsage() throws Exception {
    Random dice = RigRule.dice();
    Rig rig = rigs.stepped();
    ClientProtocol files = rig.files();
    rig.write("/d/target", 8, 8);
    rig.write("/d/source", 5, 8);
    files.setQuota("/d", 100, 1_000, null);
    rig.snapshots().create("/d", "apart");
    files.concat("/d/target", new String[] {"/d/source"});
    rig.snapshots().startRollback("/d", "apart", true, false);
    rig.finishJobs(dice);

    files.concat("/d/target", new String[] {"/d/source"});

    rig.verify(dice);
    // The file, and the source that the first snapshot keeps.
    assertThat(files.getQuotaUsage("/d").getSpaceConsumed()).isEqualTo(13 + 5);
  }
}
