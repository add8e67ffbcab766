package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.dal.Key;
import dev.varve.dal.spi.Session;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.jobs.FakeJobRows;
import dev.varve.namenode.jobs.JobTables;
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
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    cluster = clusters.stepped();
    cluster.write("/source/d/f", 40, 8);
    cluster.write("/source/e/g", 5, 8);
    cluster.mkdirs("/home");
    cluster.snapshots().create("/source", "s");
  }

  @Test
  public void cloneSharesEveryBlockAndBelongsToWhoMadeIt() throws Exception {
    Set<Long> blocks = cluster.dataNodes().blockIds();
    long job =
        SimulatedClusterRule.as(
            "alice", () -> cluster.snapshots().startClone("/source", "s", "/home/copy"));
    cluster.finishJobs(random);

    assertThat(SubtreeDump.of(cluster.files(), "/home/copy"))
        .isEqualTo(SubtreeDump.of(cluster.files(), "/source"));
    assertThat(cluster.files().getFileInfo("/home/copy/d/f").getOwner()).isEqualTo("alice");
    assertThat(SimulatedClusterRule.as("alice", () -> cluster.snapshots().job(job)).done())
        .isEqualTo(5);
    assertThatThrownBy(() -> SimulatedClusterRule.as("bob", () -> cluster.snapshots().job(job)))
        .isInstanceOf(FileNotFoundException.class);
    assertThat(
            SimulatedClusterRule.as(
                    "bob",
                    () ->
                        cluster
                            .snapshots()
                            .jobs(JobCursor.newBuilder().setEnded(true).build().toByteArray()))
                .items())
        .isEmpty();

    cluster.files().deleteSnapshot("/source", "s");
    cluster.files().delete("/source", true);
    cluster.finishJobs(random);
    cluster.assertDataNodesEventuallyHold(blocks);
  }

  @Test
  public void oneUnreadableFileFailsTheWholeCloneAndLeavesNothing() throws Exception {
    cluster.files().setPermission("/source/e/g", new FsPermission((short) 0600));
    cluster.snapshots().create("/source", "secret");
    long entries = cluster.countRows(NamespaceTables.ENTRIES);
    long job =
        SimulatedClusterRule.as(
            "alice", () -> cluster.snapshots().startClone("/source", "secret", "/home/copy"));
    cluster.finishJobs(random);

    JobStatus.Failure failure = cluster.snapshots().job(job).failure().orElseThrow();
    assertThat(failure.className()).isEqualTo(AccessControlException.class.getName());
    assertThat(failure.message()).contains("/source/.snapshot/secret/e/g");
    assertThat(cluster.countRows(NamespaceTables.ENTRIES)).isEqualTo(entries);
    cluster.assertNoRowsIn(SubtreeCopier.TASKS);
    cluster.files().deleteSnapshot("/source", "secret");
  }

  @Test
  public void destinationHasToBeFreeAtTheStartAndAtTheEnd() throws Exception {
    assertThatThrownBy(() -> cluster.snapshots().startClone("/source", "s", "/home"))
        .isInstanceOf(FileAlreadyExistsException.class);
    assertThatThrownBy(() -> cluster.snapshots().startClone("/source", "s", "/no/copy"))
        .isInstanceOf(FileNotFoundException.class)
        .hasMessageContaining("/no");
    assertThatThrownBy(
            () ->
                SimulatedClusterRule.as(
                    "alice", () -> cluster.snapshots().startClone("/source", "s", "/copy")))
        .isInstanceOf(AccessControlException.class);

    long job = cluster.snapshots().startClone("/source", "s", "/home/copy");
    cluster.mkdirs("/home/copy");
    cluster.finishJobs(random);
    assertThat(cluster.snapshots().job(job).failure().orElseThrow().className())
        .isEqualTo(FileAlreadyExistsException.class.getName());
    assertThat(cluster.list("/home/copy")).isEmpty();
  }

  @Test
  public void snapshotStaysWhileItIsBeingCloned() throws Exception {
    long job = cluster.snapshots().startClone("/source", "s", "/source/copy");
    assertThatThrownBy(() -> cluster.files().deleteSnapshot("/source", "s"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("job " + job);
    cluster.finishJobs(random);
    cluster.files().deleteSnapshot("/source", "s");
    assertThat(cluster.list("/source/copy")).hasSize(2);
  }

  @Test
  public void cloneThatIsCancelledAfterAnyStepLeavesNothing() throws Exception {
    cluster.files().setQuota("/home", 100, 1_000, null);
    cluster.finishJobs(random);
    long entries = cluster.countRows(NamespaceTables.ENTRIES);
    for (int steps = 0; ; steps++) {
      long job = cloneAsAlice("/home/copy");
      for (int i = 0; i < steps; i++) {
        cluster.stepAnyJob(random);
      }
      if (!cluster.isRunning(job)) {
        assertThatThrownBy(() -> cluster.snapshots().cancel(job)).hasMessageContaining("succeeded");
        assertThat(steps).isGreaterThan(3);
        return;
      }
      SimulatedClusterRule.as("alice", () -> cluster.snapshots().cancel(job));
      cluster.verify(random);
      assertThat(failureOf(job).className()).isEqualTo(JobCancelledException.class.getName());
      assertThat(cluster.countRows(NamespaceTables.ENTRIES)).isEqualTo(entries);
      assertThat(cluster.files().getQuotaUsage("/home").getFileAndDirectoryCount()).isOne();
      cluster.assertNoRowsIn(SubtreeCopier.TASKS, CloneLimiter.TABLE);
    }
  }

  @Test
  public void stalledCloneCanBeCancelled() throws Exception {
    long entries = cluster.countRows(NamespaceTables.ENTRIES);
    Key lost = NamespaceTables.extentKey(cluster.files().getFileInfo("/source/d/f").getFileId(), 4);
    FileExtent extent = cluster.runner().read(tx -> tx.read(NamespaceTables.EXTENTS, lost));
    cluster.runner().update(tx -> tx.delete(NamespaceTables.EXTENTS, lost));
    long job = cloneAsAlice("/home/copy");
    while (cluster.runner().read(tx -> JobTables.findStalledBlocker(tx, JobTables.find(tx, job)))
        == null) {
      assertThat(cluster.stepAnyJob(random)).isTrue();
    }
    cluster.snapshots().cancel(job);
    cluster.finishJobs(random);

    assertThat(cluster.countRows(NamespaceTables.ENTRIES)).isEqualTo(entries);
    cluster.runner().update(tx -> tx.put(NamespaceTables.EXTENTS, lost, extent));
    cluster.verify(random);
    cluster.files().deleteSnapshot("/source", "s");
  }

  @Test
  public void cloneIsRefusedAsSoonAsItExceedsAnyQuota() throws Exception {
    for (int i = 0; i < 100; i++) {
      cluster.write("/source/d/g" + i, 8, 8);
    }
    cluster.snapshots().create("/source", "big");
    long none = HdfsConstants.QUOTA_DONT_SET;
    cluster.mkdirs("/names/d", "/space/d", "/type/d");
    cluster.files().setQuota("/names", 10, none, null);
    cluster.files().setQuota("/space", none, 80, null);
    cluster.files().setQuota("/type", none, 80, StorageType.SSD);
    cluster.files().setStoragePolicy("/type/d", "ALL_SSD");
    Map<String, Class<?>> refusals =
        Map.of(
            "/names", NSQuotaExceededException.class,
            "/space", DSQuotaExceededException.class,
            "/type", QuotaByStorageTypeExceededException.class);
    for (String full : refusals.keySet()) {
      long job = cluster.snapshots().startClone("/source", "big", full + "/d/copy");
      cluster.finishJobs(random);
      assertThat(failureOf(job).className()).isEqualTo(refusals.get(full).getName());
      assertThat(failureOf(job).message()).contains(full);
      assertThat(cluster.snapshots().job(job).done()).as("inodes copied").isLessThan(15);
    }
    cluster.verify(random);
  }

  @Test
  public void cloneThatJustFitsIsMadeUnlessTheRoomIsTakenAtTheLastMoment() throws Exception {
    cluster.files().setQuota("/home", 1 + 5, 45, null);
    long job = cloneAsAlice("/home/copy");
    int steps = 0;
    for (; cluster.isRunning(job); steps++) {
      cluster.stepAnyJob(random);
    }
    assertThat(cluster.snapshots().job(job).failure()).isEmpty();
    cluster.files().delete("/home/copy", true);
    cluster.finishJobs(random);

    long late = cloneAsAlice("/home/copy");
    for (int i = 1; i < steps; i++) {
      cluster.stepAnyJob(random);
    }
    cluster.mkdirs("/home/other");
    cluster.finishJobs(random);
    assertThat(failureOf(late).className()).isEqualTo(NSQuotaExceededException.class.getName());
  }

  @Test
  public void ordinaryUserHasOnlySoManyClonesUnderWay() throws Exception {
    cluster.snapshots().create("/home", "s");
    for (int i = 0; i < CloneLimiter.MAX_CLONES_PER_USER; i++) {
      cloneAsAlice("/home/copy" + i);
      cluster.snapshots().startClone("/home", "s", "/copy" + i);
    }
    assertThatThrownBy(
            () ->
                SimulatedClusterRule.as(
                    "alice", () -> cluster.snapshots().startClone("/home", "s", "/home/more")))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("alice has 32 under way");
    SimulatedClusterRule.as(
        "bob", () -> cluster.snapshots().startClone("/source", "s", "/home/bob"));
    cluster.snapshots().startClone("/source", "s", "/superuser");

    cluster.finishJobs(random);
    cluster.assertNoRowsIn(CloneLimiter.TABLE);
    cloneAsAlice("/home/more");
  }

  @Test
  public void startOfACloneWaitsForNoStepOfTheUsersOthers() throws Exception {
    long first = cloneAsAlice("/home/first");
    clusters.store().interleaving().atRandom(random.nextLong());

    // That step may be the last, which needs rows that the start has locked.
    try (Session step = clusters.store().begin()) {
      assertThat(step.lock(List.of(FakeJobRows.lockOfAStep(first)))).doesNotContainNull();
      cloneAsAlice("/home/second");
    }

    cluster.verify(random);
  }

  private long cloneAsAlice(String destination) throws Exception {
    return SimulatedClusterRule.as(
        "alice", () -> cluster.snapshots().startClone("/source", "s", destination));
  }

  private JobStatus.Failure failureOf(long job) throws IOException {
    return cluster.snapshots().job(job).failure().orElseThrow();
  }
}
