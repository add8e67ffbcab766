package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.files.Graveyard;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Tables;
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

  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private final Set<Long> heldBack = new HashSet<>();
  private Rig rig;

  @Before
  public void useSmallBatches() {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 4);
  }

  @Test
  public void costDoesNotFollowTheSizeOrNumberOfOtherDeletions() throws Exception {
    rig = rigs.stepped();
    List<Long> beside1 = costOfRollbackBeside(1);
    List<Long> beside40 = costOfRollbackBeside(40);
    assertThat(beside40)
        .zipSatisfy(beside1, (many, one) -> assertThat(many).isLessThan(one * 5 / 4));
  }

  @Test
  public void directoryThatWasMovedOutAndDeletedWithItsNewParentGetsItsIdsBack() throws Exception {
    rig = rigs.stepped();
    Map<String, Long> ids = snapshotTree();
    for (int i = 0; i < 20; i++) {
      rig.mkdirs("/other/d" + i);
    }
    rig.files().rename2("/a/d", "/other/z");
    rig.files().delete("/other", true);
    holdBackPurges();

    rollBackAlone("/a");
    assertThat(ids()).isEqualTo(ids);
    assertThat(rig.countRows(Tables.PLACES)).as("inodes").isEqualTo(2 + ids.size() + 21);
    finishAndVerify();
    assertThat(ids()).isEqualTo(ids);
  }

  @Test
  public void purgeThatARollbackHasOvertakenLeavesTheRestoredTreeAlone() throws Exception {
    rig = rigs.stepped();
    Map<String, Long> ids = snapshotTree();
    Map<String, String> before = Dump.of(rig.files(), "/a");
    for (int steps = 0; steps < 6; steps++) {
      rig.files().delete("/a/d", true);
      for (int i = 0; i < steps; i++) {
        rig.stepEveryJob();
      }
      holdBackPurges();
      rollBackAlone("/a");
      finishAndVerify();
      assertThat(ids()).isEqualTo(ids);
      assertThat(Dump.of(rig.files(), "/a")).isEqualTo(before);
    }
  }

  @Test
  public void overtakenPurgeMissesNothingOfATreeThatHasBeenDeletedAgain() throws Exception {
    rig = rigs.stepped();
    snapshotTree();
    rig.files().delete("/a/d", true);
    for (int i = 0; i < 3; i++) {
      rig.stepEveryJob();
    }
    holdBackPurges();
    long overtaken = Iterables.getOnlyElement(heldBack);
    rollBackAlone("/a");
    rig.files().delete("/a/d", true);
    holdBackPurges();

    handOver(overtaken, rig.server().self());
    runOwnJobsUntilEndOf(overtaken);
    assertThat(rig.countRows(Tables.PLACES)).as("inodes").isEqualTo(2);
    finishAndVerify();
  }

  @Test
  public void treeThatIsDeletedAtAnyPointOfTheRollbackDoesNotHoldItUp() throws Exception {
    rig = rigs.stepped();
    snapshotTree();
    Map<String, String> before = Dump.of(rig.files(), "/a");
    for (int steps = 0; steps < 8; steps++) {
      rig.files().rename2("/a/d", "/out");
      long job = rig.snapshots().startRollback("/a", "s", false, false).jobId();
      for (int i = 0; i < steps; i++) {
        rig.stepEveryJob();
      }
      rig.files().delete("/out", true);
      holdBackPurges();
      runOwnJobsUntilEndOf(job);
      assertThat(Dump.of(rig.files(), "/a")).isEqualTo(before);
      finishAndVerify();
      rig.files().deleteSnapshot("/a", "s");
      rig.snapshots().create("/a", "s");
    }
  }

  @Test
  public void whatAnotherRollbackHasParkedReturnsAsACopy() throws Exception {
    rig = rigs.stepped();
    snapshotTree();
    Map<String, String> before = Dump.of(rig.files(), "/a");
    rig.mkdirs("/b");
    rig.snapshots().create("/b", "s");
    rig.files().rename2("/a/d", "/b/d");
    long moved = rig.files().getFileInfo("/b/d").getFileId();
    long other = rig.snapshots().startRollback("/b", "s", false, false).jobId();
    while (rig.runner().read(tx -> tx.read(Tables.PLACES, Key.of(moved))).getName().size() == 1) {
      rig.stepEveryJob();
    }
    holdBack(job -> true);

    rollBackAlone("/a");
    assertThat(rig.isRunning(other)).isTrue();
    assertThat(Dump.of(rig.files(), "/a")).isEqualTo(before);
    assertThat(ids()).doesNotContainValue(moved);
    finishAndVerify();
    assertThat(rig.list("/b")).isEmpty();
  }

  @Test
  public void beforeTheUpgradeItWaitsForThePurgeOfItsOwnInodesOnly() throws Exception {
    rig = rigs.steppedInOldestFormat();
    Map<String, Long> ids = snapshotTree();
    rig.mkdirs("/other/d");
    rig.files().delete("/other", true);
    holdBackPurges();
    long unrelated = Iterables.getOnlyElement(heldBack);
    rig.files().delete("/a/d", true);
    holdBackPurges();
    long inodes = rig.countRows(Tables.PLACES);

    long job = rig.snapshots().startRollback("/a", "s", false, false).jobId();
    for (int steps = 0; awaitedBy(job) == 0; steps++) {
      assertThat(steps).as("steps until the rollback waits").isLessThan(30);
      rig.stepAnyJob(dice);
    }

    assertThat(rig.countRows(Tables.PLACES)).as("inodes and the parking").isEqualTo(inodes + 1);

    long needed = Iterables.find(heldBack, purge -> purge != unrelated);
    assertThat(awaitedBy(job)).isEqualTo(needed);
    handOver(needed, rig.server().self());
    runOwnJobsUntilEndOf(job);
    assertThat(rig.isRunning(unrelated)).isTrue();
    assertThat(ids()).isEqualTo(ids);
  }

  private long awaitedBy(long job) throws IOException {
    return rig.runner().read(tx -> JobTables.delayOf(JobTables.find(tx, job))).getWaitsFor();
  }

  /** The round trips and rows that undo one change, beside so many deleted trees of that size. */
  private List<Long> costOfRollbackBeside(int deletions) throws Exception {
    String root = "/root" + deletions;
    rig.mkdirs(root + "/d/e");
    rig.snapshots().create(root, "s");
    for (int tree = 0; tree < deletions; tree++) {
      for (int i = 0; i < deletions; i += 4) {
        rig.mkdirs("/other/d" + i);
      }
      if (tree == 0) {
        rig.files().rename2(root + "/d", "/other/z");
      }
      rig.files().delete("/other", true);
    }
    holdBackPurges();
    for (int turn = 0; turn < deletions; turn++) {
      rig.stepAnyJob(dice); // The turns that the purges had already been given.
    }
    FaultyStore store = rigs.store();
    long trips = store.roundTrips();
    long rows = store.rowsRead() + store.rowsWritten();
    long job = rig.snapshots().startRollback(root, "s", false, false).jobId();
    while (rig.isRunning(job)) {
      rig.stepAnyJob(dice);
    }
    List<Long> cost =
        List.of(store.roundTrips() - trips, store.rowsRead() + store.rowsWritten() - rows);
    System.out.println("round trips and rows beside " + deletions + " deletions: " + cost);
    assertThat(heldBack).allSatisfy(purge -> assertThat(rig.isRunning(purge)).isTrue());
    finishAndVerify();
    return cost;
  }

  private Map<String, Long> snapshotTree() throws IOException {
    rig.mkdirs("/a");
    rig.files().setQuota("/a", 1_000, 1_000, null);
    for (int i = 0; i < 6; i++) {
      rig.write("/a/d/e" + i % 2 + "/f" + i, 2, 1);
    }
    rig.snapshots().create("/a", "s");
    return ids();
  }

  private Map<String, Long> ids() throws IOException {
    return Dump.ids(rig.files(), "/a");
  }

  private void holdBackPurges() throws IOException {
    holdBack(job -> job.getKind().equals(Graveyard.KIND.name()));
  }

  /** Gives jobs to a NameNode that takes no steps, until the next call that adopts orphans. */
  private void holdBack(Predicate<JobRow> wanted) throws IOException {
    for (JobRow job :
        rig.runner().read(tx -> JobTables.below(tx, JobTables.RUNNING, JobTables.START, 100))) {
      if (wanted.test(job)) {
        heldBack.add(job.getId());
        handOver(job.getId(), IDLE_NAME_NODE);
      }
    }
  }

  private void handOver(long job, long runner) throws IOException {
    rig.runner()
        .update(
            tx ->
                tx.updateAtCommit(
                    JobTables.RUNNING,
                    Key.of(0).add(-job),
                    row -> row.toBuilder().setRunner(runner).build()));
  }

  private void rollBackAlone(String root) throws IOException {
    runOwnJobsUntilEndOf(rig.snapshots().startRollback(root, "s", false, false).jobId());
  }

  private void runOwnJobsUntilEndOf(long job) throws IOException {
    for (int steps = 0; rig.isRunning(job); steps++) {
      assertThat(steps).as("steps of job %d", job).isLessThan(1_000);
      rig.server().chores().run("find jobs");
      rig.stepAnyJob(dice);
    }
  }

  private void finishAndVerify() throws Exception {
    PausedJobs.verify(rig);
    rig.finishJobs(dice);
    rig.verify(dice);
    heldBack.clear();
  }
}
