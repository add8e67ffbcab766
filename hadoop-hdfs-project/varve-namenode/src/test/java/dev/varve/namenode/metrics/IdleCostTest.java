package dev.varve.namenode.metrics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.blocks.BlockTimestamps;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.MachineClock;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** What the periodic tasks and the metrics ask of the store while no client changes anything. */
public class IdleCostTest {
  private static final String WRITER = "logger";

  @Rule public final TestStores stores = new TestStores();
  private SimulatedCluster cluster;
  private MonitoredNameNode monitored;
  private InventoryTaker inventory;
  private final ManualPeriodicTasks clusterTasks = new ManualPeriodicTasks();

  private record Cost(long roundTrips, long rows) {}

  @Before
  public void start() throws IOException {
    cluster = SimulatedCluster.stepped(stores.open(), SimulatedCluster.configuration());
    TransactionRunner runner = cluster.runner();
    StoreMembership membership = StoreMembership.join(runner, "a:1", Duration.ofHours(1));
    membership.schedule(clusterTasks);
    ClusterClock clock =
        ClusterClock.join(
            runner,
            membership,
            MachineClock.SYSTEM,
            new BlockTimestamps(),
            new ManualPeriodicTasks());
    monitored =
        new MonitoredNameNode(
            "a:1",
            "",
            Instant.EPOCH,
            FileSystemIdentity.generate(clock),
            runner,
            membership,
            clock,
            cluster.blockService().inspector(),
            cluster.blockService()::redundancyStats);
    inventory = new InventoryTaker(runner, cluster.snapshots().protocol(), cluster.nameNode());
  }

  @After
  public void stop() throws IOException {
    cluster.close();
  }

  @Test
  public void costDoesNotGrowWithFilesOpenFilesDirectoriesOrBlocks() throws IOException {
    addFiles(0, 10);
    Cost small = idleCost();
    addFiles(10, 100);

    assertThat(idleCost()).isEqualTo(small);
    assertThat(scrape().inodes()).isEqualTo(1 + 3 * 100);
    assertThat(scrape().openFiles()).isEqualTo(100);
  }

  @Test
  public void leaseExpiresThoughNothingHasChanged() throws IOException {
    addFiles(0, 2);
    idleCost();
    assertThat(scrape().openFiles()).isEqualTo(2);

    cluster.clock().advance(Duration.ofMinutes(21));
    cluster.nameNode().periodicTasks().runAll();

    assertThat(scrape().openFiles()).isZero();
  }

  private void addFiles(int from, int to) throws IOException {
    for (int i = from; i < to; i++) {
      cluster.write("/" + i + "/closed", 10, 10);
      cluster.create("/" + i + "/open", WRITER, 10);
    }
    cluster.settleBlocks();
  }

  /** The cost of a round after the one that has dealt with the last changes. */
  private Cost idleCost() throws IOException {
    // The answers to recent calls are kept for ten minutes.
    cluster.clock().advance(Duration.ofMinutes(11));
    runRound();
    Cost before = costSoFar();
    runRound();
    Cost after = costSoFar();
    return new Cost(after.roundTrips() - before.roundTrips(), after.rows() - before.rows());
  }

  private void runRound() throws IOException {
    cluster.clock().advance(Duration.ofSeconds(3));
    cluster.files().renewLease(WRITER, null);
    cluster.dataNodes().step();
    cluster.runBlockTasks();
    cluster.nameNode().periodicTasks().runAll();
    clusterTasks.runAll();
    scrape();
  }

  private Inventory scrape() throws IOException {
    ClusterState.read(monitored);
    return inventory.take(cluster.clock().instant());
  }

  private Cost costSoFar() {
    TransactionRunner.Stats stats = cluster.runner().stats();
    return new Cost(
        stats.roundTrips(), stats.rowsRead() + stats.rowsLocked() + stats.rowsWritten());
  }
}
