package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import java.io.IOException;
import java.util.EnumSet;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.UnaryOperator;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.io.EnumSetWritable;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A file whose rows were harmed behind the NameNode's back is an error, not a reason to retry. */
public class DamagedFileTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private SimulatedCluster cluster;
  private long file;

  @Before
  public void writeThreeBlocks() throws IOException {
    cluster = clusters.stepped();
    file = cluster.write("/a/f", 25, 10);
  }

  @Test
  public void missingExtent() throws Exception {
    cluster.snapshots().create("/a", "s");
    cluster
        .runner()
        .update(tx -> tx.delete(NamespaceTables.EXTENTS, NamespaceTables.extentKey(file, 1)));

    assertDamaged(() -> locate("/a/f"), "/a/f", "byte 10");
    assertDamaged(() -> locate("/a/.snapshot/s/f"), "/a/.snapshot/s/f", "byte 10");
    assertDamaged(() -> cluster.files().truncate("/a/f", 15, "client"), "/a/f", "byte 14");
    assertThat(cluster.files().getBlockLocations("/a/f", 0, 10).getLocatedBlocks()).hasSize(1);
    assertThat(cluster.files().delete("/a/f", false)).isTrue();
  }

  @Test
  public void extentOfTheWrongLength() throws Exception {
    changeLastExtent(extent -> extent.setLength(4));

    assertDamaged(() -> locate("/a/f"), "/a/f", "byte 24");
    assertDamaged(
        () ->
            cluster
                .files()
                .append("/a/f", "client", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND))),
        "/a/f",
        "last extent");
    assertThat(cluster.files().isFileClosed("/a/f")).isTrue();
  }

  @Test
  public void extentOfAnUnknownBlock() throws Exception {
    changeLastExtent(extent -> extent.setBlockId(7));

    assertDamaged(() -> locate("/a/f"), "/a/f", "a block has lost its row");
  }

  @Test
  public void inconsistenciesThatKeepChangingAreRaces() throws IOException {
    AtomicInteger attempts = new AtomicInteger();
    cluster
        .runner()
        .update(
            tx -> {
              if (attempts.incrementAndGet() <= 16) {
                throw new RestartTransactionException("misfit " + attempts.get() / 8);
              }
            });
    assertThat(attempts).hasValue(17);
  }

  private void changeLastExtent(UnaryOperator<FileExtent.Builder> change) throws IOException {
    cluster
        .runner()
        .update(
            tx ->
                tx.updateAtCommit(
                    NamespaceTables.EXTENTS,
                    NamespaceTables.extentKey(file, 2),
                    row -> change.apply(row.toBuilder()).build()));
  }

  private void locate(String path) throws IOException {
    cluster.files().getBlockLocations(path, 0, Long.MAX_VALUE);
  }

  private static void assertDamaged(ThrowingCallable call, String path, String fault) {
    assertThatThrownBy(call)
        .isExactlyInstanceOf(StoreException.class)
        .hasNoCause()
        .hasMessageContainingAll("damaged", path, fault, "-verify");
  }
}
