package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** DataNodes do not hold a writer to the block size, and HBase's logs can outgrow it. */
public class OverfullBlockTest {
  private static final int BLOCK_SIZE = 64;
  private static final int FLUSHED = 3 * BLOCK_SIZE;

  @Rule public final RigRule rigs = new RigRule();
  private Rig rig;

  @Test
  public void snapshotAndRecoveredFileHaveEveryByte() throws Exception {
    rig = rigs.stepped();
    long id = rig.create("/r/log", "writer", BLOCK_SIZE);
    LocatedBlock block = rig.files().addBlock("/r/log", "writer", null, null, id, null, null);
    rig.dataNodes().flush(block, FLUSHED);

    rig.snapshots().create("/r", "s");
    assertEachByteIsFound("/r/.snapshot/s/log", FLUSHED);

    rig.files().recoverLease("/r/log", "heir");
    rig.settleBlocks();
    assertThat(rig.files().isFileClosed("/r/log")).isTrue();
    assertEachByteIsFound("/r/log", FLUSHED);

    // With short blocks after it, the file is no longer than its blocks could be.
    for (int i = 0; i < 12; i++) {
      rig.write("/r/more", 8, BLOCK_SIZE);
      rig.files().concat("/r/log", new String[] {"/r/more"});
    }
    assertEachByteIsFound("/r/log", FLUSHED + 12 * 8);
    rig.verify(RigRule.dice());
  }

  private void assertEachByteIsFound(String path, long length) throws IOException {
    assertThat(rig.files().getFileInfo(path).getLen()).isEqualTo(length);
    for (long position = 0; position < length; position += 7) {
      List<LocatedBlock> found =
          rig.files().getBlockLocations(path, position, 1).getLocatedBlocks();
      assertThat(found).hasSize(1);
      assertThat(position - found.get(0).getStartOffset())
          .isBetween(0L, found.get(0).getBlockSize() - 1);
    }
  }
}
