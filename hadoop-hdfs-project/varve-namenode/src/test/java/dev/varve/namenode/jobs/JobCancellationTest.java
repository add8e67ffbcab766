package dev.varve.namenode.jobs;

import static dev.varve.namenode.RigRule.as;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.StoreException;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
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
  @Rule public final RigRule rule = new RigRule();

  private final Random dice = RigRule.dice();

  @Test
  public void aStalledJobIsWoundUpAtOnceAndFailsAsCancelled() throws Exception {
    Rig rig = rule.stepped();
    ScriptedJobs scripted = new ScriptedJobs(rig, null);
    scripted.kind(
        "stuck",
        (step, left) -> {
          throw new StoreException("broken");
        });
    PlantedJobs.put(rig.runner(), PlantedJobs.stalled(7, "stuck", rig.server().self(), "broken"));

    rule.store().failNextCommits(FaultyStore.Fault.LOST_REPLY);
    JobRow cancelled = scripted.cancel(7);
    assertThat(JobTables.isStalled(cancelled)).isFalse();
    assertThat(scripted.cancel(7)).isEqualTo(cancelled);
    scripted.drain();

    JobStatus status = as("ann", () -> rig.snapshots().cancel(7));
    assertThat(status.state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(status.cancelledBy()).hasValue("root");
    assertThat(status.failure().orElseThrow().className())
        .isEqualTo(JobCancelledException.class.getName());
    assertThat(status.failure().orElseThrow().message()).isEqualTo("Job 7 was cancelled by root");
  }

  @Test
  public void onlyItsUserAndTheSuperuserMayCancelAJob() throws Exception {
    Rig rig = rule.stepped();
    for (long job : List.of(7L, 8L)) {
      PlantedJobs.put(
          rig.runner(), PlantedJobs.stalled(job, "verify", rig.server().self(), "broken"));
    }
    assertThatThrownBy(() -> as("bob", () -> rig.snapshots().cancel(7)))
        .isInstanceOf(AccessControlException.class);
    assertThat(rig.isRunning(7)).isTrue();
    assertThat(as("ann", () -> rig.snapshots().cancel(7)).cancelledBy()).hasValue("ann");
    assertThat(rig.snapshots().cancel(8).state()).isEqualTo(JobStatus.State.FAILED);
    assertThatThrownBy(() -> rig.snapshots().cancel(9))
        .isInstanceOf(FileNotFoundException.class)
        .hasMessage("There is no job 9");
  }

  @Test
  public void whatCannotBeCancelledSaysWhy() throws Exception {
    Rig rig = rule.stepped();
    long ended = rig.snapshots().startVerify();
    rig.finishJobs(dice);
    assertThatThrownBy(() -> rig.snapshots().cancel(ended))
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
      PlantedJobs.put(
          rig.runner(), PlantedJobs.stalled(7, reason.getKey(), rig.server().self(), ""));
      assertThatThrownBy(() -> rig.snapshots().cancel(7))
          .hasMessageStartingWith("Cannot cancel %s job 7", reason.getKey())
          .hasMessageContaining(reason.getValue());
    }
    PlantedJobs.change(
        rig.runner(), 7, row -> row.toBuilder().setKind("undo").setPartOf(6).build());
    assertThatThrownBy(() -> rig.snapshots().cancel(7)).hasMessageContaining("part of job 6");
  }

  @Test
  public void needsTheNewFormat() throws Exception {
    Rig rig = rule.steppedInOldestFormat();
    long job = rig.snapshots().startVerify();
    assertThatThrownBy(() -> rig.snapshots().cancel(job)).hasMessageContaining("-finalizeUpgrade");
    rig.files().finalizeUpgrade();
    assertThat(rig.snapshots().cancel(job).state()).isEqualTo(JobStatus.State.FAILED);
  }

  @Test
  public void inSafeModeOnlyVerifyStartsRunsAndIsCancelled() throws Exception {
    Rig rig = rule.stepped();
    rig.mkdirs("/tree/leaf");
    rig.files().delete("/tree", true);
    long purge = rig.snapshots().jobs(new byte[0]).items().get(0).id();
    rig.files().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);

    long verify = rig.snapshots().startVerify();
    JobStatus cancelled = rig.snapshots().cancel(rig.snapshots().startVerify());
    assertThat(cancelled.state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(cancelled.verification()).as("the findings of no check").isEmpty();
    assertThatThrownBy(() -> rig.snapshots().cancel(purge)).isInstanceOf(SafeModeException.class);
    for (int i = 0; i < 100; i++) {
      rig.stepAnyJob(dice);
    }
    assertThat(rig.snapshots().job(verify).state()).isEqualTo(JobStatus.State.SUCCEEDED);
    assertThat(rig.isRunning(purge)).isTrue();

    rig.files().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false);
    rig.verify(dice);
  }
}
