package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.WRITER;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.idOf;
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
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Before
  public void start() throws IOException {
    cluster.start(4);
  }

  @Test
  public void committedBlockIsReadAndReopenedBeforeAnyReport() throws IOException {
    long id = cluster.commit(cluster.dataNodes.write(cluster.allocate(3), LENGTH));

    assertThat(cluster.locate(id, LENGTH).getLocations()).hasSize(3);
    assertThat(appendMode(id, LENGTH)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(appendMode(id, LENGTH - 1)).isEqualTo(BlockManager.AppendMode.ON_COPY);
    LocatedBlock reopened = cluster.reopen(id);
    assertThat(appendMode(id, LENGTH)).isEqualTo(BlockManager.AppendMode.IN_NEW_BLOCK);
    cluster.dataNodes.step();
    cluster.commit(cluster.dataNodes.write(reopened, 2 * LENGTH));
    cluster.settle();

    assertThat(cluster.details(id).replicas())
        .extracting(BlockInspector.ReplicaDetails::state)
        .containsExactly(StoredReplicaState.GOOD, StoredReplicaState.GOOD, StoredReplicaState.GOOD);
    assertThat(cluster.locate(id, LENGTH).getBlock().getGenerationStamp())
        .isEqualTo(reopened.getBlock().getGenerationStamp());
  }

  @Test
  public void blockGoesWithItsLastReference() throws IOException {
    long id = cluster.write(3);
    cluster.addReferences(id, 2, 1);
    cluster.addReferences(id, 3, -1);
    cluster.settle();
    assertThat(cluster.holders(id)).hasSize(2);

    cluster.addReferences(id, 2, -1);
    cluster.settle();

    assertThat(cluster.dataNodes.blockIds()).isEmpty();
    assertThat(cluster.blockStats())
        .isEqualTo(new BlockInspector.BlockStats(0, 0, 0, 0, 0, 0, 0, 0, 0));
  }

  @Test
  public void referencesAreNettedInAnyOrder() throws IOException {
    long id = cluster.write(3);
    cluster.runner.update(
        tx -> {
          cluster.blockManager().addReferences(tx, id, 3, -2);
          cluster.blockManager().addReferences(tx, id, 3, 2);
        });
    cluster.settle();

    assertThat(cluster.details(id).references()).containsExactly(entry(3, 1L));
    assertThatThrownBy(() -> cluster.addReferences(id, 2, -1))
        .hasMessageContaining("more references");
    assertThatThrownBy(() -> cluster.addReferences(id + 1, 2, 1))
        .hasMessageContaining("does not exist");
  }

  @Test
  public void abandonedBlockLeavesNothingThoughItIsReportedLate() throws IOException {
    LocatedBlock block = cluster.allocate(3);
    cluster.runner.update(
        tx -> {
          cluster.blockManager().abandonBlock(tx, WRITER, idOf(block));
          cluster.blockManager().addReferences(tx, idOf(block), 3, -1);
        });
    cluster.settle();
    cluster.dataNodes.flush(block, 10);
    cluster.settle();

    assertThat(cluster.dataNodes.blockIds()).isEmpty();
    assertThat(cluster.blockStats().deletions()).isZero();
    assertThat(cluster.service().safeMode().isOn()).isFalse();
  }

  @Test
  public void recoveryFixesTheLengthAndTellsTheListener() throws IOException {
    LocatedBlock block = cluster.allocate(3);
    ExtendedBlock flushed = cluster.dataNodes.flush(block, 123);

    assertThat(cluster.recover(idOf(block))).isEmpty();
    assertThatThrownBy(() -> cluster.commit(flushed)).hasMessageContaining("recovery");
    cluster.settle();

    assertThat(cluster.recoveredWriters).containsExactly(WRITER);
    assertThat(cluster.recover(idOf(block))).hasValue(123);
    assertThat(cluster.details(idOf(block)).writer()).isZero();
    assertThat(cluster.canRead(idOf(block), 123)).isTrue();
  }

  @Test
  public void recoveryOfAnUnwrittenBlockGivesZero() throws IOException {
    long id = idOf(cluster.allocate(3));
    cluster.recover(id);
    cluster.settle();

    assertThat(cluster.recover(id)).hasValue(0);
    assertThat(cluster.blockStats().missing()).isZero();
  }

  @Test
  public void abandonedBlockThatIsStillSeenIsRecovered() throws IOException {
    long id = cluster.write(3);
    cluster.dataNodes.flush(cluster.reopen(id), LENGTH + 5);
    cluster.runner.update(tx -> cluster.blockManager().abandonBlock(tx, WRITER, id));
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
    cluster.settle();

    assertThat(appendMode(id, LENGTH + 5)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(cluster.recoveredWriters).isEmpty();
  }

  @Test
  public void prefixIsCopiedAndKeptForAWhile() throws IOException {
    long id = cluster.write(3);
    long used = cluster.copyPrefix(id, 10).orElseThrow();
    long unused = cluster.copyPrefix(id, 20).orElseThrow();
    cluster.settle();
    cluster.addReferences(used, 3, 1);

    assertThat(appendMode(used, 10)).isEqualTo(BlockManager.AppendMode.IN_PLACE);
    assertThat(cluster.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used, unused);
    cluster.runFor(Duration.ofMinutes(11));
    assertThat(cluster.dataNodes.blockIds()).containsExactlyInAnyOrder(id, used);
    assertThat(cluster.copyPrefix(id, LENGTH)).isEmpty();
  }

  @Test
  public void recoveryAfterAFailedCopyGivesReadersOfTheWholeBlockNoCauseForAnother()
      throws IOException {
    long id = cluster.write(3);
    cluster.dataNodes.setDropsCommands(true);
    assertThat(cluster.copyPrefix(id, 10)).isEmpty();

    cluster.runFor(Duration.ofSeconds(31));

    assertThat(cluster.details(id).phase()).isEqualTo(BlockPhase.RECOVERING);
    BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, LENGTH);
    assertThat(
            cluster.runner.<Boolean>read(tx -> cluster.blockManager().mayBeLongerThan(tx, whole)))
        .isFalse();
  }

  private BlockManager.AppendMode appendMode(long id, long length) throws IOException {
    return cluster.runner.read(
        tx ->
            cluster
                .blockManager()
                .chooseAppendMode(tx, new BlockManager.BlockExtent(id, 0, length)));
  }
}
