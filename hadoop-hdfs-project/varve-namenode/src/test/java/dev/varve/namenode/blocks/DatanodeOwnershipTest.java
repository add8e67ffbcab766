package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.junit.Rule;
import org.junit.Test;

public class DatanodeOwnershipTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void ownerWithoutALeaseIsReplacedAtTheNextHeartbeat() throws IOException {
    cluster.start(3);
    SimulatedBlockCluster.Member heir = cluster.join();
    long id = cluster.write(3);
    cluster.addReferences(id, 3, -1);
    cluster.runPeriodicTasks();
    cluster.kill(cluster.members.get(0));
    cluster.expireLeases();

    cluster.dataNodes.step();
    assertThat(ownedBy(heir)).isEqualTo(3);
    cluster.settle();
    assertThat(cluster.dataNodes.blockIds()).isEmpty();
  }

  @Test
  public void silentOwnerIsReplacedAndWhatItMissedIsReported() throws IOException {
    cluster.start(3);
    SimulatedBlockCluster.Member first = cluster.members.get(0);
    SimulatedBlockCluster.Member heir = cluster.join();
    cluster.kill(first);
    long id = cluster.write(3);
    assertThat(cluster.details(id).replicas())
        .allMatch(each -> each.state() == StoredReplicaState.PROMISED);

    beat(4);
    assertThat(ownedBy(heir)).isEqualTo(3);
    assertThat(cluster.details(id).replicas())
        .allMatch(each -> each.state() == StoredReplicaState.GOOD);

    cluster.dataNodes.connect(first.service, heir.service);
    beat(10);
    assertThat(ownedBy(heir)).as("after the first has woken up").isEqualTo(3);
  }

  @Test
  public void newOwnerRecoversAndCopiesAtOnceButDeletesOnlyAfterAFullReport() throws IOException {
    cluster.start(2);
    long unused = cluster.write(2);
    long lacking = cluster.write(1);
    long open =
        cluster.dataNodes.flush(cluster.allocate(2), SimulatedBlockCluster.LENGTH).getBlockId();
    cluster.dataNodes.step();
    cluster.addReferences(unused, 2, -1);
    cluster.addReferences(lacking, 2, 1);
    cluster.recover(open);
    cluster.runPeriodicTasks();
    cluster.join();
    cluster.kill(cluster.members.get(0));
    cluster.expireLeases();

    cluster.dataNodes.step();
    assertThat(cluster.holders(lacking)).hasSize(2);
    assertThat(cluster.recoveredWriters).containsExactly(SimulatedBlockCluster.WRITER);
    assertThat(cluster.holders(unused)).hasSize(2);
    cluster.settle();
    assertThat(cluster.holders(unused)).isEmpty();
  }

  @Test
  public void ownersEvenOutAndThenStay() throws IOException {
    cluster.start(20);
    SimulatedBlockCluster.Member second = cluster.join();
    cluster.runFor(Duration.ofMinutes(5));
    long share = ownedBy(second);
    cluster.runFor(Duration.ofMinutes(2));

    assertThat(ownedBy(second)).isEqualTo(share).isBetween(6L, 10L);
  }

  @Test
  public void newNodeAtAnOldAddressReplacesTheOldOne() throws IOException {
    cluster.start(2);
    long id = cluster.write(1);
    SimulatedDataNode old = cluster.holders(id).get(0);
    old.setRunning(false);
    cluster
        .service()
        .datanodeProtocol()
        .registerDatanode(new DatanodeRegistration("new-uuid", old.id()));
    cluster.settle();

    assertThat(cluster.service().inspector().dataNodes())
        .hasSize(2)
        .allMatch(BlockInspector.DatanodeStatus::live);
    assertThat(cluster.blockStats().missing()).isEqualTo(1);
  }

  private void beat(int times) throws IOException {
    for (int i = 0; i < times; i++) {
      cluster.skipTime(Duration.ofSeconds(3));
      cluster.dataNodes.step();
    }
  }

  private long ownedBy(SimulatedBlockCluster.Member member) {
    return cluster.dataNodes.all().stream()
        .filter(node -> node.active() == member.service.datanodeProtocol())
        .count();
  }
}
