package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.dal.Key;
import dev.varve.dal.spi.Session;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.PlantedJobs;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.ops.cursors.JobCursor;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException;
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

  @Test
  public void cloneThatIsCancelledAfterAnyStepLeavesNothing() throws Exception {
    rig.files().setQuota("/home", 100, 1_000, null);
    rig.finishJobs(dice);
    long entries = rig.countRows(Tables.ENTRIES);
    for (int steps = 0; ; steps++) {
      long job = cloneAsAlice("/home/copy");
      for (int i = 0; i < steps; i++) {
        rig.stepAnyJob(dice);
      }
      if (!rig.isRunning(job)) {
        assertThatThrownBy(() -> rig.snapshots().cancel(job)).hasMessageContaining("succeeded");
        assertThat(steps).isGreaterThan(3);
        return;
      }
      RigRule.as("alice", () -> rig.snapshots().cancel(job));
      rig.verify(dice);
      assertThat(failureOf(job).className()).isEqualTo(JobCancelledException.class.getName());
      assertThat(rig.countRows(Tables.ENTRIES)).isEqualTo(entries);
      assertThat(rig.files().getQuotaUsage("/home").getFileAndDirectoryCount()).isOne();
      rig.assertNoRowsIn(Copier.TASKS, CloneAllowance.TABLE);
    }
  }

  @Test
  public void stalledCloneCanBeCancelled() throws Exception {
    long entries = rig.countRows(Tables.ENTRIES);
    Key lost = Tables.extent(rig.files().getFileInfo("/source/d/f").getFileId(), 4);
    FileExtent extent = rig.runner().read(tx -> tx.read(Tables.EXTENTS, lost));
    rig.runner().update(tx -> tx.delete(Tables.EXTENTS, lost));
    long job = cloneAsAlice("/home/copy");
    while (rig.runner().read(tx -> JobTables.stallOf(tx, JobTables.find(tx, job))) == null) {
      assertThat(rig.stepAnyJob(dice)).isTrue();
    }
    rig.snapshots().cancel(job);
    rig.finishJobs(dice);

    assertThat(rig.countRows(Tables.ENTRIES)).isEqualTo(entries);
    rig.runner().update(tx -> tx.put(Tables.EXTENTS, lost, extent));
    rig.verify(dice);
    rig.files().deleteSnapshot("/source", "s");
  }

  @Test
  public void cloneIsRefusedAsSoonAsItExceedsAnyQuota() throws Exception {
    for (int i = 0; i < 100; i++) {
      rig.write("/source/d/g" + i, 8, 8);
    }
    rig.snapshots().create("/source", "big");
    long none = HdfsConstants.QUOTA_DONT_SET;
    rig.mkdirs("/names/d", "/space/d", "/type/d");
    rig.files().setQuota("/names", 10, none, null);
    rig.files().setQuota("/space", none, 80, null);
    rig.files().setQuota("/type", none, 80, StorageType.SSD);
    rig.files().setStoragePolicy("/type/d", "ALL_SSD");
    Map<String, Class<?>> refusals =
        Map.of(
            "/names", NSQuotaExceededException.class,
            "/space", DSQuotaExceededException.class,
            "/type", QuotaByStorageTypeExceededException.class);
    for (String full : refusals.keySet()) {
      long job = rig.snapshots().startClone("/source", "big", full + "/d/copy");
      rig.finishJobs(dice);
      assertThat(failureOf(job).className()).isEqualTo(refusals.get(full).getName());
      assertThat(failureOf(job).message()).contains(full);
      assertThat(rig.snapshots().job(job).done()).as("inodes copied").isLessThan(15);
    }
    rig.verify(dice);
  }

  @Test
  public void cloneThatJustFitsIsMadeUnlessTheRoomIsTakenAtTheLastMoment() throws Exception {
    rig.files().setQuota("/home", 1 + 5, 45, null);
    long job = cloneAsAlice("/home/copy");
    int steps = 0;
    for (; rig.isRunning(job); steps++) {
      rig.stepAnyJob(dice);
    }
    assertThat(rig.snapshots().job(job).failure()).isEmpty();
    rig.files().delete("/home/copy", true);
    rig.finishJobs(dice);

    long late = cloneAsAlice("/home/copy");
    for (int i = 1; i < steps; i++) {
      rig.stepAnyJob(dice);
    }
    rig.mkdirs("/home/other");
    rig.finishJobs(dice);
    assertThat(failureOf(late).className()).isEqualTo(NSQuotaExceededException.class.getName());
  }

  @Test
  public void ordinaryUserHasOnlySoManyClonesUnderWay() throws Exception {
    rig.snapshots().create("/home", "s");
    for (int i = 0; i < CloneAllowance.MOST; i++) {
      cloneAsAlice("/home/copy" + i);
      rig.snapshots().startClone("/home", "s", "/copy" + i);
    }
    assertThatThrownBy(
            () -> RigRule.as("alice", () -> rig.snapshots().startClone("/home", "s", "/home/more")))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("alice has 32 under way");
    RigRule.as("bob", () -> rig.snapshots().startClone("/source", "s", "/home/bob"));
    rig.snapshots().startClone("/source", "s", "/superuser");

    rig.finishJobs(dice);
    rig.assertNoRowsIn(CloneAllowance.TABLE);
    cloneAsAlice("/home/more");
  }

  @Test
  public void startOfACloneWaitsForNoStepOfTheUsersOthers() throws Exception {
    long first = cloneAsAlice("/home/first");
    rigs.store().interleaving().atRandom(dice.nextLong());

    // That step may be the last, which needs rows that the start has locked.
    try (Session step = rigs.store().begin()) {
      assertThat(step.lock(List.of(PlantedJobs.lockOfAStep(first)))).doesNotContainNull();
      cloneAsAlice("/home/second");
    }

    rig.verify(dice);
  }

  private long cloneAsAlice(String destination) throws Exception {
    return RigRule.as("alice", () -> rig.snapshots().startClone("/source", "s", destination));
  }

  private JobStatus.Failure failureOf(long job) throws IOException {
    return rig.snapshots().job(job).failure().orElseThrow();
  }
}
