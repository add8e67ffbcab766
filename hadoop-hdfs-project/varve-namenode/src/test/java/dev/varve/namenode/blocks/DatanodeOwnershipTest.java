package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.junit.Rule;
import org.junit.Test;

public class DatanodeOwnershipTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void ownerWithoutALeaseIsReplacedAtTheNextHeartbeat() throws IOException {
    rig.start(3);
    BlockRig.Member heir = rig.join();
    long id = rig.write(3);
    rig.addReferences(id, 3, -1);
    rig.runPeriodicTasks();
    rig.kill(rig.members.get(0));
    rig.expireLeases();

    rig.dataNodes.step();
    assertThat(ownedBy(heir)).isEqualTo(3);
    rig.settle();
    assertThat(rig.dataNodes.blockIds()).isEmpty();
  }

  @Test
  public void silentOwnerIsReplacedAndWhatItMissedIsReported() throws IOException {
    rig.start(3);
    BlockRig.Member first = rig.members.get(0);
    BlockRig.Member heir = rig.join();
    rig.kill(first);
    long id = rig.write(3);
    assertThat(rig.details(id).replicas())
        .allMatch(each -> each.state() == StoredReplicaState.PROMISED);

    beat(4);
    assertThat(ownedBy(heir)).isEqualTo(3);
    assertThat(rig.details(id).replicas())
        .allMatch(each -> each.state() == StoredReplicaState.GOOD);

    rig.dataNodes.connect(first.service, heir.service);
    beat(10);
    assertThat(ownedBy(heir)).as("after the first has woken up").isEqualTo(3);
  }

  @Test
  public void ownersEvenOutAndThenStay() throws IOException {
    rig.start(20);
    BlockRig.Member second = rig.join();
    rig.runFor(Duration.ofMinutes(5));
    long share = ownedBy(second);
    rig.runFor(Duration.ofMinutes(2));

    assertThat(ownedBy(second)).isEqualTo(share).isBetween(6L, 10L);
  }

  @Test
  public void newNodeAtAnOldAddressReplacesTheOldOne() throws IOException {
    rig.start(2);
    long id = rig.write(1);
    SimulatedDataNode old = rig.holders(id).get(0);
    old.setRunning(false);
    rig.service()
        .datanodeProtocol()
        .registerDatanode(new DatanodeRegistration("new-uuid", old.id()));
    rig.settle();

    assertThat(rig.service().inspector().dataNodes())
        .hasSize(2)
        .allMatch(BlockInspector.DatanodeStatus::live);
    assertThat(rig.blockStats().missing()).isEqualTo(1);
  }

  private void beat(int times) throws IOException {
    for (int i = 0; i < times; i++) {
      rig.skipTime(Duration.ofSeconds(3));
      rig.dataNodes.step();
    }
  }

  private long ownedBy(BlockRig.Member member) {
    return rig.dataNodes.all().stream()
        .filter(node -> node.active() == member.service.datanodeProtocol())
        .count();
  }
}
