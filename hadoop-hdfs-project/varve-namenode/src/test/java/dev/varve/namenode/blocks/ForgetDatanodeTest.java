package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.junit.Rule;
import org.junit.Test;

public class ForgetDatanodeTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void deadNodeGoesFromEveryNameNodeAfterARefreshAndCanReturn() throws IOException {
    cluster.start(3);
    SimulatedBlockCluster.Member second = cluster.join();
    long id = cluster.write(2);
    SimulatedDataNode dead = cluster.holders(id).get(0);
    cluster.stopUntilDead(List.of(dead));
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(second.service.inspector().dataNodes()).hasSize(3);
    assertThat(hasDigest(dead)).isTrue();

    refreshAndWait();
    assertThat(hasRow(dead)).isFalse();
    assertThat(hasDigest(dead)).isFalse();
    assertThat(cluster.service().inspector().dataNodes()).hasSize(2);
    assertThat(second.service.inspector().dataNodes()).hasSize(2);

    cluster.stopUntilDead(cluster.holders(id));
    dead.setRunning(true);
    cluster.settle();
    assertThat(cluster.locations(id)).containsExactly(dead);
  }

  @Test
  public void nodeWithALastReplicaStaysListedUntilTheBlockIsDeleted() throws IOException {
    cluster.start(2);
    long id = cluster.write(1);
    SimulatedDataNode dead = cluster.holders(id).get(0);
    cluster.stopUntilDead(List.of(dead));

    refreshAndWait();
    assertThat(cluster.service().inspector().dataNodes()).hasSize(2);
    assertThat(cluster.details(id).replicas()).hasSize(1);

    cluster.addReferences(id, 1, -1);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(hasRow(dead)).isFalse();
  }

  @Test
  public void corruptReplicaOfAForgottenNodeDoesNotComeBackHealthy() throws IOException {
    cluster.start(3);
    long id = cluster.write(2);
    SimulatedDataNode dead = cluster.holders(id).get(0);
    dead.setRunning(false);
    cluster.reportCorrupt(id, dead);
    cluster.stopUntilDead(List.of(dead));

    refreshAndWait();
    assertThat(cluster.service().inspector().dataNodes()).hasSize(2);

    dead.setRunning(true);
    cluster.settle();
    assertThat(cluster.service().inspector().dataNodes()).hasSize(3);
    assertThat(cluster.holders(id)).hasSize(2).doesNotContain(dead);
  }

  @Test
  public void nodeInTheExcludeFileStaysUntilItIsTakenOut() throws IOException {
    cluster.startWithExcludeFile(2);
    SimulatedDataNode dead = cluster.dataNodes.all().get(0);
    cluster.decommission(dead);
    cluster.stopUntilDead(List.of(dead));
    refreshAndWait();
    assertThat(hasRow(dead)).isTrue();

    Files.writeString(Paths.get(cluster.conf.get(DFSConfigKeys.DFS_HOSTS_EXCLUDE)), "");
    refreshAndWait();
    assertThat(hasRow(dead)).isFalse();
  }

  @Test
  public void nodeThatReturnedAfterARefreshIsKeptWhenItDiesAgain() throws IOException {
    cluster.start(1);
    SimulatedDataNode node = cluster.dataNodes.all().get(0);
    cluster.stopUntilDead(List.of(node));
    cluster.service().adminCalls().refreshNodes();
    node.setRunning(true);
    cluster.dataNodes.step();

    cluster.stopUntilDead(List.of(node));
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(hasRow(node)).isTrue();
  }

  @Test
  public void replacedNodeGoesByItselfOnceTheUpgradeIsFinalized() throws IOException {
    cluster.format = FormatVersion.OLDEST;
    cluster.start(1);
    SimulatedDataNode old = cluster.dataNodes.all().get(0);
    old.setRunning(false);
    cluster
        .service()
        .datanodeProtocol()
        .registerDatanode(new DatanodeRegistration("new-uuid", old.id()));
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(hasRow(old)).isTrue();

    cluster.runner.update(FormatVersion::finalizeUpgrade);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(hasRow(old)).isFalse();
  }

  @Test
  public void listenersHearOfAForgottenNodeButNotOfADeadOne() throws IOException {
    cluster.start(2);
    SimulatedDataNode dead = cluster.dataNodes.all().get(0);
    DatanodeTable nodes =
        new DatanodeTable(cluster.runner, BlockSettings.read(cluster.conf), Clock.systemUTC());
    List<Long> removed = new ArrayList<>();
    nodes.onRemoval(removed::add);
    nodes.refresh();
    cluster.stopUntilDead(List.of(dead));
    nodes.refresh();
    assertThat(removed).isEmpty();

    refreshAndWait();
    nodes.refresh();
    assertThat(removed).containsExactly(DatanodeDescriptor.idOf(dead.id()));
  }

  private void refreshAndWait() throws IOException {
    cluster.service().adminCalls().refreshNodes();
    cluster.runFor(Duration.ofMinutes(1));
  }

  private boolean hasRow(SimulatedDataNode node) throws IOException {
    return new DatanodeTable(cluster.runner, BlockSettings.read(cluster.conf), Clock.systemUTC())
            .fetch(DatanodeDescriptor.idOf(node.id()))
        != null;
  }

  private boolean hasDigest(SimulatedDataNode node) throws IOException {
    long id = DatanodeDescriptor.idOf(node.id());
    return cluster.runner.read(
        tx -> DigestTable.read(tx, id, List.of(0)).get(0).digest().isKnown());
  }
}
