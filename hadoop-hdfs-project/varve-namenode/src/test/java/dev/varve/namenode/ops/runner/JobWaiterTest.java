package dev.varve.namenode.ops.runner;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.jobs.FakeJobRows;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.rows.JobDelay;
import java.time.Duration;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Rule;
import org.junit.Test;

/** The error that a call gets when the job that it waits for does not end in time. */
public class JobWaiterTest {
  @Rule public final SimulatedClusterRule rule = new SimulatedClusterRule();

  @Test
  public void aRefusalSaysWhichJobIsStalledButNotItsError() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    JobWaiter jobWaiter =
        new JobWaiter(JobLauncher.forStartingOnly(cluster.runner(), cluster.clock()));

    FakeJobRows.put(cluster.runner(), FakeJobRows.stalled(7, "purge", 1, "/secret"));
    FakeJobRows.put(
        cluster.runner(),
        FakeJobRows.stalled(8, "rollback", 1, "").toBuilder()
            .setDelay(JobDelay.newBuilder().setRunner(1).setWaitsFor(7))
            .build());
    FakeJobRows.put(
        cluster.runner(),
        FakeJobRows.stalled(9, "rollback", 1, "").toBuilder().clearDelay().build());

    String advice = ": an administrator can see why with 'hdfs dfsadmin -snapshot jobs'";
    assertThatThrownBy(() -> jobWaiter.awaitOrFail(7, Duration.ZERO, "No"))
        .isInstanceOf(RetriableException.class)
        .hasMessage("No. Job 7 is stalled" + advice);
    assertThatThrownBy(() -> jobWaiter.awaitOrFail(8, Duration.ZERO, "No"))
        .hasMessage("No. Job 8 waits for job 7, which is stalled" + advice);
    assertThatThrownBy(() -> jobWaiter.awaitOrFail(9, Duration.ZERO, "No")).hasMessage("No");
  }
}
