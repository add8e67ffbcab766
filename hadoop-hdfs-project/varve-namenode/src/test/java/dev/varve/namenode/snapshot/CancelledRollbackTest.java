package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.dal.Key;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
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
  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private Rig rig;
  private Map<String, String> old;
  private Map<String, String> present;
  private Map<String, Long> ids;

  /** Makes a change of every kind that a rollback undoes in its own way. */
  @Before
  public void start() throws Exception {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    rig = rigs.stepped();
    for (String file : List.of("cut", "deleted/f", "left/f", "left/g", "outer/inner/f")) {
      rig.write("/a/" + file, 20, 8);
    }
    rig.snapshots().create("/a", "s");
    old = Dump.of(rig.files(), "/a");
    rig.files().truncate("/a/cut", 8, "client");
    rig.files().delete("/a/deleted", true);
    rig.files().rename2("/a/left", "/left");
    rig.files().rename2("/a/outer/inner", "/a/inner");
    rig.files().rename2("/a/outer", "/a/inner/outer");
    rig.write("/a/new/f", 20, 8);
    rig.snapshots().create("/a/inner", "nested");
    rig.files().setQuota("/a", 1_000, 10_000, null);
    rig.finishJobs(dice);
    present = Dump.of(rig.files(), "/a");
    ids = Dump.ids(rig.files(), "/a");
  }

  @Test
  public void afterAnyStep() throws Exception {
    for (int rounds = 0; ; rounds++) {
      StartedRollback started = rig.snapshots().startRollback("/a", "s", true, false);
      for (int i = 0; i < rounds; i++) {
        rig.stepEveryJob();
      }
      if (!rig.isRunning(started.jobId())) {
        assertThat(rounds).isGreaterThan(RollbackPhase.FINISH_VALUE);
        assertThat(Dump.of(rig.files(), "/a")).isEqualTo(old);
        return;
      }
      cancelAndCheck(started.jobId());
      String backup = started.backupName().orElseThrow();
      assertThat(Dump.of(rig.files(), "/a/.snapshot/" + backup)).isEqualTo(present);
      rig.files().deleteSnapshot("/a", backup);
    }
  }

  @Test
  public void whenItIsStalledHalfWay() throws Exception {
    Key lost = Tables.extent(rig.files().getFileInfo("/left/g").getFileId(), 2);
    FileExtent extent = rig.runner().read(tx -> tx.read(Tables.EXTENTS, lost));
    rig.runner().update(tx -> tx.delete(Tables.EXTENTS, lost));
    long job = rig.snapshots().startRollback("/a", "s", true, false).jobId();
    while (rig.runner().read(tx -> JobTables.stallOf(tx, JobTables.find(tx, job))) == null) {
      assertThat(rig.stepAnyJob(dice)).isTrue();
    }
    assertThat(rig.countRows(Copier.TASKS)).isPositive();

    rig.snapshots().cancel(job);
    rig.finishJobs(dice);
    rig.runner().update(tx -> tx.put(Tables.EXTENTS, lost, extent));
    cancelAndCheck(job);
  }

  @Test
  public void flushedBytesStayAndSoDoesALeaseThatHasNotBeenTaken() throws Exception {
    long id = rig.create("/a/log", "client", 8);
    LocatedBlock block = rig.files().addBlock("/a/log", "client", null, null, id, null, null);
    rig.dataNodes().flush(block, 3);
    rig.snapshots().cancel(rig.snapshots().startRollback("/a", "s", false, false).jobId());
    rig.files().fsync("/a/log", id, "client", 3);
    rig.dataNodes().flush(block, 5);

    long job = rig.snapshots().startRollback("/a", "s", true, false).jobId();
    stepUntil(job, "restoring names");
    rig.snapshots().cancel(job);
    PausedJobs.verify(rig);
    rig.verify(dice);
    assertThat(rig.files().isFileClosed("/a/log")).isTrue();
    assertThat(rig.files().getFileInfo("/a/log").getLen()).isEqualTo(5);
  }

  @Test
  public void withoutABackupOnlyUntilItChangesSomething() throws Exception {
    cancelAndCheck(rig.snapshots().startRollback("/a", "s", false, false).jobId());

    long job = rig.snapshots().startRollback("/a", "s", false, false).jobId();
    stepUntil(job, "bringing back");
    assertThatThrownBy(() -> rig.snapshots().cancel(job))
        .hasMessageContainingAll("rollback job " + job, "/a", "without a backup");
    rig.verify(dice);
    assertThat(rig.snapshots().job(job).failure()).isEmpty();
    assertThat(Dump.of(rig.files(), "/a")).isEqualTo(old);
  }

  private void stepUntil(long job, String phase) throws IOException {
    while (!rig.runner().read(tx -> JobTables.find(tx, job)).getPhase().startsWith(phase)) {
      assertThat(rig.stepAnyJob(dice)).isTrue();
    }
  }

  private void cancelAndCheck(long job) throws Exception {
    rig.snapshots().cancel(job);
    do {
      assertThat(Dump.of(rig.files(), "/a")).isEqualTo(present);
      rig.stepEveryJob();
    } while (rig.isRunning(job));
    rig.verify(dice);
    assertThat(rig.snapshots().job(job).failure().orElseThrow().className())
        .isEqualTo(JobCancelledException.class.getName());
    assertThat(Dump.of(rig.files(), "/a")).isEqualTo(present);
    assertThat(Dump.ids(rig.files(), "/a")).isEqualTo(ids);
    assertThat(Dump.of(rig.files(), "/a/.snapshot/s")).isEqualTo(old);
    assertThat(Dump.of(rig.files(), "/a/inner/.snapshot/nested"))
        .isEqualTo(Dump.of(rig.files(), "/a/inner"));
    assertThat(rig.files().getQuotaUsage("/a").getQuota()).isEqualTo(1_000);
    rig.assertNoRowsIn(Freezes.TABLE);
  }
}
