package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FakeMachineClock;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The guard on restored stores, on a NameNode whose clock is or was in a wrong year. */
public class FutureBlockGuardClockTest {
  private static final Duration RIGHT = Duration.ZERO;
  private static final Duration YEAR = Duration.ofDays(365);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private final FakeMachineClock machine = new FakeMachineClock(cluster::millis);
  private final SimulatedBlockCluster.Clocks wallClock = cluster.clocks;
  private final SimulatedBlockCluster.Clocks clusterClock =
      member ->
          ClusterClock.join(
              cluster.runner, member, machine, new BlockTimestamps(), member.periodicTasks);
  private RestorableStore store;

  @Before
  public void start() throws IOException {
    store = new RestorableStore(cluster.stores.open(), Duration.ZERO);
    cluster.clocks = clusterClock;
    cluster.start(3, store);
    cluster.write(3);
  }

  @Test
  public void holdsAfterAStartInALaterYear() throws IOException {
    restart(YEAR);
    restart(RIGHT);
    assertGuardHolds(RIGHT);
  }

  @Test
  public void holdsAfterAStartInAnEarlierYear() throws IOException {
    restart(YEAR.negated());
    restart(RIGHT);
    assertGuardHolds(RIGHT);
  }

  @Test
  public void holdsAfterAClockThatWasCorrectedWhileItRan() throws IOException {
    restart(YEAR);
    machine.setWallError(RIGHT);
    cluster.runFor(Duration.ofSeconds(1));
    assertGuardHolds(RIGHT);
  }

  @Test
  public void holdsForABackupMadeInALaterYear() throws IOException {
    restart(YEAR);
    assertGuardHolds(RIGHT);
  }

  @Test
  public void holdsForARestoreInAnEarlierYear() throws IOException {
    assertGuardHolds(YEAR.negated());
  }

  @Test
  public void holdsForARestoreInALaterYear() throws IOException {
    assertGuardHolds(YEAR);
  }

  @Test
  public void holdsAfterTheFirstReleaseHasRunInALaterYear() throws IOException {
    cluster.clocks = member -> Clock.offset(wallClock.of(member), YEAR);
    restart(RIGHT);
    cluster.clocks = clusterClock;
    restart(RIGHT);
    assertGuardHolds(RIGHT);
  }

  @Test
  public void blocksOfALostHistoryInALaterYearCanBeGivenUp() throws IOException {
    int backup = store.backUp();
    restart(YEAR);
    ExtendedBlock lost = write(3);
    store.restore(backup);
    restart(RIGHT);
    assertProtected(lost);

    cluster.service().adminCalls().setSafeMode(SafeModeAction.SAFEMODE_FORCE_EXIT, false);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.service().safeMode().isOn()).isFalse();
    assertThat(cluster.holders(lost.getBlockId())).isEmpty();
    assertIsAfter(write(3), lost);
  }

  @Test
  public void ownGarbageIsStillDeletedAfterStartsInWrongYears() throws IOException {
    restart(YEAR);
    long id = cluster.write(3);
    SimulatedDataNode away = cluster.holders(id).get(0);
    cluster.stopUntilDead(List.of(away));
    cluster.addReferences(id, 3, -1);
    restart(YEAR.negated());
    restart(RIGHT);

    away.setRunning(true);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(cluster.dataNodes.blockIds()).doesNotContain(id);
    assertThat(cluster.service().safeMode().isOn()).isFalse();
  }

  /** The only holder of a lost block returns after the restored store has issued newer stamps. */
  private void assertGuardHolds(Duration errorAtRestore) throws IOException {
    cluster.write(3);
    int backup = store.backUp();
    cluster.runFor(Duration.ofMinutes(1));
    ExtendedBlock lost = write(1);
    SimulatedDataNode late = cluster.holders(lost.getBlockId()).get(0);
    late.setRunning(false);
    store.restore(backup);
    restart(errorAtRestore);
    cluster.runFor(Duration.ofMinutes(12));
    assertThat(cluster.service().safeMode().isOn()).isFalse();
    assertIsAfter(write(2), lost);

    late.setRunning(true);
    assertProtected(lost);
  }

  private void assertProtected(ExtendedBlock lost) throws IOException {
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(cluster.service().inspector().safeModeReason()).contains("blk_" + lost.getBlockId());
    assertThat(cluster.holders(lost.getBlockId())).isNotEmpty();
  }

  private static void assertIsAfter(ExtendedBlock fresh, ExtendedBlock lost) {
    assertThat(fresh.getBlockId()).isGreaterThan(lost.getBlockId());
    assertThat(fresh.getGenerationStamp()).isGreaterThan(lost.getGenerationStamp());
  }

  private ExtendedBlock write(int replication) throws IOException {
    ExtendedBlock block =
        cluster.dataNodes.write(cluster.allocate(replication), SimulatedBlockCluster.LENGTH);
    cluster.commit(block);
    cluster.dataNodes.step();
    return block;
  }

  private void restart(Duration error) throws IOException {
    machine.setWallError(error);
    cluster.skipTime(Duration.ofSeconds(1));
    cluster.restartAll();
    cluster.settle();
  }
}
