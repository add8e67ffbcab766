package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.PlantedJobs;
import dev.varve.namenode.jobs.rows.Delay;
import java.time.Duration;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Rule;
import org.junit.Test;

/** What a call is told when it has waited for a job in vain. */
public class JobWaitsTest {
  @Rule public final RigRule rule = new RigRule();

  @Test
  public void aRefusalSaysWhichJobIsStalledButNotItsError() throws Exception {
    Rig rig = rule.stepped();
    JobWaits waits = new JobWaits(Jobs.leftToOthers(rig.runner(), rig.clock()));

    PlantedJobs.put(rig.runner(), PlantedJobs.stalled(7, "purge", 1, "/secret"));
    PlantedJobs.put(
        rig.runner(),
        PlantedJobs.stalled(8, "rollback", 1, "").toBuilder()
            .setDelay(Delay.newBuilder().setRunner(1).setWaitsFor(7))
            .build());
    PlantedJobs.put(
        rig.runner(), PlantedJobs.stalled(9, "rollback", 1, "").toBuilder().clearDelay().build());

    String advice = ": an administrator can see why with 'hdfs dfsadmin -snapshot jobs'";
    assertThatThrownBy(() -> waits.require(7, Duration.ZERO, "No"))
        .isInstanceOf(RetriableException.class)
        .hasMessage("No. Job 7 is stalled" + advice);
    assertThatThrownBy(() -> waits.require(8, Duration.ZERO, "No"))
        .hasMessage("No. Job 8 waits for job 7, which is stalled" + advice);
    assertThatThrownBy(() -> waits.require(9, Duration.ZERO, "No")).hasMessage("No");
  }
}
