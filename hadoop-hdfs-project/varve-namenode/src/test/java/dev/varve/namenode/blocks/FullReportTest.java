package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.ReplicaDigest;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.junit.Rule;
import org.junit.Test;

/** A digest never hides a difference, and a large report is finished after its call. */
public class FullReportTest {
  private static final int LARGE = 2_100;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private FaultyStore store;
  private GatedStore gated;
  private ReportingDataNode node;

  private void start() throws IOException {
    cluster.conf.set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "50ms");
    store = new FaultyStore(cluster.stores.open(), 1);
    gated = new GatedStore(store);
    cluster.start(0, gated.store);
    node = new ReportingDataNode(cluster, 0);
  }

  @Test
  public void silentChangesOfLengthAndStateAreFound() throws IOException {
    start();
    List<Long> ids = node.addBlocks(300);
    node.reportReceived(ids);
    node.replicas.compute(ids.get(3), (id, old) -> new SimulatedReplica(old.stamp(), 7, true));
    node.replicas.compute(
        ids.get(200), (id, old) -> new SimulatedReplica(old.stamp(), old.length(), false));
    node.sendFullReport();
    node.assertRecorded();

    node.replicas.remove(ids.get(200));
    node.sendFullReport();
    node.assertRecorded();
  }

  @Test
  public void replicaThatTheStoreForgotIsRecordedAgain() throws IOException {
    start();
    List<Long> ids = node.addBlocks(20);
    node.reportReceived(ids);
    BlockTable blocks = RecordedReplicas.contextOf(cluster).blocks();
    cluster.runner.update(
        tx -> {
          BlockInfo block = blocks.lock(tx, ids.get(5));
          block.removeReplicas(replica -> true);
          blocks.save(tx, block);
        });

    node.sendFullReport();

    node.assertRecorded();
  }

  @Test
  public void replicasOfBlocksRemovedBeforeAndDuringADeathAreInvalidatedOnReturn()
      throws IOException {
    start();
    List<Long> ids = node.addBlocks(20);
    node.reportReceived(ids);
    node.removeBlocks(ids.subList(0, 10));
    cluster
        .service()
        .datanodeProtocol()
        .errorReport(node.registration, DatanodeProtocol.FATAL_DISK_ERROR, "gone");
    for (long id : ids.subList(10, 20)) {
      cluster.addReferences(id, 1, -1);
    }
    cluster.settle();
    assertThat(RecordedReplicas.checked(cluster, node.id, ReportingDataNode.STORAGES)).isEmpty();

    node.register();
    node.sendFullReport();

    node.assertRecorded();
  }

  @Test
  public void invalidationOfAnOpenReplicaEndsWhenItIsNoLongerListed() throws IOException {
    start();
    List<Long> ids = node.addBlocks(1);
    node.replicas.replaceAll((id, old) -> new SimulatedReplica(old.stamp(), 7, false));
    node.sendFullReport();
    node.removeBlocks(ids);
    node.assertRecorded();

    node.replicas.clear();
    node.sendFullReport();

    node.assertRecorded();
  }

  @Test
  public void futureReplicaEntersNoDigest() throws IOException {
    start();
    node.replicas.put(
        99L,
        new SimulatedReplica(TimeUnit.MILLISECONDS.toMicros(cluster.millis() + 60_000), 7, true));

    node.sendFullReport();

    assertThat(cluster.service().safeMode().isOn()).isTrue();
    assertThat(RecordedReplicas.checked(cluster, node.id, ReportingDataNode.STORAGES)).isEmpty();
  }

  @Test
  public void wrongDigestIsRebuiltFromTheRows() throws IOException {
    start();
    node.reportReceived(node.addBlocks(20));
    cluster.runner.update(
        tx ->
            DigestTable.edit(
                tx,
                node.id,
                1,
                digest -> {
                  ReplicaDigest.Builder wrong = ReplicaDigest.builderFor(new long[0]);
                  wrong.add(5, 5, 5);
                  return wrong.build();
                }));

    node.sendFullReport();
    node.sendFullReport();

    node.assertRecorded();
    assertThat(digest(1).isKnown()).isTrue();
  }

  @Test
  public void digestsAreBuiltOnlyAfterTheUpgradeAndMendTheListOfUnconfirmedReplicas()
      throws IOException {
    cluster.format = FormatVersion.OLDEST;
    start();
    List<Long> ids = node.addBlocks(20);
    long open =
        ids.stream().filter(id -> id % ReportingDataNode.STORAGES == 0).findFirst().orElseThrow();
    node.replicas.compute(open, (id, old) -> new SimulatedReplica(old.stamp(), 7, false));
    node.sendFullReport();
    node.removeBlocks(ids.subList(10, 20));
    node.sendFullReport();
    node.assertRecorded();
    assertThat(digest(0).isWhollyUnknown()).isTrue();
    cluster.runner.update(
        tx -> {
          // As a NameNode of the first release leaves the list.
          DigestTable.setUnconfirmed(tx, node.id, 0, open, false);
          DigestTable.setUnconfirmed(tx, node.id, 0, 12, true);
        });

    cluster.runner.update(FormatVersion::finalizeUpgrade);
    node.sendFullReport();

    node.assertRecorded();
    assertThat(digest(0).isKnown()).isTrue();
  }

  @Test
  public void changeWhileADigestIsBuiltIsNotMissed() throws Exception {
    start();
    List<Long> ids = node.addBlocks(200);
    node.reportReceived(ids);
    cluster.runner.update(
        tx ->
            IntStream.range(0, ReportingDataNode.STORAGES)
                .forEach(i -> DigestTable.edit(tx, node.id, i, ReplicaDigest::asUnknown)));
    node.register();

    GatedStore.Gate scanned = gated.holdNext("confirmReads");
    sendOverRpc(node.fullReport());
    scanned.awaitReached();
    node.deleteAndReport(ids.subList(0, 3));
    node.removeBlocks(ids.subList(100, 110));
    scanned.open();

    awaitReported();
    node.assertRecorded();
  }

  @Test
  public void largeReportEndsAfterItsCallAndUndoesNoLaterReport() throws Exception {
    cluster.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_FULL_BLOCK_REPORT_LEASES, 1);
    start();
    ReportingDataNode other = new ReportingDataNode(cluster, 1);
    List<Long> ids = node.addBlocks(LARGE);
    node.register();

    GatedStore.Gate applying = gated.holdNext("lock");
    StorageBlockReport[] report = node.fullReport();
    sendOverRpc(report);
    applying.awaitReached();
    node.deleteAndReport(ids.subList(0, 3));
    node.replicas.compute(ids.get(9), (id, old) -> new SimulatedReplica(old.stamp(), 7, true));
    node.reportReceived(List.of(ids.get(9)));
    other.register();
    assertThat(node.heartbeat()).as("asked for the report again").isFalse();
    assertThat(other.heartbeat()).as("the only lease is given to another").isFalse();
    assertThat(node.hasReported()).isFalse();
    assertThatThrownBy(() -> sendOverRpc(report)).isInstanceOf(RetriableException.class);
    applying.open();

    awaitReported();
    node.assertRecorded();
    Await.until("the lease is free", other::heartbeat);
  }

  @Test
  public void reportThatFailsAfterItsCallIsAskedForAgain() throws Exception {
    start();
    node.addBlocks(LARGE);

    GatedStore.Gate applying = gated.holdNext("lock");
    sendOverRpc(node.fullReport());
    applying.awaitReached();
    assertThat(node.heartbeat()).isFalse();
    applying.fail();

    Await.until("a new report is asked for", node::heartbeat);
  }

  @Test
  public void reportIsNotComparedWithDigestsThatAnEarlierOneMayStillChange() throws Exception {
    start();
    node.addBlocks(LARGE);
    GatedStore.Gate applying = gated.holdNext("lock");
    sendOverRpc(node.fullReport());
    applying.awaitReached();

    long before = store.roundTrips();
    assertThatThrownBy(node::sendFullReport).isInstanceOf(RetriableException.class);
    long roundTrips = store.roundTrips() - before;
    applying.fail();
    Await.until("the first report has ended", node::heartbeat);

    assertThat(roundTrips).isZero();
  }

  @Test
  public void eachCallOfASplitReportCountsAsAHeartbeat() throws IOException {
    start();
    node.addBlocks(20);
    for (StorageBlockReport storage : node.fullReport()) {
      cluster.skipTime(Duration.ofSeconds(5));
      sendOverRpc(new StorageBlockReport[] {storage});
      assertThat(node.info().getLastUpdate()).isEqualTo(cluster.millis());
    }
    node.assertRecorded();
  }

  private void sendOverRpc(StorageBlockReport[] report) throws IOException {
    Server.getCurCall()
        .set(new Server.Call(7, 0, null, null, RPC.RpcKind.RPC_PROTOCOL_BUFFER, new byte[16]));
    try {
      node.send(report);
    } finally {
      Server.getCurCall().remove();
    }
  }

  private void awaitReported() throws Exception {
    Await.until("the report has been applied", node::hasReported);
  }

  private ReplicaDigest digest(int storage) throws IOException {
    return RecordedReplicas.summaryOf(cluster, node.id, storage).digest();
  }
}
