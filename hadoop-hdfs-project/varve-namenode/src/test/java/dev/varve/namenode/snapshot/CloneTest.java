package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobStatus;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.ops.cursors.JobCursor;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class CloneTest {
  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private Rig rig;

  @Before
  public void start() throws IOException {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    rig = rigs.stepped();
    rig.write("/source/d/f", 40, 8);
    rig.write("/source/e/g", 5, 8);
    rig.mkdirs("/home");
    rig.snapshots().create("/source", "s");
  }

  @Test
  public void cloneSharesEveryBlockAndBelongsToWhoMadeIt() throws Exception {
    Set<Long> blocks = rig.dataNodes().blockIds();
    long job = RigRule.as("alice", () -> rig.snapshots().startClone("/source", "s", "/home/copy"));
    rig.finishJobs(dice);

    assertThat(Dump.of(rig.files(), "/home/copy")).isEqualTo(Dump.of(rig.files(), "/source"));
    assertThat(rig.files().getFileInfo("/home/copy/d/f").getOwner()).isEqualTo("alice");
    assertThat(RigRule.as("alice", () -> rig.snapshots().job(job)).done()).isEqualTo(5);
    assertThatThrownBy(() -> RigRule.as("bob", () -> rig.snapshots().job(job)))
        .isInstanceOf(FileNotFoundException.class);
    assertThat(
            RigRule.as(
                    "bob",
                    () ->
                        rig.snapshots()
                            .jobs(JobCursor.newBuilder().setEnded(true).build().toByteArray()))
                .items())
        .isEmpty();

    rig.files().deleteSnapshot("/source", "s");
    rig.files().delete("/source", true);
    rig.finishJobs(dice);
    rig.assertDataNodesComeToHold(blocks);
  }

  @Test
  public void oneUnreadableFileFailsTheWholeCloneAndLeavesNothing() throws Exception {
    rig.files().setPermission("/source/e/g", new FsPermission((short) 0600));
    rig.snapshots().create("/source", "secret");
    long entries = rig.countRows(Tables.ENTRIES);
    long job =
        RigRule.as("alice", () -> rig.snapshots().startClone("/source", "secret", "/home/copy"));
    rig.finishJobs(dice);

    JobStatus.Failure failure = rig.snapshots().job(job).failure().orElseThrow();
    assertThat(failure.className()).isEqualTo(AccessControlException.class.getName());
    assertThat(failure.message()).contains("/source/.snapshot/secret/e/g");
    assertThat(rig.countRows(Tables.ENTRIES)).isEqualTo(entries);
    rig.assertNoRowsIn(Copier.TASKS);
    rig.files().deleteSnapshot("/source", "secret");
  }

  @Test
  public void destinationHasToBeFreeAtTheStartAndAtTheEnd() throws Exception {
    assertThatThrownBy(() -> rig.snapshots().startClone("/source", "s", "/home"))
        .isInstanceOf(FileAlreadyExistsException.class);
    assertThatThrownBy(() -> rig.snapshots().startClone("/source", "s", "/no/copy"))
        .isInstanceOf(FileNotFoundException.class)
        .hasMessageContaining("/no");
    assertThatThrownBy(
            () -> RigRule.as("alice", () -> rig.snapshots().startClone("/source", "s", "/copy")))
        .isInstanceOf(AccessControlException.class);

    long job = rig.snapshots().startClone("/source", "s", "/home/copy");
    rig.mkdirs("/home/copy");
    rig.finishJobs(dice);
    assertThat(rig.snapshots().job(job).failure().orElseThrow().className())
        .isEqualTo(FileAlreadyExistsException.class.getName());
    assertThat(rig.list("/home/copy")).isEmpty();
  }

  @Test
  public void snapshotStaysWhileItIsBeingCloned() throws Exception {
    long job = rig.snapshots().startClone("/source", "s", "/source/copy");
    assertThatThrownBy(() -> rig.files().deleteSnapshot("/source", "s"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("job " + job);
    rig.finishJobs(dice);
    rig.files().deleteSnapshot("/source", "s");
    assertThat(rig.list("/source/copy")).hasSize(2);
  }
}
