package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.dal.Key;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.snapshot.rows.RollbackPhase;
import dev.varve.namenode.verify.PausedJobs;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A cancelled rollback leaves the tree as it was, thawed, and every snapshot whole. */
public class CancelledRollbackTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private Map<String, String> old;
  private Map<String, String> present;
  private Map<String, Long> ids;

  /** Makes a change of every kind that a rollback undoes in its own way. */
  @Before
  public void start() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    cluster = clusters.stepped();
    for (String file : List.of("cut", "deleted/f", "left/f", "left/g", "outer/inner/f")) {
      cluster.write("/a/" + file, 20, 8);
    }
    cluster.snapshots().create("/a", "s");
    old = SubtreeDump.of(cluster.files(), "/a");
    cluster.files().truncate("/a/cut", 8, "client");
    cluster.files().delete("/a/deleted", true);
    cluster.files().rename2("/a/left", "/left");
    cluster.files().rename2("/a/outer/inner", "/a/inner");
    cluster.files().rename2("/a/outer", "/a/inner/outer");
    cluster.write("/a/new/f", 20, 8);
    cluster.snapshots().create("/a/inner", "nested");
    cluster.files().setQuota("/a", 1_000, 10_000, null);
    cluster.finishJobs(random);
    present = SubtreeDump.of(cluster.files(), "/a");
    ids = SubtreeDump.ids(cluster.files(), "/a");
  }

  @Test
  public void afterAnyStep() throws Exception {
    for (int rounds = 0; ; rounds++) {
      StartedRollback started = cluster.snapshots().startRollback("/a", "s", true, false);
      for (int i = 0; i < rounds; i++) {
        cluster.stepEveryJob();
      }
      if (!cluster.isRunning(started.jobId())) {
        assertThat(rounds).isGreaterThan(RollbackPhase.FINISH_VALUE);
        assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(old);
        return;
      }
      cancelAndCheck(started.jobId());
      String backup = started.backupName().orElseThrow();
      assertThat(SubtreeDump.of(cluster.files(), "/a/.snapshot/" + backup)).isEqualTo(present);
      cluster.files().deleteSnapshot("/a", backup);
    }
  }

  @Test
  public void whenItIsStalledHalfWay() throws Exception {
    Key lost = NamespaceTables.extentKey(cluster.files().getFileInfo("/left/g").getFileId(), 2);
    FileExtent extent = cluster.runner().read(tx -> tx.read(NamespaceTables.EXTENTS, lost));
    cluster.runner().update(tx -> tx.delete(NamespaceTables.EXTENTS, lost));
    long job = cluster.snapshots().startRollback("/a", "s", true, false).jobId();
    while (cluster.runner().read(tx -> JobTables.findStalledBlocker(tx, JobTables.find(tx, job)))
        == null) {
      assertThat(cluster.stepAnyJob(random)).isTrue();
    }
    assertThat(cluster.countRows(SubtreeCopier.TASKS)).isPositive();

    cluster.snapshots().cancel(job);
    cluster.finishJobs(random);
    cluster.runner().update(tx -> tx.put(NamespaceTables.EXTENTS, lost, extent));
    cancelAndCheck(job);
  }

  @Test
  public void flushedBytesStayAndSoDoesALeaseThatHasNotBeenTaken() throws Exception {
    long id = cluster.create("/a/log", "client", 8);
    LocatedBlock block = cluster.files().addBlock("/a/log", "client", null, null, id, null, null);
    cluster.dataNodes().flush(block, 3);
    cluster.snapshots().cancel(cluster.snapshots().startRollback("/a", "s", false, false).jobId());
    cluster.files().fsync("/a/log", id, "client", 3);
    cluster.dataNodes().flush(block, 5);

    long job = cluster.snapshots().startRollback("/a", "s", true, false).jobId();
    stepUntil(job, "restoring names");
    cluster.snapshots().cancel(job);
    PausedJobs.verify(cluster);
    cluster.verify(random);
    assertThat(cluster.files().isFileClosed("/a/log")).isTrue();
    assertThat(cluster.files().getFileInfo("/a/log").getLen()).isEqualTo(5);
  }

  @Test
  public void withoutABackupOnlyUntilItChangesSomething() throws Exception {
    cancelAndCheck(cluster.snapshots().startRollback("/a", "s", false, false).jobId());

    long job = cluster.snapshots().startRollback("/a", "s", false, false).jobId();
    stepUntil(job, "bringing back");
    assertThatThrownBy(() -> cluster.snapshots().cancel(job))
        .hasMessageContainingAll("rollback job " + job, "/a", "without a backup");
    cluster.verify(random);
    assertThat(cluster.snapshots().job(job).failure()).isEmpty();
    assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(old);
  }

  private void stepUntil(long job, String phase) throws IOException {
    while (!cluster.runner().read(tx -> JobTables.find(tx, job)).getPhase().startsWith(phase)) {
      assertThat(cluster.stepAnyJob(random)).isTrue();
    }
  }

  private void cancelAndCheck(long job) throws Exception {
    cluster.snapshots().cancel(job);
    do {
      assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(present);
      cluster.stepEveryJob();
    } while (cluster.isRunning(job));
    cluster.verify(random);
    assertThat(cluster.snapshots().job(job).failure().orElseThrow().className())
        .isEqualTo(JobCancelledException.class.getName());
    assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(present);
    assertThat(SubtreeDump.ids(cluster.files(), "/a")).isEqualTo(ids);
    assertThat(SubtreeDump.of(cluster.files(), "/a/.snapshot/s")).isEqualTo(old);
    assertThat(SubtreeDump.of(cluster.files(), "/a/inner/.snapshot/nested"))
        .isEqualTo(SubtreeDump.of(cluster.files(), "/a/inner"));
    assertThat(cluster.files().getQuotaUsage("/a").getQuota()).isEqualTo(1_000);
    cluster.assertNoRowsIn(SubtreeFreezer.TABLE);
  }
}
