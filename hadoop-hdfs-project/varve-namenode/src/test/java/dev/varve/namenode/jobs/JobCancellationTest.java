package dev.varve.namenode.jobs;

import static dev.varve.namenode.SimulatedClusterRule.as;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.StoreException;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.FileNotFoundException;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Rule;
import org.junit.Test;

/** Who may cancel what, and the answers. What a clone or rollback leaves is tested with them. */
public class JobCancellationTest {
  @Rule public final SimulatedClusterRule rule = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();

  @Test
  public void aStalledJobIsWoundUpAtOnceAndFailsAsCancelled() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    ScriptedJobs scripted = new ScriptedJobs(cluster, null);
    scripted.kind(
        "stuck",
        (step, left) -> {
          throw new StoreException("broken");
        });
    FakeJobRows.put(
        cluster.runner(), FakeJobRows.stalled(7, "stuck", cluster.nameNode().selfId(), "broken"));

    rule.store().failNextCommits(FaultyStore.Fault.LOST_REPLY);
    JobRow cancelled = scripted.cancel(7);
    assertThat(JobTables.isStalled(cancelled)).isFalse();
    assertThat(scripted.cancel(7)).isEqualTo(cancelled);
    scripted.drain();

    JobStatus status = as("ann", () -> cluster.snapshots().cancel(7));
    assertThat(status.state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(status.cancelledBy()).hasValue("root");
    assertThat(status.failure().orElseThrow().className())
        .isEqualTo(JobCancelledException.class.getName());
    assertThat(status.failure().orElseThrow().message()).isEqualTo("Job 7 was cancelled by root");
  }

  @Test
  public void onlyItsUserAndTheSuperuserMayCancelAJob() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    for (long job : List.of(7L, 8L)) {
      FakeJobRows.put(
          cluster.runner(),
          FakeJobRows.stalled(job, "verify", cluster.nameNode().selfId(), "broken"));
    }
    assertThatThrownBy(() -> as("bob", () -> cluster.snapshots().cancel(7)))
        .isInstanceOf(AccessControlException.class);
    assertThat(cluster.isRunning(7)).isTrue();
    assertThat(as("ann", () -> cluster.snapshots().cancel(7)).cancelledBy()).hasValue("ann");
    assertThat(cluster.snapshots().cancel(8).state()).isEqualTo(JobStatus.State.FAILED);
    assertThatThrownBy(() -> cluster.snapshots().cancel(9))
        .isInstanceOf(FileNotFoundException.class)
        .hasMessage("There is no job 9");
  }

  @Test
  public void whatCannotBeCancelledSaysWhy() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    long ended = cluster.snapshots().startVerify();
    cluster.finishJobs(random);
    assertThatThrownBy(() -> cluster.snapshots().cancel(ended))
        .hasMessage("Cannot cancel verify job %d: it has already succeeded", ended);

    Map<String, String> reasons =
        Map.of(
            "purge", "has been deleted already",
            "reclaim", "has been deleted already",
            "conform", "half way",
            "concat", "half joined",
            "count", "quota",
            "review", "quota",
            "future", "does not know jobs of kind future");
    for (Map.Entry<String, String> reason : reasons.entrySet()) {
      FakeJobRows.put(
          cluster.runner(),
          FakeJobRows.stalled(7, reason.getKey(), cluster.nameNode().selfId(), ""));
      assertThatThrownBy(() -> cluster.snapshots().cancel(7))
          .hasMessageStartingWith("Cannot cancel %s job 7", reason.getKey())
          .hasMessageContaining(reason.getValue());
    }
    FakeJobRows.change(
        cluster.runner(), 7, row -> row.toBuilder().setKind("undo").setPartOf(6).build());
    assertThatThrownBy(() -> cluster.snapshots().cancel(7)).hasMessageContaining("part of job 6");
  }

  @Test
  public void needsTheNewFormat() throws Exception {
    SimulatedCluster cluster = rule.steppedInOldestFormat();
    long job = cluster.snapshots().startVerify();
    assertThatThrownBy(() -> cluster.snapshots().cancel(job))
        .hasMessageContaining("-finalizeUpgrade");
    cluster.files().finalizeUpgrade();
    assertThat(cluster.snapshots().cancel(job).state()).isEqualTo(JobStatus.State.FAILED);
  }

  @Test
  public void inSafeModeOnlyVerifyStartsRunsAndIsCancelled() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    cluster.mkdirs("/tree/leaf");
    cluster.files().delete("/tree", true);
    long purge = cluster.snapshots().jobs(new byte[0]).items().get(0).id();
    cluster.files().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);

    long verify = cluster.snapshots().startVerify();
    JobStatus cancelled = cluster.snapshots().cancel(cluster.snapshots().startVerify());
    assertThat(cancelled.state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(cancelled.verification()).as("the findings of no check").isEmpty();
    assertThatThrownBy(() -> cluster.snapshots().cancel(purge))
        .isInstanceOf(SafeModeException.class);
    for (int i = 0; i < 100; i++) {
      cluster.stepAnyJob(random);
    }
    assertThat(cluster.snapshots().job(verify).state()).isEqualTo(JobStatus.State.SUCCEEDED);
    assertThat(cluster.isRunning(purge)).isTrue();

    cluster.files().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false);
    cluster.verify(random);
  }
}
