package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

/** A copy replaces its source in a file, so a mere read must not leave that with fewer replicas. */
public class RelayingBlockCopierTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void copyGoesToOtherDataNodesWhenOneHasJustDied() throws IOException {
    long id = writeThreeReplicasAmong(4);
    SimulatedDataNode dead = rig.holders(id).get(0);
    dead.setRunning(false);

    // Each copy would miss the dead DataNode by luck one time in four.
    for (int i = 0; i < 20; i++) {
      long copy = rig.copyPrefix(id, LENGTH).orElseThrow();
      assertThat(rig.locations(copy)).hasSize(3).doesNotContain(dead);
      assertThat(rig.holders(copy)).hasSize(3);
    }
  }

  @Test
  public void copyMakesDoWithTheDataNodesThatAnswerWhenThereIsNoSpare() throws IOException {
    long id = writeThreeReplicasAmong(3);
    rig.holders(id).get(0).setRunning(false);

    long copy = rig.copyPrefix(id, LENGTH).orElseThrow();
    rig.settle();

    assertThat(rig.locations(copy)).containsExactlyInAnyOrderElementsOf(rig.holders(id));
    assertThat(rig.holders(id))
        .hasSize(2)
        .allSatisfy(node -> assertThat(node.replicas()).containsOnlyKeys(id, copy));
  }

  @Test
  public void noCopyIsMadeWithoutRoomForAsManyReplicas() throws IOException {
    long id = writeThreeReplicasAmong(3);
    List<SimulatedDataNode> holders = rig.holders(id);
    holders.get(0).setRemaining(0);
    rig.settle();

    assertThat(rig.copyPrefix(id, LENGTH)).isEmpty();
    assertThat(rig.dataNodes.blockIds()).containsExactly(id);
  }

  private long writeThreeReplicasAmong(int dataNodes) throws IOException {
    rig.start(dataNodes);
    rig.transfers.connect(rig.dataNodes);
    return rig.write(3);
  }
}
