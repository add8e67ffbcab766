package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore.Fault;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.ThreadStacks;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.undolog.SnapshotCatalog;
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

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Test
  public void everyWayOfTakingASnapshotCapturesLengths() throws Exception {
    cluster = clusters.stepped();
    LocatedBlock log = open("/r/logs/wal", 1);
    cluster.snapshots().create("/r", "own");
    cluster.dataNodes().flush(log, 2);
    cluster.files().createSnapshot("/r", "stock");
    cluster.dataNodes().flush(log, 3);
    cluster.snapshots().create("/r/logs/wal", "file");
    cluster.dataNodes().flush(log, 4);
    cluster.snapshots().create("/", "all");
    cluster.dataNodes().flush(log, 5);
    cluster.snapshots().setSchedule("/r/logs", Duration.ofHours(1), 1);
    cluster.nameNode().periodicTasks().run("snapshot schedules");
    String scheduled = cluster.list("/r/logs/.snapshot").get(0).getLocalName();
    cluster.dataNodes().flush(log, 6);
    String backup =
        cluster.snapshots().startRollback("/r", "own", true, false).backupName().orElseThrow();
    cluster.verify(random);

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
    cluster = clusters.running();
    open("/r/wal", 7);
    FutureTask<Boolean> write =
        new FutureTask<>(
            () -> cluster.files().mkdirs("/r/later", FsPermission.getDirDefault(), false));
    cluster
        .transfers()
        .whileAsking(
            () -> {
              new Thread(write).start();
              Await.until(
                  "the write waits", () -> ThreadStacks.countIn(JobLauncher.class, "await") == 1);
              cluster.mkdirs("/elsewhere");
              assertThat(cluster.list("/r")).hasSize(1);
            });

    cluster.snapshots().create("/r", "s");

    assertThat(write.get()).isTrue();
    assertThat(cluster.list("/r/.snapshot/s"))
        .extracting(HdfsFileStatus::getLocalName)
        .containsExactly("wal");
    cluster.assertNoRowsIn(JobTables.RUNNING, SubtreeFreezer.TABLE);
  }

  @Test
  public void writerOutlastsACaptureEvenIfTooManyCallsAreWaiting() throws Exception {
    cluster = clusters.running();
    open("/r/wal", 7);
    FutureTask<Boolean> write =
        new FutureTask<>(
            () -> {
              CallWaits.enterHandler(() -> false);
              return cluster.files().mkdirs("/r/later", FsPermission.getDirDefault(), false);
            });
    cluster
        .transfers()
        .whileAsking(
            () -> {
              new Thread(write).start();
              Await.until(
                  "the write waits",
                  () -> write.isDone() || ThreadStacks.countIn(JobLauncher.class, "await") == 1);
            });

    cluster.snapshots().create("/r", "s");

    assertThat(write.get()).isTrue();
  }

  @Test
  public void fileWhoseDataNodesAreSilentKeepsItsReportedLengthAndIsNamed() throws Exception {
    cluster = clusters.stepped();
    LocatedBlock silent = open("/r/silent", 9);
    cluster
        .files()
        .fsync("/r/silent", cluster.files().getFileInfo("/r/silent").getFileId(), "/r/silent", 4);
    cluster.dataNodes().get(silent.getLocations()[0]).setRunning(false);
    long id = cluster.create("/r/heard", "writer", BLOCK_SIZE);
    cluster
        .dataNodes()
        .flush(
            cluster
                .files()
                .addBlock("/r/heard", "writer", null, silent.getLocations(), id, null, null),
            9);

    cluster.snapshots().create("/r", "s");

    assertThat(lengthsOf("/r/.snapshot/s/silent", "/r/.snapshot/s/heard")).containsExactly(4L, 9L);
    List<Snapshot> stored = new ArrayList<>();
    cluster.runner().forEachRow(SnapshotCatalog.SNAPSHOTS, row -> stored.add(row.value()));
    assertThat(stored.get(0).getUnconfirmedCount()).isEqualTo(1);
    assertThat(stored.get(0).getUnconfirmedFilesList()).containsExactly("/r/silent");
  }

  @Test
  public void leaseRecoveryThatEndsDuringACaptureClosesItsFileSoonAfter() throws Exception {
    cluster = clusters.stepped();
    open("/r/wal", 7);
    assertThat(cluster.files().recoverLease("/r/wal", "heir")).isFalse();
    cluster.transfers().whileAsking(cluster::settleBlocks);

    cluster.snapshots().create("/r", "s");
    cluster.nameNode().periodicTasks().run("close recovered files");

    assertThat(cluster.files().isFileClosed("/r/wal")).isTrue();
    assertThat(lengthsOf("/r/wal", "/r/.snapshot/s/wal")).containsExactly(7L, 7L);
  }

  @Test
  public void rootIsThawedIfItsNameNodeDiesWhileAsking() throws Exception {
    cluster = clusters.stepped();
    open("/r/wal", 7);
    cluster
        .transfers()
        .whileAsking(
            () -> {
              cluster.stepEveryJob();
              assertThat(cluster.countRows(SubtreeFreezer.TABLE))
                  .as("freezes while the NameNode lives")
                  .isEqualTo(1);
              cluster.replaceNameNode();
              cluster.finishJobs(random);
              cluster.mkdirs("/r/later");
            });

    assertThatThrownBy(() -> cluster.snapshots().create("/r", "s"))
        .isInstanceOf(RetriableException.class);

    cluster.snapshots().create("/r", "s");
    assertThat(lengthsOf("/r/.snapshot/s/wal")).containsExactly(7L);
    cluster.verify(random);
  }

  @Test
  public void failureWhileAskingLeavesNoSnapshotAndNoFreeze() throws Exception {
    cluster = clusters.stepped();
    open("/r/wal", 7);
    cluster
        .transfers()
        .whileAsking(
            () -> {
              throw new IOException("injected");
            });

    assertThatThrownBy(() -> cluster.snapshots().create("/r", "s")).hasMessage("injected");

    cluster.assertNoRowsIn(JobTables.RUNNING, SubtreeFreezer.TABLE, SnapshotCatalog.SNAPSHOTS);
  }

  @Test
  public void refusedSnapshotAndRollbackWithoutBackupAskNobody() throws Exception {
    cluster = clusters.stepped();
    open("/r/wal", 7);
    cluster.snapshots().create("/r", "s");
    cluster
        .transfers()
        .whileAsking(
            () -> {
              throw new IOException("DataNodes were asked");
            });

    assertThatThrownBy(() -> cluster.snapshots().create("/r", "s"))
        .isInstanceOf(SnapshotException.class);
    assertThatThrownBy(
            () -> SimulatedClusterRule.as("eve", () -> cluster.files().createSnapshot("/r", "t")))
        .isInstanceOf(AccessControlException.class);
    cluster.snapshots().startRollback("/r", "s", false, false);
    cluster.verify(random);
  }

  @Test
  public void lostRepliesAtAnyStepGiveOneWholeSnapshot() throws Exception {
    cluster = clusters.stepped();
    LocatedBlock log = open("/r/wal", 1);
    for (int step = 0; step < 6; step++) {
      Fault[] script = new Fault[step + 1];
      Arrays.fill(script, Fault.NONE);
      script[step] = Fault.LOST_REPLY;
      cluster.dataNodes().flush(log, 10 + step);
      clusters.store().failNextCommits(script);

      cluster.snapshots().create("/r", "s" + step);

      assertThat(lengthsOf("/r/.snapshot/s" + step + "/wal")).containsExactly(10L + step);
      cluster.assertNoRowsIn(JobTables.RUNNING, SubtreeFreezer.TABLE);
    }
    cluster.verify(random);
  }

  @Test
  public void lengthsAreCapturedWithoutAJobUntilTheUpgradeIsFinalized() throws Exception {
    cluster = clusters.steppedInOldestFormat();
    open("/r/wal", 7);
    cluster
        .transfers()
        .whileAsking(() -> cluster.assertNoRowsIn(JobTables.RUNNING, OpenFileIndex.TABLE));

    cluster.snapshots().create("/r", "s");

    assertThat(lengthsOf("/r/.snapshot/s/wal")).containsExactly(7L);
    cluster.verify(random);
  }

  @Test
  public void roundTripsDoNotGrowWithTheOpenFiles() throws Exception {
    cluster = clusters.stepped();
    long[] trips = new long[2];
    for (int size = 0; size < 2; size++) {
      String root = "/r" + size;
      cluster.mkdirs(root);
      cluster.files().setQuota(root, 10_000, 1L << 40, null);
      List<LocatedBlock> logs = new ArrayList<>();
      for (int i = 0; i < (size == 0 ? 30 : 90); i++) {
        logs.add(open(root + "/server" + i + "/wal", 1));
      }
      cluster.snapshots().create(root, "first");
      logs.forEach(log -> cluster.dataNodes().flush(log, 2));
      long before = clusters.store().roundTrips();
      cluster.snapshots().create(root, "second");
      trips[size] = clusters.store().roundTrips() - before;
      assertThat(lengthsOf(root + "/.snapshot/second/server29/wal")).containsExactly(2L);
    }
    assertThat(trips[1]).isLessThanOrEqualTo(trips[0]);
  }

  @Test
  public void lengthsAreRecordedInSmallerBatchesBeneathManyRoots() throws Exception {
    cluster = clusters.stepped();
    String directory = "/n".repeat(20);
    cluster.mkdirs(directory);
    List<LocatedBlock> logs = new ArrayList<>();
    for (int i = 0; i < 150; i++) {
      logs.add(open(directory + "/" + i, 0));
    }
    for (String root = "/n"; directory.startsWith(root); root += "/n") {
      cluster.snapshots().create(root, "empty");
    }
    logs.forEach(log -> cluster.dataNodes().flush(log, 5));

    cluster.snapshots().create(directory, "s");

    assertThat(cluster.list(directory + "/.snapshot/s"))
        .hasSize(150)
        .allMatch(file -> file.getLen() == 5);
  }

  private LocatedBlock open(String path, long flushed) throws IOException {
    long id = cluster.create(path, path, BLOCK_SIZE);
    LocatedBlock block = cluster.files().addBlock(path, path, null, null, id, null, null);
    cluster.dataNodes().flush(block, flushed);
    return block;
  }

  private List<Long> lengthsOf(String... paths) throws IOException {
    List<Long> lengths = new ArrayList<>();
    for (String path : paths) {
      lengths.add(cluster.files().getFileInfo(path).getLen());
    }
    return lengths;
  }
}
