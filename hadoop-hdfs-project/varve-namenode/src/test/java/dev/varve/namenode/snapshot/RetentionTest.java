package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.SnapshotInfo;
import dev.varve.dal.TestThreads;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.NotLeaderException;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Schedules and holds. */
public class RetentionTest {
  private static final Duration HOUR = Duration.ofHours(1);
  private static final String TASK_NAME = "snapshot schedules";

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT, 6);
    cluster = clusters.stepped();
    cluster.mkdirs("/r/d");
  }

  @Test
  public void scheduleKeepsItsNewestAndSparesManualHeldAndRenamedOnes() throws IOException {
    cluster.snapshots().create("/r", "manual");
    cluster.snapshots().setSchedule("/r", HOUR, 2);
    String held = nextHour("/r");
    cluster.snapshots().hold("/r", held, "audit");
    cluster.snapshots().rename("/r", nextHour("/r"), "mine");
    nextHour("/r");
    String older = nextHour("/r");
    String newer = nextHour("/r");
    assertThat(names("/r")).containsExactly(newer, older, "mine", held, "manual");

    cluster.snapshots().release("/r", held, "audit");
    String newest = nextHour("/r");
    assertThat(names("/r")).containsExactly(newest, newer, "mine", "manual");

    cluster.snapshots().clearSchedule("/r");
    assertThat(nextHour("/r")).isEqualTo(newest);
  }

  @Test
  public void scheduleGoesOnAfterTheDateIsSetBackAndLosesNoSnapshotToThat() throws IOException {
    cluster.snapshots().setSchedule("/r", HOUR, 2);
    String right = nextHour("/r");
    cluster.clock().advance(Duration.ofDays(365));
    String wrong = nextHour("/r");
    cluster.clock().advance(Duration.ofDays(-365));
    cluster.nameNode().periodicTasks().run(TASK_NAME);
    assertThat(names("/r")).containsExactly(wrong, right);

    String next = nextHour("/r");
    assertThat(names("/r")).containsExactly(next, wrong);
  }

  @Test
  public void eachPeriodGetsOneSnapshotFromNameNodesThatAllBelieveThatTheyLead() throws Exception {
    List<SimulatedCluster.SimulatedNameNode> nameNodes =
        List.of(cluster.nameNode(), cluster.addNameNode(), cluster.addNameNode());
    clusters.store().failCommitsAtRandom(0.2);
    for (int hour = 1; hour <= 5; hour++) {
      cluster.snapshots().setSchedule("/r", HOUR, 5);
      TestThreads.runConcurrently(
          3, thread -> nameNodes.get(thread).periodicTasks().run(TASK_NAME));
      cluster.snapshots().setSchedule("/r", HOUR, 5);
      cluster.nameNode().periodicTasks().run(TASK_NAME);
      assertThat(names("/r")).hasSize(hour);
      cluster.clock().advance(HOUR.multipliedBy(hour));
    }
  }

  @Test
  public void deposedLeaderTakesNothing() throws IOException {
    cluster.snapshots().setSchedule("/r", HOUR, 2);
    cluster.nameNode().depose();

    assertThatThrownBy(() -> cluster.nameNode().periodicTasks().run(TASK_NAME))
        .isInstanceOf(NotLeaderException.class);
    assertThat(names("/r")).isEmpty();
  }

  @Test
  public void scheduleMovesAndEndsWithItsRoot() throws Exception {
    cluster.snapshots().setSchedule("/r/d", HOUR, 1);
    cluster.files().rename("/r/d", "/r/moved");
    cluster.files().deleteSnapshot("/r/moved", nextHour("/r/moved"));
    cluster.snapshots().setSchedule("/r", HOUR, 1);
    cluster.files().disallowSnapshot("/r");
    assertThat(cluster.countRows(SnapshotCatalog.SCHEDULES)).isEqualTo(1);

    cluster.files().delete("/r", true);
    cluster.clock().advance(HOUR);
    cluster.nameNode().periodicTasks().run(TASK_NAME);
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(SnapshotCatalog.SCHEDULES, SnapshotCatalog.SNAPSHOTS);
  }

  @Test
  public void rootThatIsFullOrBeingRolledBackHoldsUpNoOther() throws Exception {
    cluster.mkdirs("/full", "/last");
    for (int i = 0; i < 6; i++) {
      cluster.snapshots().create("/full", "s" + i);
    }
    cluster.snapshots().create("/r", "s");
    for (String root : List.of("/r", "/full", "/last")) {
      cluster.snapshots().setSchedule(root, HOUR, 1);
    }
    cluster.snapshots().startRollback("/r", "s", false, false);

    assertThat(nextHour("/last")).startsWith("scheduled-");
    assertThat(names("/full")).hasSize(6);
    assertThat(names("/r")).containsExactly("s");

    cluster.finishJobs(random);
    cluster.nameNode().periodicTasks().run(TASK_NAME);
    assertThat(names("/r")).hasSize(2);
  }

  @Test
  public void heldSnapshotOutlastsEveryKindOfDeletion() throws Exception {
    cluster.snapshots().create("/r", "before");
    cluster.mkdirs("/r/new");
    cluster.snapshots().create("/r/new", "s");
    cluster.snapshots().hold("/r/new", "s", "one");
    cluster.snapshots().hold("/r/new", "s", "two");
    cluster.snapshots().release("/r/new", "s", "one");
    cluster.snapshots().rename("/r/new", "s", "t");

    assertThatThrownBy(() -> cluster.files().deleteSnapshot("/r/new", "t"))
        .hasMessageEndingWith("held by two");
    assertThatThrownBy(() -> cluster.snapshots().startRollback("/r", "before", false, true))
        .hasMessageEndingWith("held by two");

    cluster.snapshots().release("/r/new", "t", "two");
    cluster.files().deleteSnapshot("/r/new", "t");
    assertThat(names("/r/new")).isEmpty();
  }

  @Test
  public void argumentsAreChecked() throws IOException {
    for (Duration period :
        List.of(Duration.ZERO, HOUR.negated(), Duration.ofMillis(999), Duration.ofDays(9_999))) {
      assertThatThrownBy(() -> cluster.snapshots().setSchedule("/r", period, 1))
          .hasMessageContaining("period");
    }
    for (int keep : List.of(-1, 0, 6)) {
      assertThatThrownBy(() -> cluster.snapshots().setSchedule("/r", HOUR, keep))
          .hasMessageContaining("from 1 to 5");
    }
    cluster.assertNoRowsIn(SnapshotCatalog.SCHEDULES, SnapshotCatalog.SNAPSHOTTABLE);

    cluster.snapshots().create("/r", "s");
    for (String tag : List.of("", " ", "two\nlines", "é".repeat(128))) {
      assertThatThrownBy(() -> cluster.snapshots().hold("/r", "s", tag))
          .hasMessageContaining("Invalid hold tag");
    }
    for (int i = 0; i < 32; i++) {
      cluster.snapshots().hold("/r", "s", "tag" + i);
    }
    assertThatThrownBy(() -> cluster.snapshots().hold("/r", "s", "more"))
        .hasMessageContaining("32 holds");
  }

  /** Returns the name of the root's newest snapshot by then. */
  private String nextHour(String root) throws IOException {
    cluster.clock().advance(HOUR);
    cluster.nameNode().periodicTasks().run(TASK_NAME);
    return names(root).get(0);
  }

  private List<String> names(String root) throws IOException {
    return PagedAnswers.list(cluster.snapshots(), root).stream().map(SnapshotInfo::name).toList();
  }
}
