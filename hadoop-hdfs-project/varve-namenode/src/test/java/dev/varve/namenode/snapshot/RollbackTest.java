package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobStatus;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException;
import org.apache.hadoop.security.AccessControlException;
import org.assertj.core.api.Assertions;
import org.junit.Rule;
import org.junit.Test;

public class RollbackTest {
  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();

  @Test
  public void onlyASuperuserRollsBack() throws Exception {
    Rig rig = rigs.stepped();
    rig.mkdirs("/a");
    rig.files().setOwner("/a", "alice", null);
    rig.snapshots().create("/a", "s");
    assertThatThrownBy(
            () -> RigRule.as("alice", () -> rig.snapshots().startRollback("/a", "s", true, false)))
        .isInstanceOf(AccessControlException.class);
    assertThatThrownBy(() -> rig.snapshots().startRollback("/a", "t", true, false))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("t does not exist");
    assertThat(rig.list("/a/.snapshot")).hasSize(1);
  }

  @Test
  public void backupUndoesTheRollback() throws Exception {
    Rig rig = rigs.stepped();
    rig.write("/a/old", 20, 8);
    rig.snapshots().create("/", "s");
    rig.files().delete("/a", true);
    rig.write("/b/new", 20, 8);
    Map<String, String> before = Dump.of(rig.files(), "/");

    StartedRollback started = rig.snapshots().startRollback("/", "s", true, false);
    rig.finishJobs(dice);
    assertThat(Dump.of(rig.files(), "/")).containsOnlyKeys("/a", "/a/old");
    JobStatus job = rig.snapshots().job(started.jobId());
    assertThat(job.state()).isEqualTo(JobStatus.State.SUCCEEDED);
    assertThat(job.total()).hasValue(job.done());

    rig.snapshots().startRollback("/", started.backupName().orElseThrow(), false, false);
    rig.finishJobs(dice);
    assertThat(Dump.of(rig.files(), "/")).isEqualTo(before);
  }

  @Test
  public void writersBeneathLoseTheirLeasesAndOthersKeepThem() throws Exception {
    Rig rig = rigs.stepped();
    long inside = rig.create("/a/f", "client", 8);
    long outside = rig.create("/b/f", "client", 8);
    rig.snapshots().create("/a", "s");
    rig.snapshots().startRollback("/a", "s", false, false);
    rig.finishJobs(dice);

    assertThatThrownBy(() -> rig.files().addBlock("/a/f", "client", null, null, inside, null, null))
        .isInstanceOf(LeaseExpiredException.class);
    assertThat(rig.files().isFileClosed("/a/f")).isTrue();
    assertThat(rig.files().addBlock("/b/f", "client", null, null, outside, null, null)).isNotNull();
  }

  @Test
  public void changedFileWhoseOldParentReturnsAsACopyLeavesNothingBehind() throws Exception {
    Rig rig = rigs.stepped();
    rig.write("/a/parent/f", 20, 8);
    rig.snapshots().create("/a", "s");
    rig.files().rename2("/a/parent/f", "/a/f");
    rig.files().rename2("/a/parent", "/parent");
    rig.files().truncate("/a/f", 0, "client");
    rig.snapshots().startRollback("/a", "s", false, false);
    rig.finishJobs(dice);
    assertThat(rig.files().getFileInfo("/a/parent/f").getLen()).isEqualTo(20);

    rig.files().deleteSnapshot("/a", "s");
    rig.files().delete("/a", true);
    rig.finishJobs(dice);
    rig.assertNoRowsIn(Tables.EXTENTS);
    rig.assertDataNodesComeToHold(Set.of());
  }

  @Test
  public void nestedRootWhoseParentAnotherRollbackTookIsRescued() throws Exception {
    Rig rig = rigs.stepped();
    rig.write("/a/parent/nested/f", 20, 8);
    rig.mkdirs("/b");
    rig.snapshots().create("/a", "s");
    rig.snapshots().create("/a/parent/nested", "own");
    Map<String, String> old = Dump.of(rig.files(), "/a");
    Map<String, String> own = Dump.of(rig.files(), "/a/parent/nested");
    long nested = rig.files().getFileInfo("/a/parent/nested").getFileId();
    rig.files().rename2("/a/parent/nested", "/a/nested");
    rig.files().rename2("/a/parent", "/b/parent");
    rig.snapshots().create("/b", "s");
    long parent = rig.files().getFileInfo("/b/parent").getFileId();
    rig.files().delete("/b/parent", true);

    // The parent is still deleted when the rollback of /a begins, but that of /b is ahead.
    long other = rig.snapshots().startRollback("/b", "s", false, false).jobId();
    while (!rig.runner().read(tx -> JobTables.find(tx, other)).getPhase().startsWith("bringing")) {
      rig.stepEveryJob();
    }
    long job = rig.snapshots().startRollback("/a", "s", false, false).jobId();
    while (rig.isRunning(job)) {
      rig.stepEveryJob();
    }
    rig.verify(dice);

    assertThat(rig.files().getFileInfo("/b/parent").getFileId()).isEqualTo(parent);
    assertThat(Dump.of(rig.files(), "/a")).containsAllEntriesOf(old);
    String rescued = "/a/rescued-by-rollback-" + job;
    assertThat(Dump.of(rig.files(), rescued + "/" + nested + "/.snapshot/own")).isEqualTo(own);
    rig.files().deleteSnapshot(rescued + "/" + nested, "own");
    rig.files().delete(rescued, true);
    rig.verify(dice);
    assertThat(Dump.of(rig.files(), "/a")).isEqualTo(old);
  }

  @Test
  public void writerWhoseFileHasMovedOutDoesNotWait() throws Exception {
    Rig rig = rigs.stepped();
    long id = rig.create("/a/f", "client", 8);
    rig.snapshots().create("/a", "s");
    rig.files().rename2("/a/f", "/f");
    rig.snapshots().startRollback("/a", "s", false, false);

    assertThat(rig.files().complete("/a/f", "client", null, id)).isTrue();
    assertThat(rig.files().isFileClosed("/f")).isTrue();
  }

  @Test
  public void writeBeneathWaitsForTheRollbackAndThenHappens() throws Exception {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 1);
    Rig rig = rigs.running();
    rig.mkdirs("/a");
    rig.snapshots().create("/a", "s");
    for (int i = 0; i < 50; i++) {
      rig.mkdirs("/a/d" + i);
    }
    long job = rig.snapshots().startRollback("/a", "s", false, false).jobId();
    rig.mkdirs("/a/d49/later");

    assertThat(rig.isRunning(job)).isFalse();
    assertThat(Dump.of(rig.files(), "/a")).containsOnlyKeys("/d49", "/d49/later");
  }

  @Test
  public void workFollowsTheChangesAndNotTheTree() throws Exception {
    Rig rig = rigs.stepped();
    // The count varies a little with the partition of the undo log that the change falls in.
    assertThat(roundTripsToUndoOneChange(rig, "/large", 1_000))
        .isCloseTo(
            roundTripsToUndoOneChange(rig, "/small", 1), Assertions.within((long) UndoLog.STRIPES));
  }

  private long roundTripsToUndoOneChange(Rig rig, String root, int size) throws Exception {
    for (int i = 0; i < size; i++) {
      rig.mkdirs(root + "/d" + i);
    }
    rig.snapshots().create(root, "s");
    long roundTrips = 0;
    // The first round also reserves ids.
    for (int round = 0; round < 2; round++) {
      rig.files().setOwner(root + "/d0", "bob", null);
      long before = rigs.store().roundTrips();
      rig.snapshots().startRollback(root, "s", false, false);
      rig.finishJobs(new Random(0));
      roundTrips = rigs.store().roundTrips() - before;
      assertThat(rig.files().getFileInfo(root + "/d0").getOwner()).isNotEqualTo("bob");
    }
    return roundTrips;
  }
}
