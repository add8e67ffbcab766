package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore.Fault;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.Stacks;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Rule;
import org.junit.Test;

/** A snapshot has all that was flushed to its open files, although no writer has reported it. */
public class OpenFileCaptureTest {
  private static final int BLOCK_SIZE = 100;

  @Rule public final RigRule rigs = new RigRule();
  private final Random dice = RigRule.dice();
  private Rig rig;

  @Test
  public void everyWayOfTakingASnapshotCapturesLengths() throws Exception {
    rig = rigs.stepped();
    LocatedBlock log = open("/r/logs/wal", 1);
    rig.snapshots().create("/r", "own");
    rig.dataNodes().flush(log, 2);
    rig.files().createSnapshot("/r", "stock");
    rig.dataNodes().flush(log, 3);
    rig.snapshots().create("/r/logs/wal", "file");
    rig.dataNodes().flush(log, 4);
    rig.snapshots().create("/", "all");
    rig.dataNodes().flush(log, 5);
    rig.snapshots().setSchedule("/r/logs", Duration.ofHours(1), 1);
    rig.server().chores().run("snapshot schedules");
    String scheduled = rig.list("/r/logs/.snapshot").get(0).getLocalName();
    rig.dataNodes().flush(log, 6);
    String backup =
        rig.snapshots().startRollback("/r", "own", true, false).backupName().orElseThrow();
    rig.verify(dice);

    assertThat(
            lengthsOf(
                "/r/.snapshot/own/logs/wal",
                "/r/.snapshot/stock/logs/wal",
                "/r/logs/wal/.snapshot/file",
                "/.snapshot/all/r/logs/wal",
                "/r/logs/.snapshot/" + scheduled + "/wal",
                "/r/.snapshot/" + backup + "/logs/wal",
                "/r/logs/wal"))
        .containsExactly(1L, 2L, 3L, 4L, 5L, 6L, 1L);
  }

  @Test
  public void writesBeneathTheRootWaitWhileDataNodesAreAsked() throws Exception {
    rig = rigs.running();
    open("/r/wal", 7);
    FutureTask<Boolean> write =
        new FutureTask<>(() -> rig.files().mkdirs("/r/later", FsPermission.getDirDefault(), false));
    rig.transfers()
        .whileAsking(
            () -> {
              new Thread(write).start();
              Await.until("the write waits", () -> Stacks.countIn(Jobs.class, "await") == 1);
              rig.mkdirs("/elsewhere");
              assertThat(rig.list("/r")).hasSize(1);
            });

    rig.snapshots().create("/r", "s");

    assertThat(write.get()).isTrue();
    assertThat(rig.list("/r/.snapshot/s"))
        .extracting(HdfsFileStatus::getLocalName)
        .containsExactly("wal");
    rig.assertNoRowsIn(JobTables.RUNNING, Freezes.TABLE);
  }

  @Test
  public void writerOutlastsACaptureEvenIfTooManyCallsAreWaiting() throws Exception {
    rig = rigs.running();
    open("/r/wal", 7);
    FutureTask<Boolean> write =
        new FutureTask<>(
            () -> {
              CallWaits.enterHandler(() -> false);
              return rig.files().mkdirs("/r/later", FsPermission.getDirDefault(), false);
            });
    rig.transfers()
        .whileAsking(
            () -> {
              new Thread(write).start();
              Await.until(
                  "the write waits",
                  () -> write.isDone() || Stacks.countIn(Jobs.class, "await") == 1);
            });

    rig.snapshots().create("/r", "s");

    assertThat(write.get()).isTrue();
  }

  @Test
  public void fileWhoseDataNodesAreSilentKeepsItsReportedLengthAndIsNamed() throws Exception {
    rig = rigs.stepped();
    LocatedBlock silent = open("/r/silent", 9);
    rig.files()
        .fsync("/r/silent", rig.files().getFileInfo("/r/silent").getFileId(), "/r/silent", 4);
    rig.dataNodes().get(silent.getLocations()[0]).setRunning(false);
    long id = rig.create("/r/heard", "writer", BLOCK_SIZE);
    rig.dataNodes()
        .flush(
            rig.files().addBlock("/r/heard", "writer", null, silent.getLocations(), id, null, null),
            9);

    rig.snapshots().create("/r", "s");

    assertThat(lengthsOf("/r/.snapshot/s/silent", "/r/.snapshot/s/heard")).containsExactly(4L, 9L);
    List<Snapshot> stored = new ArrayList<>();
    rig.runner().sweep(SnapshotCatalog.SNAPSHOTS, row -> stored.add(row.value()));
    assertThat(stored.get(0).getUnconfirmedCount()).isEqualTo(1);
    assertThat(stored.get(0).getUnconfirmedFilesList()).containsExactly("/r/silent");
  }

  @Test
  public void leaseRecoveryThatEndsDuringACaptureClosesItsFileSoonAfter() throws Exception {
    rig = rigs.stepped();
    open("/r/wal", 7);
    assertThat(rig.files().recoverLease("/r/wal", "heir")).isFalse();
    rig.transfers().whileAsking(rig::settleBlocks);

    rig.snapshots().create("/r", "s");
    rig.server().chores().run("close recovered files");

    assertThat(rig.files().isFileClosed("/r/wal")).isTrue();
    assertThat(lengthsOf("/r/wal", "/r/.snapshot/s/wal")).containsExactly(7L, 7L);
  }

  @Test
  public void rootIsThawedIfItsNameNodeDiesWhileAsking() throws Exception {
    rig = rigs.stepped();
    open("/r/wal", 7);
    rig.transfers()
        .whileAsking(
            () -> {
              rig.stepEveryJob();
              assertThat(rig.countRows(Freezes.TABLE))
                  .as("freezes while the NameNode lives")
                  .isEqualTo(1);
              rig.replaceNameNode();
              rig.finishJobs(dice);
              rig.mkdirs("/r/later");
            });

    assertThatThrownBy(() -> rig.snapshots().create("/r", "s"))
        .isInstanceOf(RetriableException.class);

    rig.snapshots().create("/r", "s");
    assertThat(lengthsOf("/r/.snapshot/s/wal")).containsExactly(7L);
    rig.verify(dice);
  }

  @Test
  public void failureWhileAskingLeavesNoSnapshotAndNoFreeze() throws Exception {
    rig = rigs.stepped();
    open("/r/wal", 7);
    rig.transfers()
        .whileAsking(
            () -> {
              throw new IOException("injected");
            });

    assertThatThrownBy(() -> rig.snapshots().create("/r", "s")).hasMessage("injected");

    rig.assertNoRowsIn(JobTables.RUNNING, Freezes.TABLE, SnapshotCatalog.SNAPSHOTS);
  }

  @Test
  public void refusedSnapshotAndRollbackWithoutBackupAskNobody() throws Exception {
    rig = rigs.stepped();
    open("/r/wal", 7);
    rig.snapshots().create("/r", "s");
    rig.transfers()
        .whileAsking(
            () -> {
              throw new IOException("DataNodes were asked");
            });

    assertThatThrownBy(() -> rig.snapshots().create("/r", "s"))
        .isInstanceOf(SnapshotException.class);
    assertThatThrownBy(() -> RigRule.as("eve", () -> rig.files().createSnapshot("/r", "t")))
        .isInstanceOf(AccessControlException.class);
    rig.snapshots().startRollback("/r", "s", false, false);
    rig.verify(dice);
  }

  @Test
  public void lostRepliesAtAnyStepGiveOneWholeSnapshot() throws Exception {
    rig = rigs.stepped();
    LocatedBlock log = open("/r/wal", 1);
    for (int step = 0; step < 6; step++) {
      Fault[] script = new Fault[step + 1];
      Arrays.fill(script, Fault.NONE);
      script[step] = Fault.LOST_REPLY;
      rig.dataNodes().flush(log, 10 + step);
      rigs.store().failNextCommits(script);

      rig.snapshots().create("/r", "s" + step);

      assertThat(lengthsOf("/r/.snapshot/s" + step + "/wal")).containsExactly(10L + step);
      rig.assertNoRowsIn(JobTables.RUNNING, Freezes.TABLE);
    }
    rig.verify(dice);
  }

  @Test
  public void lengthsAreCapturedWithoutAJobUntilTheUpgradeIsFinalized() throws Exception {
    rig = rigs.steppedInOldestFormat();
    open("/r/wal", 7);
    rig.transfers().whileAsking(() -> rig.assertNoRowsIn(JobTables.RUNNING, OpenFileIndex.TABLE));

    rig.snapshots().create("/r", "s");

    assertThat(lengthsOf("/r/.snapshot/s/wal")).containsExactly(7L);
    rig.verify(dice);
  }

  @Test
  public void roundTripsDoNotGrowWithTheOpenFiles() throws Exception {
    rig = rigs.stepped();
    long[] trips = new long[2];
    for (int size = 0; size < 2; size++) {
      String root = "/r" + size;
      rig.mkdirs(root);
      rig.files().setQuota(root, 10_000, 1L << 40, null);
      List<LocatedBlock> logs = new ArrayList<>();
      for (int i = 0; i < (size == 0 ? 30 : 90); i++) {
        logs.add(open(root + "/server" + i + "/wal", 1));
      }
      rig.snapshots().create(root, "first");
      logs.forEach(log -> rig.dataNodes().flush(log, 2));
      long before = rigs.store().roundTrips();
      rig.snapshots().create(root, "second");
      trips[size] = rigs.store().roundTrips() - before;
      assertThat(lengthsOf(root + "/.snapshot/second/server29/wal")).containsExactly(2L);
    }
    assertThat(trips[1]).isLessThanOrEqualTo(trips[0]);
  }

  @Test
  public void lengthsAreRecordedInSmallerBatchesBeneathManyRoots() throws Exception {
    rig = rigs.stepped();
    String directory = "/n".repeat(20);
    rig.mkdirs(directory);
    List<LocatedBlock> logs = new ArrayList<>();
    for (int i = 0; i < 150; i++) {
      logs.add(open(directory + "/" + i, 0));
    }
    for (String root = "/n"; directory.startsWith(root); root += "/n") {
      rig.snapshots().create(root, "empty");
    }
    logs.forEach(log -> rig.dataNodes().flush(log, 5));

    rig.snapshots().create(directory, "s");

    assertThat(rig.list(directory + "/.snapshot/s"))
        .hasSize(150)
        .allMatch(file -> file.getLen() == 5);
  }

  private LocatedBlock open(String path, long flushed) throws IOException {
    long id = rig.create(path, path, BLOCK_SIZE);
    LocatedBlock block = rig.files().addBlock(path, path, null, null, id, null, null);
    rig.dataNodes().flush(block, flushed);
    return block;
  }

  private List<Long> lengthsOf(String... paths) throws IOException {
    List<Long> lengths = new ArrayList<>();
    for (String path : paths) {
      lengths.add(rig.files().getFileInfo(path).getLen());
    }
    return lengths;
  }
}
