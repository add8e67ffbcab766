package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobStatus;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.undolog.UndoLog;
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
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();

  @Test
  public void onlyASuperuserRollsBack() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.mkdirs("/a");
    cluster.files().setOwner("/a", "alice", null);
    cluster.snapshots().create("/a", "s");
    assertThatThrownBy(
            () ->
                SimulatedClusterRule.as(
                    "alice", () -> cluster.snapshots().startRollback("/a", "s", true, false)))
        .isInstanceOf(AccessControlException.class);
    assertThatThrownBy(() -> cluster.snapshots().startRollback("/a", "t", true, false))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("t does not exist");
    assertThat(cluster.list("/a/.snapshot")).hasSize(1);
  }

  @Test
  public void backupUndoesTheRollback() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/a/old", 20, 8);
    cluster.snapshots().create("/", "s");
    cluster.files().delete("/a", true);
    cluster.write("/b/new", 20, 8);
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/");

    StartedRollback started = cluster.snapshots().startRollback("/", "s", true, false);
    cluster.finishJobs(random);
    assertThat(SubtreeDump.of(cluster.files(), "/")).containsOnlyKeys("/a", "/a/old");
    JobStatus job = cluster.snapshots().job(started.jobId());
    assertThat(job.state()).isEqualTo(JobStatus.State.SUCCEEDED);
    assertThat(job.total()).hasValue(job.done());

    cluster.snapshots().startRollback("/", started.backupName().orElseThrow(), false, false);
    cluster.finishJobs(random);
    assertThat(SubtreeDump.of(cluster.files(), "/")).isEqualTo(before);
  }

  @Test
  public void writersBeneathLoseTheirLeasesAndOthersKeepThem() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    long inside = cluster.create("/a/f", "client", 8);
    long outside = cluster.create("/b/f", "client", 8);
    cluster.snapshots().create("/a", "s");
    cluster.snapshots().startRollback("/a", "s", false, false);
    cluster.finishJobs(random);

    assertThatThrownBy(
            () -> cluster.files().addBlock("/a/f", "client", null, null, inside, null, null))
        .isInstanceOf(LeaseExpiredException.class);
    assertThat(cluster.files().isFileClosed("/a/f")).isTrue();
    assertThat(cluster.files().addBlock("/b/f", "client", null, null, outside, null, null))
        .isNotNull();
  }

  @Test
  public void changedFileWhoseOldParentReturnsAsACopyLeavesNothingBehind() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/a/parent/f", 20, 8);
    cluster.snapshots().create("/a", "s");
    cluster.files().rename2("/a/parent/f", "/a/f");
    cluster.files().rename2("/a/parent", "/parent");
    cluster.files().truncate("/a/f", 0, "client");
    cluster.snapshots().startRollback("/a", "s", false, false);
    cluster.finishJobs(random);
    assertThat(cluster.files().getFileInfo("/a/parent/f").getLen()).isEqualTo(20);

    cluster.files().deleteSnapshot("/a", "s");
    cluster.files().delete("/a", true);
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(NamespaceTables.EXTENTS);
    cluster.assertDataNodesEventuallyHold(Set.of());
  }

  @Test
  public void nestedRootWhoseParentAnotherRollbackTookIsRescued() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/a/parent/nested/f", 20, 8);
    cluster.mkdirs("/b");
    cluster.snapshots().create("/a", "s");
    cluster.snapshots().create("/a/parent/nested", "own");
    Map<String, String> old = SubtreeDump.of(cluster.files(), "/a");
    Map<String, String> own = SubtreeDump.of(cluster.files(), "/a/parent/nested");
    long nested = cluster.files().getFileInfo("/a/parent/nested").getFileId();
    cluster.files().rename2("/a/parent/nested", "/a/nested");
    cluster.files().rename2("/a/parent", "/b/parent");
    cluster.snapshots().create("/b", "s");
    long parent = cluster.files().getFileInfo("/b/parent").getFileId();
    cluster.files().delete("/b/parent", true);

    // The parent is still deleted when the rollback of /a begins, but that of /b is ahead.
    long other = cluster.snapshots().startRollback("/b", "s", false, false).jobId();
    while (!cluster
        .runner()
        .read(tx -> JobTables.find(tx, other))
        .getPhase()
        .startsWith("bringing")) {
      cluster.stepEveryJob();
    }
    long job = cluster.snapshots().startRollback("/a", "s", false, false).jobId();
    while (cluster.isRunning(job)) {
      cluster.stepEveryJob();
    }
    cluster.verify(random);

    assertThat(cluster.files().getFileInfo("/b/parent").getFileId()).isEqualTo(parent);
    assertThat(SubtreeDump.of(cluster.files(), "/a")).containsAllEntriesOf(old);
    String rescued = "/a/rescued-by-rollback-" + job;
    assertThat(SubtreeDump.of(cluster.files(), rescued + "/" + nested + "/.snapshot/own"))
        .isEqualTo(own);
    cluster.files().deleteSnapshot(rescued + "/" + nested, "own");
    cluster.files().delete(rescued, true);
    cluster.verify(random);
    assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(old);
  }

  @Test
  public void writerWhoseFileHasMovedOutDoesNotWait() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    long id = cluster.create("/a/f", "client", 8);
    cluster.snapshots().create("/a", "s");
    cluster.files().rename2("/a/f", "/f");
    cluster.snapshots().startRollback("/a", "s", false, false);

    assertThat(cluster.files().complete("/a/f", "client", null, id)).isTrue();
    assertThat(cluster.files().isFileClosed("/f")).isTrue();
  }

  @Test
  public void writeBeneathWaitsForTheRollbackAndThenHappens() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 1);
    SimulatedCluster cluster = clusters.running();
    cluster.mkdirs("/a");
    cluster.snapshots().create("/a", "s");
    for (int i = 0; i < 50; i++) {
      cluster.mkdirs("/a/d" + i);
    }
    long job = cluster.snapshots().startRollback("/a", "s", false, false).jobId();
    cluster.mkdirs("/a/d49/later");

    assertThat(cluster.isRunning(job)).isFalse();
    assertThat(SubtreeDump.of(cluster.files(), "/a")).containsOnlyKeys("/d49", "/d49/later");
  }

  @Test
  public void workFollowsTheChangesAndNotTheTree() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    // The count varies a little with the partition of the undo log that the change falls in.
    assertThat(roundTripsToUndoOneChange(cluster, "/large", 1_000))
        .isCloseTo(
            roundTripsToUndoOneChange(cluster, "/small", 1),
            Assertions.within((long) UndoLog.PARTITIONS));
  }

  private long roundTripsToUndoOneChange(SimulatedCluster cluster, String root, int size)
      throws Exception {
    for (int i = 0; i < size; i++) {
      cluster.mkdirs(root + "/d" + i);
    }
    cluster.snapshots().create(root, "s");
    long roundTrips = 0;
    // The first round also reserves ids.
    for (int round = 0; round < 2; round++) {
      cluster.files().setOwner(root + "/d0", "bob", null);
      long before = clusters.store().roundTrips();
      cluster.snapshots().startRollback(root, "s", false, false);
      cluster.finishJobs(new Random(0));
      roundTrips = clusters.store().roundTrips() - before;
      assertThat(cluster.files().getFileInfo(root + "/d0").getOwner()).isNotEqualTo("bob");
    }
    return roundTrips;
  }
}
