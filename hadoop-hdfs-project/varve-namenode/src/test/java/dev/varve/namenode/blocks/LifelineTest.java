package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import dev.varve.dal.Await;
import dev.varve.dal.FreePorts;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.concurrent.CountDownLatch;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocolPB.DatanodeLifelineProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.server.datanode.DataNodeFaultInjector;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.junit.Rule;
import org.junit.Test;

public class LifelineTest {
  private static final long CAPACITY = 12_345;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void lifelinesKeepANodeLiveAndUpdateItsUsage() throws IOException {
    cluster.start(1);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    node.setRunning(false);

    for (int i = 0; i < 40; i++) {
      cluster.runFor(Duration.ofSeconds(20));
      sendLifeline(node, cluster.service());
    }

    assertThat(status().live()).isTrue();
    assertThat(status().stale()).isFalse();
    assertThat(status().info().getCapacity()).isEqualTo(CAPACITY);
  }

  @Test
  public void lifelinesOfDeadAndUnknownNodesAreIgnored() throws IOException {
    cluster.start(1);
    cluster.stopUntilDead(cluster.dataNodes.all());
    long lastContact = status().info().getLastUpdate();

    sendLifeline(cluster.dataNodes.all().get(0), cluster.service());
    sendLifeline(
        new SimulatedDataNode(
            1, StorageType.DISK, cluster.service().datanodeProtocol().versionRequest()),
        cluster.service());

    assertThat(status().live()).isFalse();
    assertThat(status().info().getLastUpdate()).isEqualTo(lastContact);
  }

  @Test
  public void lifelineToAStandbyNeitherClaimsTheNodeNorHidesItsSilentOwner() throws IOException {
    cluster.start(1);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    SimulatedBlockCluster.Member owner = cluster.members.get(0);
    SimulatedBlockCluster.Member standby = cluster.join();
    cluster.kill(owner);

    for (int i = 0; i < 10; i++) {
      cluster.skipTime(Duration.ofSeconds(3));
      sendLifeline(node, standby.service);
    }
    assertThat(status().owner()).isEqualTo(owner.id);

    for (int i = 0; i < 5; i++) {
      cluster.skipTime(Duration.ofSeconds(3));
      sendLifeline(node, standby.service);
      cluster.dataNodes.step();
    }
    assertThat(status().owner()).isEqualTo(standby.id);
  }

  @Test
  public void stockDataNodeStaysLiveWhileItsHeartbeatsAreHeldUp() throws Exception {
    InetSocketAddress address = new InetSocketAddress(ClusterLayout.HOST, FreePorts.pick());
    DataNodeFaultInjector original = DataNodeFaultInjector.get();
    CountDownLatch held = new CountDownLatch(1);
    CountDownLatch released = new CountDownLatch(1);
    try (TestCluster real =
            withLifelinePort(address)
                .set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "100ms")
                .set(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 500)
                .start();
        var health = new HAServiceProtocolClientSideTranslatorPB(address, real.conf())) {
      BlockInspector inspector = real.nameNode(0).blockService().inspector();
      DataNodeFaultInjector.set(
          new DataNodeFaultInjector() {
            @Override
            public void startOfferService() throws InterruptedException {
              held.countDown();
              released.await();
            }
          });
      try {
        Await.until("the heartbeats are held up", () -> held.getCount() == 0);
        // Without lifelines it would be dead after two seconds.
        long end = inspector.dataNodes().get(0).info().getLastUpdate() + 3_000;
        Await.until(
            "lifelines have outlasted the time-out",
            () -> inspector.dataNodes().get(0).info().getLastUpdate() > end);
        assertThat(inspector.dataNodes())
            .singleElement()
            .matches(BlockInspector.DatanodeStatus::live);
      } finally {
        DataNodeFaultInjector.set(original);
        released.countDown();
      }
      health.monitorHealth();
      assertThat(health.getServiceStatus().getState()).isEqualTo(HAServiceState.ACTIVE);
    }
  }

  @Test
  public void lifelineTooLargeForTheHeapIsRefused() throws Exception {
    InetSocketAddress address = new InetSocketAddress(ClusterLayout.HOST, FreePorts.pick());
    try (TestCluster real = withLifelinePort(address).dataNodes(0).start();
        var lifelines = new DatanodeLifelineProtocolClientSideTranslatorPB(address, real.conf())) {
      SimulatedDataNode node =
          new SimulatedDataNode(
              1,
              StorageType.DISK,
              real.nameNode(0).blockService().datanodeProtocol().versionRequest());
      String storageId = "s".repeat((int) (Runtime.getRuntime().maxMemory() / 128));
      assertThatThrownBy(() -> sendLifeline(node, storageId, lifelines))
          .hasMessageContaining("1/128 of its heap");
      sendLifeline(node, node.storageId(), lifelines);
    }
  }

  private static TestCluster.Builder withLifelinePort(InetSocketAddress address) {
    return TestCluster.builder()
        .set(
            DFSConfigKeys.DFS_NAMENODE_LIFELINE_RPC_ADDRESS_KEY + ".varve.nn0",
            ClusterLayout.HOST + ":" + address.getPort());
  }

  private BlockInspector.DatanodeStatus status() throws IOException {
    return Iterables.getOnlyElement(cluster.service().inspector().dataNodes());
  }

  private static void sendLifeline(SimulatedDataNode node, BlockService nameNode)
      throws IOException {
    sendLifeline(node, node.storageId(), nameNode.lifelineProtocol());
  }

  private static void sendLifeline(
      SimulatedDataNode node, String storageId, DatanodeLifelineProtocol nameNode)
      throws IOException {
    StorageReport[] storages = {
      new StorageReport(new DatanodeStorage(storageId), false, CAPACITY, 0, CAPACITY, 0, 0)
    };
    nameNode.sendLifeline(node.id(), storages, 0, 0, 0, 0, 0, null);
  }
}
