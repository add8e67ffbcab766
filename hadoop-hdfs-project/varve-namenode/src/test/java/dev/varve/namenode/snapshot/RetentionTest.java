package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.SnapshotInfo;
import dev.varve.dal.Threads;
import dev.varve.namenode.Pages;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.cluster.NotLeaderException;
import dev.varve.namenode.namespace.SnapshotCatalog;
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
  private static final String CHORE = "snapshot schedules";

  @Rule public final RigRule rigs = new RigRule();
  private final Random dice = RigRule.dice();
  private Rig rig;

  @Before
  public void start() throws IOException {
    rigs.conf.setInt(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT, 6);
    rig = rigs.stepped();
    rig.mkdirs("/r/d");
  }

  @Test
  public void scheduleKeepsItsNewestAndSparesManualHeldAndRenamedOnes() throws IOException {
    rig.snapshots().create("/r", "manual");
    rig.snapshots().setSchedule("/r", HOUR, 2);
    String held = nextHour("/r");
    rig.snapshots().hold("/r", held, "audit");
    rig.snapshots().rename("/r", nextHour("/r"), "mine");
    nextHour("/r");
    String older = nextHour("/r");
    String newer = nextHour("/r");
    assertThat(names("/r")).containsExactly(newer, older, "mine", held, "manual");

    rig.snapshots().release("/r", held, "audit");
    String newest = nextHour("/r");
    assertThat(names("/r")).containsExactly(newest, newer, "mine", "manual");

    rig.snapshots().clearSchedule("/r");
    assertThat(nextHour("/r")).isEqualTo(newest);
  }

  @Test
  public void scheduleGoesOnAfterTheDateIsSetBackAndLosesNoSnapshotToThat() throws IOException {
    rig.snapshots().setSchedule("/r", HOUR, 2);
    String right = nextHour("/r");
    rig.clock().advance(Duration.ofDays(365));
    String wrong = nextHour("/r");
    rig.clock().advance(Duration.ofDays(-365));
    rig.server().chores().run(CHORE);
    assertThat(names("/r")).containsExactly(wrong, right);

    String next = nextHour("/r");
    assertThat(names("/r")).containsExactly(next, wrong);
  }

  @Test
  public void eachPeriodGetsOneSnapshotFromNameNodesThatAllBelieveThatTheyLead() throws Exception {
    List<Rig.Server> servers = List.of(rig.server(), rig.addNameNode(), rig.addNameNode());
    rigs.store().failCommitsAtRandom(0.2);
    for (int hour = 1; hour <= 5; hour++) {
      rig.snapshots().setSchedule("/r", HOUR, 5);
      Threads.race(3, thread -> servers.get(thread).chores().run(CHORE));
      rig.snapshots().setSchedule("/r", HOUR, 5);
      rig.server().chores().run(CHORE);
      assertThat(names("/r")).hasSize(hour);
      rig.clock().advance(HOUR.multipliedBy(hour));
    }
  }

  @Test
  public void deposedLeaderTakesNothing() throws IOException {
    rig.snapshots().setSchedule("/r", HOUR, 2);
    rig.server().depose();

    assertThatThrownBy(() -> rig.server().chores().run(CHORE))
        .isInstanceOf(NotLeaderException.class);
    assertThat(names("/r")).isEmpty();
  }

  @Test
  public void scheduleMovesAndEndsWithItsRoot() throws Exception {
    rig.snapshots().setSchedule("/r/d", HOUR, 1);
    rig.files().rename("/r/d", "/r/moved");
    rig.files().deleteSnapshot("/r/moved", nextHour("/r/moved"));
    rig.snapshots().setSchedule("/r", HOUR, 1);
    rig.files().disallowSnapshot("/r");
    assertThat(rig.countRows(SnapshotCatalog.SCHEDULES)).isEqualTo(1);

    rig.files().delete("/r", true);
    rig.clock().advance(HOUR);
    rig.server().chores().run(CHORE);
    rig.finishJobs(dice);
    rig.assertNoRowsIn(SnapshotCatalog.SCHEDULES, SnapshotCatalog.SNAPSHOTS);
  }

  @Test
  public void rootThatIsFullOrBeingRolledBackHoldsUpNoOther() throws Exception {
    rig.mkdirs("/full", "/last");
    for (int i = 0; i < 6; i++) {
      rig.snapshots().create("/full", "s" + i);
    }
    rig.snapshots().create("/r", "s");
    for (String root : List.of("/r", "/full", "/last")) {
      rig.snapshots().setSchedule(root, HOUR, 1);
    }
    rig.snapshots().startRollback("/r", "s", false, false);

    assertThat(nextHour("/last")).startsWith("scheduled-");
    assertThat(names("/full")).hasSize(6);
    assertThat(names("/r")).containsExactly("s");

    rig.finishJobs(dice);
    rig.server().chores().run(CHORE);
    assertThat(names("/r")).hasSize(2);
  }

  @Test
  public void heldSnapshotOutlastsEveryKindOfDeletion() throws Exception {
    rig.snapshots().create("/r", "before");
    rig.mkdirs("/r/new");
    rig.snapshots().create("/r/new", "s");
    rig.snapshots().hold("/r/new", "s", "one");
    rig.snapshots().hold("/r/new", "s", "two");
    rig.snapshots().release("/r/new", "s", "one");
    rig.snapshots().rename("/r/new", "s", "t");

    assertThatThrownBy(() -> rig.files().deleteSnapshot("/r/new", "t"))
        .hasMessageEndingWith("held by two");
    assertThatThrownBy(() -> rig.snapshots().startRollback("/r", "before", false, true))
        .hasMessageEndingWith("held by two");

    rig.snapshots().release("/r/new", "t", "two");
    rig.files().deleteSnapshot("/r/new", "t");
    assertThat(names("/r/new")).isEmpty();
  }

  @Test
  public void argumentsAreChecked() throws IOException {
    for (Duration period :
        List.of(Duration.ZERO, HOUR.negated(), Duration.ofMillis(999), Duration.ofDays(9_999))) {
      assertThatThrownBy(() -> rig.snapshots().setSchedule("/r", period, 1))
          .hasMessageContaining("period");
    }
    for (int keep : List.of(-1, 0, 6)) {
      assertThatThrownBy(() -> rig.snapshots().setSchedule("/r", HOUR, keep))
          .hasMessageContaining("from 1 to 5");
    }
    rig.assertNoRowsIn(SnapshotCatalog.SCHEDULES, SnapshotCatalog.SNAPSHOTTABLE);

    rig.snapshots().create("/r", "s");
    for (String tag : List.of("", " ", "two\nlines", "é".repeat(128))) {
      assertThatThrownBy(() -> rig.snapshots().hold("/r", "s", tag))
          .hasMessageContaining("Invalid hold tag");
    }
    for (int i = 0; i < 32; i++) {
      rig.snapshots().hold("/r", "s", "tag" + i);
    }
    assertThatThrownBy(() -> rig.snapshots().hold("/r", "s", "more"))
        .hasMessageContaining("32 holds");
  }

  /** Returns the name of the root's newest snapshot by then. */
  private String nextHour(String root) throws IOException {
    rig.clock().advance(HOUR);
    rig.server().chores().run(CHORE);
    return names(root).get(0);
  }

  private List<String> names(String root) throws IOException {
    return Pages.list(rig.snapshots(), root).stream().map(SnapshotInfo::name).toList();
  }
}
