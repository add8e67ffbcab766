package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static dev.varve.namenode.blocks.BlockRig.WRITER;
import static dev.varve.namenode.blocks.BlockRig.idOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.ReplicaState;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class BlockLifeTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Before
  public void start() throws IOException {
    rig.start(4);
  }

  @Test
  public void committedBlockIsReadAndReopenedBeforeAnyReport() throws IOException {
    long id = rig.commit(rig.dataNodes.write(rig.allocate(3), LENGTH));

    assertThat(rig.locate(id, LENGTH).getLocations()).hasSize(3);
    assertThat(continuation(id, LENGTH)).isEqualTo(Blocks.Continuation.IN_PLACE);
    assertThat(continuation(id, LENGTH - 1)).isEqualTo(Blocks.Continuation.ON_A_COPY);
    LocatedBlock reopened = rig.reopen(id);
    assertThat(continuation(id, LENGTH)).isEqualTo(Blocks.Continuation.IN_A_NEW_BLOCK);
    rig.dataNodes.step();
    rig.commit(rig.dataNodes.write(reopened, 2 * LENGTH));
    rig.settle();

    assertThat(rig.details(id).replicas())
        .extracting(BlockInspector.Replica::state)
        .containsExactly(ReplicaState.GOOD, ReplicaState.GOOD, ReplicaState.GOOD);
    assertThat(rig.locate(id, LENGTH).getBlock().getGenerationStamp())
        .isEqualTo(reopened.getBlock().getGenerationStamp());
  }

  @Test
  public void blockGoesWithItsLastReference() throws IOException {
    long id = rig.write(3);
    rig.reference(id, 2, 1);
    rig.reference(id, 3, -1);
    rig.settle();
    assertThat(rig.holders(id)).hasSize(2);

    rig.reference(id, 2, -1);
    rig.settle();

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.health()).isEqualTo(new BlockInspector.Health(0, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void referencesAreNettedInAnyOrder() throws IOException {
    long id = rig.write(3);
    rig.runner.update(
        tx -> {
          rig.blocks().reference(tx, id, 3, -2);
          rig.blocks().reference(tx, id, 3, 2);
        });
    rig.settle();

    assertThat(rig.details(id).references()).containsExactly(entry(3, 1L));
    assertThatThrownBy(() -> rig.reference(id, 2, -1)).hasMessageContaining("more references");
    assertThatThrownBy(() -> rig.reference(id + 1, 2, 1)).hasMessageContaining("does not exist");
  }

  @Test
  public void abandonedBlockLeavesNothingThoughItIsReportedLate() throws IOException {
    LocatedBlock block = rig.allocate(3);
    rig.runner.update(
        tx -> {
          rig.blocks().abandon(tx, WRITER, idOf(block));
          rig.blocks().reference(tx, idOf(block), 3, -1);
        });
    rig.settle();
    rig.dataNodes.flush(block, 10);
    rig.settle();

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.health().deletions()).isZero();
    assertThat(rig.service().safeMode().isOn()).isFalse();
  }

  @Test
  public void recoveryFixesTheLengthAndTellsTheListener() throws IOException {
    LocatedBlock block = rig.allocate(3);
    ExtendedBlock flushed = rig.dataNodes.flush(block, 123);

    assertThat(rig.recover(idOf(block))).isEmpty();
    assertThatThrownBy(() -> rig.commit(flushed)).hasMessageContaining("recovery");
    rig.settle();

    assertThat(rig.recoveredWriters).containsExactly(WRITER);
    assertThat(rig.recover(idOf(block))).hasValue(123);
    assertThat(rig.details(idOf(block)).writer()).isZero();
    assertThat(rig.canRead(idOf(block), 123)).isTrue();
  }

  @Test
  public void recoveryOfAnUnwrittenBlockGivesZero() throws IOException {
    long id = idOf(rig.allocate(3));
    rig.recover(id);
    rig.settle();

    assertThat(rig.recover(id)).hasValue(0);
    assertThat(rig.health().missing()).isZero();
  }

  @Test
  public void abandonedBlockThatIsStillSeenIsRecovered() throws IOException {
    long id = rig.write(3);
    rig.dataNodes.flush(rig.reopen(id), LENGTH + 5);
    rig.runner.update(tx -> rig.blocks().abandon(tx, WRITER, id));
    assertThat(rig.canRead(id, LENGTH)).isTrue();
    rig.settle();

    assertThat(continuation(id, LENGTH + 5)).isEqualTo(Blocks.Continuation.IN_PLACE);
    assertThat(rig.recoveredWriters).isEmpty();
  }

  @Test
  public void prefixIsCopiedAndKeptForAWhile() throws IOException {
    long id = rig.write(3);
    long used = rig.copyPrefix(id, 10).orElseThrow();
    long unused = rig.copyPrefix(id, 20).orElseThrow();
    rig.settle();
    rig.reference(used, 3, 1);

    assertThat(continuation(used, 10)).isEqualTo(Blocks.Continuation.IN_PLACE);
    assertThat(rig.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used, unused);
    rig.pass(Duration.ofMinutes(11));
    assertThat(rig.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used);
    assertThat(rig.copyPrefix(id, LENGTH)).isEmpty();
  }

  @Test
  public void recoveryAfterAFailedCopyGivesReadersOfTheWholeBlockNoCauseForAnother()
      throws IOException {
    long id = rig.write(3);
    rig.dataNodes.setDeaf(true);
    assertThat(rig.copyPrefix(id, 10)).isEmpty();

    rig.pass(Duration.ofSeconds(31));

    assertThat(rig.details(id).phase()).isEqualTo(Phase.RECOVERING);
    Blocks.Extent whole = new Blocks.Extent(id, 0, LENGTH);
    assertThat(rig.runner.<Boolean>read(tx -> rig.blocks().mayBeLongerThan(tx, whole))).isFalse();
  }

  private Blocks.Continuation continuation(long id, long length) throws IOException {
    return rig.runner.read(tx -> rig.blocks().continuation(tx, new Blocks.Extent(id, 0, length)));
  }
}
