package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.RackResolver;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.junit.Rule;
import org.junit.Test;

/** Owners, heartbeats and placement with enough DataNodes for shares and probes to show. */
public class ManyDatanodesTest {
  private static final int NODES = 60;
  private static final Duration HEARTBEAT = Duration.ofSeconds(3);

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void newNameNodesTakeTheirShareWithinAMinuteAndKeepIt() throws IOException {
    startWithTwoNewNameNodes();

    beat(20);
    List<DatanodeProtocol> owners = owners();
    assertThat(shares()).hasSize(3).allSatisfy(share -> assertThat(share).isBetween(15, 25));
    beat(5);
    assertThat(owners()).isEqualTo(owners);
  }

  @Test
  public void ownersChangeSlowlyUntilTheUpgradeIsFinalized() throws IOException {
    cluster.format = FormatVersion.OLDEST;
    startWithTwoNewNameNodes();

    beat(11);

    assertThat(shares()).containsExactlyInAnyOrder(NODES - 4, 2, 2);
  }

  @Test
  public void deadOwnersNodesAreSpreadOverTheSurvivorsAtTheNextHeartbeat() throws IOException {
    startWithTwoNewNameNodes();
    SimulatedBlockCluster.Member first = cluster.members.get(0);
    cluster.kill(first);
    cluster.expireLeases();

    beat(1);

    assertThat(owners()).doesNotContain(first.service.datanodeProtocol());
    assertThat(shares()).hasSize(2).allSatisfy(share -> assertThat(share).isBetween(20, 40));
  }

  @Test
  public void successorThatCannotBeReachedDelaysATakeoverByOneHeartbeat() throws IOException {
    startWithTwoNewNameNodes();
    cluster.kill(cluster.members.get(0));
    cluster.expireLeases();
    cluster.dataNodes.connect(cluster.service());

    beat(2);

    assertThat(owners()).containsOnly(cluster.service().datanodeProtocol());
  }

  @Test
  public void standbyAnswersHeartbeatsWithoutTheStore() throws IOException {
    cluster.start(5);
    SimulatedBlockCluster.Member standby = cluster.join();
    beat(3);
    cluster.skipTime(HEARTBEAT);
    long before = cluster.runner.stats().roundTrips();

    for (SimulatedDataNode node : cluster.dataNodes.all()) {
      node.heartbeat(standby.service.datanodeProtocol());
    }

    assertThat(cluster.runner.stats().roundTrips()).isEqualTo(before);
  }

  @Test
  public void targetsAreSpreadEvenlyAndOverTwoRacks() throws IOException {
    startOnSixRacks();
    BlockPlacementPolicy policy = newPolicy();
    Multiset<Long> counts = HashMultiset.create();

    for (int i = 0; i < 200 * NODES; i++) {
      List<DatanodeStorageInfo> targets = policy.chooseTargets(requestFor(3));
      assertThat(targets.get(1).rack())
          .isEqualTo(targets.get(2).rack())
          .isNotEqualTo(targets.get(0).rack());
      assertThat(targets.get(1).node()).isNotSameAs(targets.get(2).node());
      targets.forEach(target -> counts.add(target.node().id()));
    }

    // The bounds are eight standard deviations from the mean.
    assertThat(counts.entrySet())
        .hasSize(NODES)
        .allSatisfy(node -> assertThat(node.getCount()).isBetween(400, 800));
  }

  @Test
  public void theOnlyNodeWithRoomIsAlwaysFound() throws IOException {
    startOnSixRacks();
    cluster.dataNodes.all().subList(1, NODES).forEach(node -> node.setRemaining(0));
    cluster.dataNodes.step();
    BlockPlacementPolicy policy = newPolicy();

    for (int i = 0; i < 100; i++) {
      assertThat(policy.chooseTargets(requestFor(3)))
          .map(DatanodeStorageInfo::storageId)
          .containsExactly(cluster.dataNodes.all().get(0).storageId());
    }
  }

  private void startOnSixRacks() throws IOException {
    cluster.startOnRacks(
        IntStream.range(0, NODES).mapToObj(i -> "/rack" + i % 6).toArray(String[]::new));
  }

  private BlockPlacementPolicy newPolicy() throws IOException {
    BlockSettings settings = BlockSettings.read(cluster.conf);
    DatanodeTable nodes = new DatanodeTable(cluster.runner, settings, Clock.systemUTC());
    nodes.refresh();
    return new BlockPlacementPolicy(nodes, new RackResolver(cluster.conf, nodes), settings);
  }

  private static BlockPlacementPolicy.Request requestFor(int targets) {
    return new BlockPlacementPolicy.Request(
        targets,
        1,
        HdfsConstants.HOT_STORAGE_POLICY_ID,
        List.of(),
        Set.of(),
        "",
        List.of(),
        Set.of());
  }

  private void startWithTwoNewNameNodes() throws IOException {
    cluster.start(NODES);
    cluster.skipTime(Duration.ofSeconds(30));
    cluster.dataNodes.step();
    cluster.join();
    cluster.join();
  }

  private void beat(int times) throws IOException {
    for (int i = 0; i < times; i++) {
      cluster.skipTime(HEARTBEAT);
      cluster.dataNodes.step();
      for (SimulatedBlockCluster.Member member : cluster.members) {
        member.periodicTasks.run("DataNode view");
      }
    }
  }

  private List<DatanodeProtocol> owners() {
    return cluster.dataNodes.all().stream().map(SimulatedDataNode::active).toList();
  }

  private List<Integer> shares() {
    return HashMultiset.create(owners()).entrySet().stream().map(Multiset.Entry::getCount).toList();
  }
}
