package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

/** A copy replaces its source in a file, so a mere read must not leave that with fewer replicas. */
public class RelayingBlockCopierTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void copyGoesToOtherDataNodesWhenOneHasJustDied() throws IOException {
    long id = writeThreeReplicasAmong(4);
    SimulatedDataNode dead = cluster.holders(id).get(0);
    dead.setRunning(false);

    // Each copy would miss the dead DataNode by luck one time in four.
    for (int i = 0; i < 20; i++) {
      long copy = cluster.copyPrefix(id, LENGTH).orElseThrow();
      assertThat(cluster.locations(copy)).hasSize(3).doesNotContain(dead);
      assertThat(cluster.holders(copy)).hasSize(3);
    }
  }

  @Test
  public void copyMakesDoWithTheDataNodesThatAnswerWhenThereIsNoSpare() throws IOException {
    long id = writeThreeReplicasAmong(3);
    cluster.holders(id).get(0).setRunning(false);

    long copy = cluster.copyPrefix(id, LENGTH).orElseThrow();
    cluster.settle();

    assertThat(cluster.locations(copy)).containsExactlyInAnyOrderElementsOf(cluster.holders(id));
    assertThat(cluster.holders(id))
        .hasSize(2)
        .allSatisfy(node -> assertThat(node.replicas()).containsOnlyKeys(id, copy));
  }

  @Test
  public void noCopyIsMadeWithoutRoomForAsManyReplicas() throws IOException {
    long id = writeThreeReplicasAmong(3);
    List<SimulatedDataNode> holders = cluster.holders(id);
    holders.get(0).setRemaining(0);
    cluster.settle();

    assertThat(cluster.copyPrefix(id, LENGTH)).isEmpty();
    assertThat(cluster.dataNodes.blockIds()).containsExactly(id);
  }

  private long writeThreeReplicasAmong(int dataNodes) throws IOException {
    cluster.start(dataNodes);
    cluster.transfers.connect(cluster.dataNodes);
    return cluster.write(3);
  }
}
