package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.PausedJobs;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.function.Predicate;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A rollback purges the deleted inodes that it wants back, and has no part in other deletions. */
public class RollbackBesideDeletionsTest {
  private static final long IDLE_NAME_NODE = 99;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private final Set<Long> heldBack = new HashSet<>();
  private SimulatedCluster cluster;

  @Before
  public void useSmallBatches() {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 4);
  }

  @Test
  public void costDoesNotFollowTheSizeOrNumberOfOtherDeletions() throws Exception {
    cluster = clusters.stepped();
    List<Long> beside1 = costOfRollbackBeside(1);
    List<Long> beside40 = costOfRollbackBeside(40);
    assertThat(beside40)
        .zipSatisfy(beside1, (many, one) -> assertThat(many).isLessThan(one * 5 / 4));
  }

  @Test
  public void directoryThatWasMovedOutAndDeletedWithItsNewParentGetsItsIdsBack() throws Exception {
    cluster = clusters.stepped();
    Map<String, Long> ids = snapshotTree();
    for (int i = 0; i < 20; i++) {
      cluster.mkdirs("/other/d" + i);
    }
    cluster.files().rename2("/a/d", "/other/z");
    cluster.files().delete("/other", true);
    holdBackPurges();

    rollBackAlone("/a");
    assertThat(ids()).isEqualTo(ids);
    assertThat(cluster.countRows(NamespaceTables.LOCATIONS))
        .as("inodes")
        .isEqualTo(2 + ids.size() + 21);
    finishAndVerify();
    assertThat(ids()).isEqualTo(ids);
  }

  @Test
  public void purgeThatARollbackHasOvertakenLeavesTheRestoredTreeAlone() throws Exception {
    cluster = clusters.stepped();
    Map<String, Long> ids = snapshotTree();
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/a");
    for (int steps = 0; steps < 6; steps++) {
      cluster.files().delete("/a/d", true);
      for (int i = 0; i < steps; i++) {
        cluster.stepEveryJob();
      }
      holdBackPurges();
      rollBackAlone("/a");
      finishAndVerify();
      assertThat(ids()).isEqualTo(ids);
      assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(before);
    }
  }

  @Test
  public void overtakenPurgeMissesNothingOfATreeThatHasBeenDeletedAgain() throws Exception {
    cluster = clusters.stepped();
    snapshotTree();
    cluster.files().delete("/a/d", true);
    for (int i = 0; i < 3; i++) {
      cluster.stepEveryJob();
    }
    holdBackPurges();
    long overtaken = Iterables.getOnlyElement(heldBack);
    rollBackAlone("/a");
    cluster.files().delete("/a/d", true);
    holdBackPurges();

    handOver(overtaken, cluster.nameNode().selfId());
    runOwnJobsUntilEndOf(overtaken);
    assertThat(cluster.countRows(NamespaceTables.LOCATIONS)).as("inodes").isEqualTo(2);
    finishAndVerify();
  }

  @Test
  public void treeThatIsDeletedAtAnyPointOfTheRollbackDoesNotHoldItUp() throws Exception {
    cluster = clusters.stepped();
    snapshotTree();
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/a");
    for (int steps = 0; steps < 8; steps++) {
      cluster.files().rename2("/a/d", "/out");
      long job = cluster.snapshots().startRollback("/a", "s", false, false).jobId();
      for (int i = 0; i < steps; i++) {
        cluster.stepEveryJob();
      }
      cluster.files().delete("/out", true);
      holdBackPurges();
      runOwnJobsUntilEndOf(job);
      assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(before);
      finishAndVerify();
      cluster.files().deleteSnapshot("/a", "s");
      cluster.snapshots().create("/a", "s");
    }
  }

  @Test
  public void whatAnotherRollbackHasParkedReturnsAsACopy() throws Exception {
    cluster = clusters.stepped();
    snapshotTree();
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/a");
    cluster.mkdirs("/b");
    cluster.snapshots().create("/b", "s");
    cluster.files().rename2("/a/d", "/b/d");
    long moved = cluster.files().getFileInfo("/b/d").getFileId();
    long other = cluster.snapshots().startRollback("/b", "s", false, false).jobId();
    while (cluster
            .runner()
            .read(tx -> tx.read(NamespaceTables.LOCATIONS, Key.of(moved)))
            .getName()
            .size()
        == 1) {
      cluster.stepEveryJob();
    }
    holdBack(job -> true);

    rollBackAlone("/a");
    assertThat(cluster.isRunning(other)).isTrue();
    assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(before);
    assertThat(ids()).doesNotContainValue(moved);
    finishAndVerify();
    assertThat(cluster.list("/b")).isEmpty();
  }

  @Test
  public void beforeTheUpgradeItWaitsForThePurgeOfItsOwnInodesOnly() throws Exception {
    cluster = clusters.steppedInOldestFormat();
    Map<String, Long> ids = snapshotTree();
    cluster.mkdirs("/other/d");
    cluster.files().delete("/other", true);
    holdBackPurges();
    long unrelated = Iterables.getOnlyElement(heldBack);
    cluster.files().delete("/a/d", true);
    holdBackPurges();
    long inodes = cluster.countRows(NamespaceTables.LOCATIONS);

    long job = cluster.snapshots().startRollback("/a", "s", false, false).jobId();
    for (int steps = 0; awaitedBy(job) == 0; steps++) {
      assertThat(steps).as("steps until the rollback waits").isLessThan(30);
      cluster.stepAnyJob(random);
    }

    assertThat(cluster.countRows(NamespaceTables.LOCATIONS))
        .as("inodes and the parking")
        .isEqualTo(inodes + 1);

    long needed = Iterables.find(heldBack, purge -> purge != unrelated);
    assertThat(awaitedBy(job)).isEqualTo(needed);
    handOver(needed, cluster.nameNode().selfId());
    runOwnJobsUntilEndOf(job);
    assertThat(cluster.isRunning(unrelated)).isTrue();
    assertThat(ids()).isEqualTo(ids);
  }

  private long awaitedBy(long job) throws IOException {
    return cluster.runner().read(tx -> JobTables.delayOf(JobTables.find(tx, job))).getWaitsFor();
  }

  /** The round trips and rows that undo one change, beside so many deleted trees of that size. */
  private List<Long> costOfRollbackBeside(int deletions) throws Exception {
    String root = "/root" + deletions;
    cluster.mkdirs(root + "/d/e");
    cluster.snapshots().create(root, "s");
    for (int tree = 0; tree < deletions; tree++) {
      for (int i = 0; i < deletions; i += 4) {
        cluster.mkdirs("/other/d" + i);
      }
      if (tree == 0) {
        cluster.files().rename2(root + "/d", "/other/z");
      }
      cluster.files().delete("/other", true);
    }
    holdBackPurges();
    for (int turn = 0; turn < deletions; turn++) {
      cluster.stepAnyJob(random); // The turns that the purges had already been given.
    }
    FaultyStore store = clusters.store();
    long trips = store.roundTrips();
    long rows = store.rowsRead() + store.rowsWritten();
    long job = cluster.snapshots().startRollback(root, "s", false, false).jobId();
    while (cluster.isRunning(job)) {
      cluster.stepAnyJob(random);
    }
    List<Long> cost =
        List.of(store.roundTrips() - trips, store.rowsRead() + store.rowsWritten() - rows);
    System.out.println("round trips and rows beside " + deletions + " deletions: " + cost);
    assertThat(heldBack).allSatisfy(purge -> assertThat(cluster.isRunning(purge)).isTrue());
    finishAndVerify();
    return cost;
  }

  private Map<String, Long> snapshotTree() throws IOException {
    cluster.mkdirs("/a");
    cluster.files().setQuota("/a", 1_000, 1_000, null);
    for (int i = 0; i < 6; i++) {
      cluster.write("/a/d/e" + i % 2 + "/f" + i, 2, 1);
    }
    cluster.snapshots().create("/a", "s");
    return ids();
  }

  private Map<String, Long> ids() throws IOException {
    return SubtreeDump.ids(cluster.files(), "/a");
  }

  private void holdBackPurges() throws IOException {
    holdBack(job -> job.getKind().equals(InodeDeleter.KIND.name()));
  }

  /** Gives jobs to a NameNode that takes no steps, until the next call that adopts orphans. */
  private void holdBack(Predicate<JobRow> wanted) throws IOException {
    for (JobRow job :
        cluster
            .runner()
            .read(tx -> JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, 100))) {
      if (wanted.test(job)) {
        heldBack.add(job.getId());
        handOver(job.getId(), IDLE_NAME_NODE);
      }
    }
  }

  private void handOver(long job, long runner) throws IOException {
    cluster
        .runner()
        .update(
            tx ->
                tx.updateAtCommit(
                    JobTables.RUNNING,
                    Key.of(0).add(-job),
                    row -> row.toBuilder().setRunner(runner).build()));
  }

  private void rollBackAlone(String root) throws IOException {
    runOwnJobsUntilEndOf(cluster.snapshots().startRollback(root, "s", false, false).jobId());
  }

  private void runOwnJobsUntilEndOf(long job) throws IOException {
    for (int steps = 0; cluster.isRunning(job); steps++) {
      assertThat(steps).as("steps of job %d", job).isLessThan(1_000);
      cluster.nameNode().periodicTasks().run("find jobs");
      cluster.stepAnyJob(random);
    }
  }

  private void finishAndVerify() throws Exception {
    PausedJobs.verify(cluster);
    cluster.finishJobs(random);
    cluster.verify(random);
    heldBack.clear();
  }
}
