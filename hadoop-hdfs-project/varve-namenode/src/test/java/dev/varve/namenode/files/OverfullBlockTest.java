package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** DataNodes do not hold a writer to the block size, and HBase's logs can outgrow it. */
public class OverfullBlockTest {
  private static final int BLOCK_SIZE = 64;
  private static final int FLUSHED = 3 * BLOCK_SIZE;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private SimulatedCluster cluster;

  @Test
  public void snapshotAndRecoveredFileHaveEveryByte() throws Exception {
    cluster = clusters.stepped();
    long id = cluster.create("/r/log", "writer", BLOCK_SIZE);
    LocatedBlock block = cluster.files().addBlock("/r/log", "writer", null, null, id, null, null);
    cluster.dataNodes().flush(block, FLUSHED);

    cluster.snapshots().create("/r", "s");
    assertEachByteIsFound("/r/.snapshot/s/log", FLUSHED);

    cluster.files().recoverLease("/r/log", "heir");
    cluster.settleBlocks();
    assertThat(cluster.files().isFileClosed("/r/log")).isTrue();
    assertEachByteIsFound("/r/log", FLUSHED);

    // With short blocks after it, the file is no longer than its blocks could be.
    for (int i = 0; i < 12; i++) {
      cluster.write("/r/more", 8, BLOCK_SIZE);
      cluster.files().concat("/r/log", new String[] {"/r/more"});
    }
    assertEachByteIsFound("/r/log", FLUSHED + 12 * 8);
    cluster.verify(SimulatedClusterRule.seededRandom());
  }

  private void assertEachByteIsFound(String path, long length) throws IOException {
    assertThat(cluster.files().getFileInfo(path).getLen()).isEqualTo(length);
    for (long position = 0; position < length; position += 7) {
      List<LocatedBlock> found =
          cluster.files().getBlockLocations(path, position, 1).getLocatedBlocks();
      assertThat(found).hasSize(1);
      assertThat(position - found.get(0).getStartOffset())
          .isBetween(0L, found.get(0).getBlockSize() - 1);
    }
  }
}
