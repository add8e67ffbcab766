package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.LENGTH;
import static dev.varve.namenode.blocks.BlockRig.WRITER;
import static dev.varve.namenode.blocks.BlockRig.idOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class BlockLifecycleTest {
  @Rule public final BlockRig rig = new BlockRig();

  @Before
  public void start() throws IOException {
    rig.start(4);
  }

  @Test
  public void committedBlockIsReadAndReopenedBeforeAnyReport() throws IOException {
    long id = rig.commit(rig.dataNodes.write(rig.allocate(3), LENGTH));

    assertThat(rig.locate(id, LENGTH).getLocations()).hasSize(3);
    assertThat(continuation(id, LENGTH)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(continuation(id, LENGTH - 1)).isEqualTo(BlockManager.AppendMode.ON_COPY);
    LocatedBlock reopened = rig.reopen(id);
    assertThat(continuation(id, LENGTH)).isEqualTo(BlockManager.AppendMode.IN_NEW_BLOCK);
    rig.dataNodes.step();
    rig.commit(rig.dataNodes.write(reopened, 2 * LENGTH));
    rig.settle();

    assertThat(rig.details(id).replicas())
        .extracting(BlockInspector.ReplicaDetails::state)
        .containsExactly(StoredReplicaState.GOOD, StoredReplicaState.GOOD, StoredReplicaState.GOOD);
    assertThat(rig.locate(id, LENGTH).getBlock().getGenerationStamp())
        .isEqualTo(reopened.getBlock().getGenerationStamp());
  }

  @Test
  public void blockGoesWithItsLastReference() throws IOException {
    long id = rig.write(3);
    rig.addReferences(id, 2, 1);
    rig.addReferences(id, 3, -1);
    rig.settle();
    assertThat(rig.holders(id)).hasSize(2);

    rig.addReferences(id, 2, -1);
    rig.settle();

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(0, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void referencesAreNettedInAnyOrder() throws IOException {
    long id = rig.write(3);
    rig.runner.update(
        tx -> {
          rig.blockManager().addReferences(tx, id, 3, -2);
          rig.blockManager().addReferences(tx, id, 3, 2);
        });
    rig.settle();

    assertThat(rig.details(id).references()).containsExactly(entry(3, 1L));
    assertThatThrownBy(() -> rig.addReferences(id, 2, -1)).hasMessageContaining("more references");
    assertThatThrownBy(() -> rig.addReferences(id + 1, 2, 1))
        .hasMessageContaining("does not exist");
  }

  @Test
  public void abandonedBlockLeavesNothingThoughItIsReportedLate() throws IOException {
    LocatedBlock block = rig.allocate(3);
    rig.runner.update(
        tx -> {
          rig.blockManager().abandonBlock(tx, WRITER, idOf(block));
          rig.blockManager().addReferences(tx, idOf(block), 3, -1);
        });
    rig.settle();
    rig.dataNodes.flush(block, 10);
    rig.settle();

    assertThat(rig.dataNodes.blockIds()).isEmpty();
    assertThat(rig.blockStats().deletions()).isZero();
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
    assertThat(rig.blockStats().missing()).isZero();
  }

  @Test
  public void abandonedBlockThatIsStillSeenIsRecovered() throws IOException {
    long id = rig.write(3);
    rig.dataNodes.flush(rig.reopen(id), LENGTH + 5);
    rig.runner.update(tx -> rig.blockManager().abandonBlock(tx, WRITER, id));
    assertThat(rig.canRead(id, LENGTH)).isTrue();
    rig.settle();

    assertThat(continuation(id, LENGTH + 5)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(rig.recoveredWriters).isEmpty();
  }

  @Test
  public void prefixIsCopiedAndKeptForAWhile() throws IOException {
    long id = rig.write(3);
    long used = rig.copyPrefix(id, 10).orElseThrow();
    long unused = rig.copyPrefix(id, 20).orElseThrow();
    rig.settle();
    rig.addReferences(used, 3, 1);

    assertThat(continuation(used, 10)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(rig.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used, unused);
    rig.runFor(Duration.ofMinutes(11));
    assertThat(rig.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used);
    assertThat(rig.copyPrefix(id, LENGTH)).isEmpty();
  }

  @Test
  public void recoveryAfterAFailedCopyGivesReadersOfTheWholeBlockNoCauseForAnother()
      throws IOException {
    long id = rig.write(3);
    rig.dataNodes.setDropsCommands(true);
    assertThat(rig.copyPrefix(id, 10)).isEmpty();

    rig.runFor(Duration.ofSeconds(31));

    assertThat(rig.details(id).phase()).isEqualTo(BlockPhase.RECOVERING);
    BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, LENGTH);
    assertThat(rig.runner.<Boolean>read(tx -> rig.blockManager().mayBeLongerThan(tx, whole)))
        .isFalse();
  }

  private BlockManager.AppendMode continuation(long id, long length) throws IOException {
    return rig.runner.read(
        tx -> rig.blockManager().chooseAppendMode(tx, new BlockManager.BlockExtent(id, 0, length)));
  }
}
