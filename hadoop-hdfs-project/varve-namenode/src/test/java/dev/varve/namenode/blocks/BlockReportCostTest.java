package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.dal.FaultyStore;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The rows and round trips that block reports cost. */
public class BlockReportCostTest {
  private record Cost(long roundTrips, long rowsRead, long rowsWritten) {}

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private FaultyStore store;
  private ReportingDataNode node;

  @Before
  public void start() throws IOException {
    store = new FaultyStore(cluster.stores.open(), 1);
    cluster.start(0, store);
    node = new ReportingDataNode(cluster, 0);
  }

  @Test
  public void fullReportCostsWhatHasChangedAtEitherSize() throws IOException {
    for (int size : new int[] {1_800, 18_000}) {
      node.reportReceived(node.addBlocks(size - node.replicas.size()));
      assertThat(costOf(node::sendFullReport))
          .isEqualTo(new Cost(1, ReportingDataNode.STORAGES, 0));

      for (int i = 0; i < Math.max(2, size / 1_000); i++) {
        node.replicas.pollLastEntry();
      }
      Cost cost = costOf(node::sendFullReport);

      assertThat(cost.rowsRead()).isLessThan(size / 100);
      assertThat(cost.roundTrips()).isLessThanOrEqualTo(7);
      node.assertRecorded();
    }
  }

  @Test
  public void firstReportOfAnEpochWritesOneRow() throws IOException {
    node.reportReceived(node.addBlocks(100));
    node.register();
    assertThat(node.hasReported()).isFalse();

    // One of the reads looks for a pending import.
    assertThat(costOf(node::sendFullReport))
        .isEqualTo(new Cost(4, ReportingDataNode.STORAGES + 2, 1));
    assertThat(node.hasReported()).isTrue();
  }

  @Test
  public void timeAndCountOfAMatchingReportAreSavedAtTheNextHeartbeat() throws IOException {
    node.reportReceived(node.addBlocks(10));
    node.heartbeat();
    cluster.skipTime(Duration.ofSeconds(1));
    node.sendFullReport();
    node.reportReceived(node.addBlocks(1));
    node.heartbeat();

    assertThat(node.info().getNumBlocks()).isEqualTo(11);
    assertThat(node.info().getLastBlockReportTime()).isEqualTo(cluster.millis());
  }

  @Test
  public void lopsidedRangesAreCutAfresh() throws IOException {
    node.reportReceived(Lists.reverse(node.addBlocks(1_800)));
    node.sendFullReport();
    node.replicas.pollLastEntry();

    assertThat(costOf(node::sendFullReport).rowsRead()).isLessThan(18);
    node.assertRecorded();
  }

  @Test
  public void incrementalReportTakesTwoTripsAndWritesOnlyNews() throws IOException {
    List<Long> ids = node.addBlocks(1);

    assertThat(costOf(() -> node.reportReceived(ids)).roundTrips()).isEqualTo(2);
    assertThat(costOf(() -> node.reportReceived(ids)).rowsWritten()).isZero();
  }

  @Test
  public void confirmingADeletionScansAndDeletesOneRow() throws IOException {
    List<Long> ids = node.addBlocks(400);
    node.reportReceived(ids);
    node.removeBlocks(ids);
    assertThat(costOf(node::sendFullReport))
        .as("a report of replicas that await deletion")
        .isEqualTo(new Cost(1, ReportingDataNode.STORAGES, 0));

    int digestsAndCounter = ReportingDataNode.STORAGES + 1;
    assertThat(costOf(() -> node.deleteAndReport(ids)))
        .isEqualTo(new Cost(4, 400 + 1 + digestsAndCounter, 400 + digestsAndCounter));
    node.assertRecorded();
  }

  private Cost costOf(PeriodicTasks.Task work) throws IOException {
    Cost before = new Cost(store.roundTrips(), store.rowsRead(), store.rowsWritten());
    work.run();
    return new Cost(
        store.roundTrips() - before.roundTrips(),
        store.rowsRead() - before.rowsRead(),
        store.rowsWritten() - before.rowsWritten());
  }
}
