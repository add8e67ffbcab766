package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.EnumSet;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException;
import org.apache.hadoop.io.EnumSetWritable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** With {@code dfs.namenode.replication.min} at 2, a pipeline shrinks to one DataNode. */
public class MinimumReplicationTest {
  private static final int BLOCK_SIZE = 10;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private SimulatedCluster cluster;
  private ClientProtocol files;
  private long id;

  @Before
  public void create() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_KEY, 2);
    cluster = clusters.stepped();
    files = cluster.files();
    id =
        files
            .create(
                "/f",
                FsPermission.getFileDefault(),
                "writer",
                new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE)),
                true,
                (short) 2,
                BLOCK_SIZE,
                null,
                null,
                null)
            .getFileId();
  }

  @Test
  public void wholePipelineClosesWithoutAReport() throws IOException {
    ExtendedBlock last = cluster.dataNodes().write(addBlock(null), 5);

    assertThat(files.complete("/f", "writer", last, id)).isTrue();
  }

  @Test
  public void fileClosesOnlyWhenItsLastBlockHasBeenCopied() throws IOException {
    ExtendedBlock last = writeToOneDataNode(addBlock(null));

    assertThat(files.complete("/f", "writer", last, id)).isFalse();
    assertThat(files.complete("/f", "writer", null, id))
        .as("as the Go client asks again")
        .isFalse();
    assertThat(files.isFileClosed("/f")).isFalse();
    cluster.settleBlocks();

    assertThat(files.complete("/f", "writer", last, id)).isTrue();
    assertThat(cluster.dataNodes().holders(last.getBlockId())).hasSize(2);
  }

  @Test
  public void earlierBlockHoldsUpTheBlockAfterNextAndTheClose() throws IOException {
    ExtendedBlock first = writeToOneDataNode(addBlock(null));
    ExtendedBlock second = cluster.dataNodes().write(addBlock(first), BLOCK_SIZE);

    assertThatThrownBy(() -> addBlock(second)).isExactlyInstanceOf(NotReplicatedYetException.class);
    assertThat(files.complete("/f", "writer", second, id)).isFalse();
    cluster.settleBlocks();

    assertThat(files.complete("/f", "writer", second, id)).isTrue();
    assertThat(files.getFileInfo("/f").getLen()).isEqualTo(2 * BLOCK_SIZE);
  }

  private LocatedBlock addBlock(ExtendedBlock previous) throws IOException {
    return files.addBlock("/f", "writer", previous, null, id, null, null);
  }

  private ExtendedBlock writeToOneDataNode(LocatedBlock block) throws IOException {
    ExtendedBlock renewed = files.updateBlockForPipeline(block.getBlock(), "writer").getBlock();
    DatanodeInfo[] left = {block.getLocations()[0]};
    files.updatePipeline(
        "writer", block.getBlock(), renewed, left, new String[] {block.getStorageIDs()[0]});
    return cluster.dataNodes().write(new LocatedBlock(renewed, left), BLOCK_SIZE);
  }
}
