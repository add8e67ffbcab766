package dev.varve.namenode.blocks.transfer;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.Closer;
import dev.varve.dal.Await;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import java.io.IOException;
import java.io.InputStream;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.EnumSet;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.util.DataChecksum;
import org.junit.Test;

/** HBase writes a log to each of its DataNodes directly, so any of them may be ahead. */
public class FanOutWriterClusterTest {
  private static final String LOG = "/r/log";
  private static final int FLUSHED = 1024;

  @Test
  public void snapshotHasNoBytesThatLeaseRecoveryCutsOff() throws Exception {
    byte[] bytes = new byte[2 * FLUSHED];
    SimulatedClusterRule.seededRandom().nextBytes(bytes);
    try (TestCluster cluster = TestCluster.builder().dataNodes(2).start()) {
      LocatedBlock block = open(cluster.fs().getClient().getNamenode());
      try (Closer writer = Closer.create()) {
        send(cluster, writer, block, 0, bytes);
        send(cluster, writer, block, 1, Arrays.copyOf(bytes, FLUSHED));

        SnapshotClient.of(cluster.nameNode(0)).create("/r", "s");
      }
      Await.until("the lease is recovered", () -> cluster.fs().recoverLease(new Path(LOG)));

      for (String path : new String[] {LOG, "/r/.snapshot/s/log"}) {
        assertThat(cluster.fs().getFileStatus(new Path(path)).getLen()).as(path).isEqualTo(FLUSHED);
        try (InputStream in = cluster.fs().open(new Path(path))) {
          assertThat(in.readAllBytes()).as(path).isEqualTo(Arrays.copyOf(bytes, FLUSHED));
        }
      }
    }
  }

  private static LocatedBlock open(ClientProtocol files) throws IOException {
    long id =
        files
            .create(
                LOG,
                FsPermission.getFileDefault(),
                "writer",
                new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE)),
                true,
                (short) 2,
                1 << 20,
                CryptoProtocolVersion.supported(),
                null,
                null)
            .getFileId();
    return files.addBlock(LOG, "writer", null, null, id, null, null);
  }

  /** Writes to one of the block's DataNodes, and leaves the connection open. */
  private static void send(
      TestCluster cluster, Closer writer, LocatedBlock block, int index, byte[] bytes)
      throws Exception {
    DatanodeInfo node = block.getLocations()[index];
    Socket socket = writer.register(new Socket(node.getIpAddr(), node.getXferPort()));
    LocatedBlock target =
        new LocatedBlock(
            block.getBlock(),
            new DatanodeInfo[] {node},
            new String[] {block.getStorageIDs()[index]},
            new StorageType[] {block.getStorageTypes()[index]});
    writer
        .register(
            new ReplicaWriter(
                new IOStreamPair(socket.getInputStream(), socket.getOutputStream()),
                target,
                DataChecksum.newDataChecksum(DataChecksum.Type.CRC32C, 512)))
        .write(ByteBuffer.wrap(bytes));
    DataNode receiver =
        cluster.dataNode(
            cluster.dataNode(0).getDatanodeUuid().equals(node.getDatanodeUuid()) ? 0 : 1);
    Await.until(
        "the DataNode has the bytes",
        () -> receiver.getReplicaVisibleLength(block.getBlock()) == bytes.length);
  }
}
