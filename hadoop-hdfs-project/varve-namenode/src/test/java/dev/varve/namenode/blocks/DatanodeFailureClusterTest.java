package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.ClusterFiles.BLOCK_SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.primitives.Bytes;
import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.util.Arrays;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** Corruption, death and decommissioning, with real DataNodes and clients. */
public class DatanodeFailureClusterTest {
  @Rule public final TestStores stores = new TestStores();

  @Test
  public void everyByteSurvivesCorruptionDeathAndDecommissioning() throws Exception {
    java.nio.file.Path exclude = Files.createFile(stores.newDirectory().resolve("exclude"));
    try (TestCluster cluster =
        ClusterFiles.quickCluster()
            .nameNodes(2)
            .dataNodes(4)
            .set(DFSConfigKeys.DFS_HOSTS_EXCLUDE, exclude)
            .start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      files.write("/live", 5 * BLOCK_SIZE + 1, 2);
      Path kept = files.keepOnlyInSnapshot(files.write("/dir/old", 5 * BLOCK_SIZE + 2, 2));
      files.awaitHealthy();

      LocatedBlock victim = files.blocksOf(kept).get(0);
      int damaged = files.indexOf(victim.getLocations()[0]);
      java.nio.file.Path replica = cluster.replicaFile(damaged, victim.getBlock());
      Files.write(replica, new byte[BLOCK_SIZE]);
      Await.until(
          "a reader has found the damage, and it is gone",
          () -> {
            files.assertAllRead();
            return !Files.exists(replica);
          });
      files.awaitHealthy();

      int killed = files.indexOf(files.blocksOf(kept).get(0).getLocations()[0]);
      int leaving = (killed + 1) % 4;
      cluster.stopDataNode(killed);
      Await.until(
          "it is dead", () -> cluster.fs().getDataNodeStats(DatanodeReportType.DEAD).length == 1);
      files.awaitHealthy();
      files.assertAllRead();

      Files.writeString(exclude, cluster.dataNode(leaving).getDatanodeId().getXferAddr() + "\r\n");
      cluster.fs().refreshNodes();
      Await.until(
          "it is decommissioned",
          () ->
              Stream.of(cluster.fs().getDataNodeStats()).anyMatch(DatanodeInfo::isDecommissioned));
      cluster.stopDataNode(leaving);
      files.assertAllRead();
      assertThat(cluster.fs().getMissingBlocksCount()).isZero();
      // The counter follows a replica's report only at the redundancy monitor's next round.
      Await.until(
          "no block lacks a replica", () -> cluster.fs().getLowRedundancyBlocksCount() == 0);
    }
  }

  @Test
  public void writesOutliveTheirDataNodesWritersAndOwners() throws Exception {
    try (TestCluster cluster = ClusterFiles.quickCluster().nameNodes(2).dataNodes(4).start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      byte[] bytes = ClusterFiles.bytes(3000);

      Path repaired = new Path("/repaired");
      int broken;
      try (FSDataOutputStream out = cluster.fs().create(repaired)) {
        out.write(bytes, 0, 1000);
        out.hflush();
        broken = files.indexOf(((DFSOutputStream) out.getWrappedStream()).getPipeline()[1]);
        cluster.stopDataNode(broken);
        out.write(bytes, 1000, 2000);
      }
      files.expect(repaired, bytes);
      assertThat(files.blocksOf(repaired).get(0).getLocations()).hasSize(3);
      cluster.startDataNode(broken);
      cluster.restartNameNode(0);
      cluster.restartNameNode(1);

      Path orphan = new Path("/orphan");
      FSDataOutputStream abandoned =
          cluster.newClient(cluster.fs().getUri(), cluster.conf()).create(orphan);
      abandoned.write(bytes);
      abandoned.hflush();
      Await.until("the lease is recovered", () -> cluster.fs().recoverLease(orphan));
      files.expect(orphan, bytes);

      Path shared = files.write("/dir/shared", 2000, 3);
      cluster.fs().allowSnapshot(shared.getParent());
      files.expect(
          new Path(cluster.fs().createSnapshot(shared.getParent()), "shared"),
          ClusterFiles.bytes(2000));
      cluster.fs().truncate(shared, 700);
      try (OutputStream out = cluster.fs().append(shared)) {
        out.write(bytes);
      }
      files.expect(shared, Bytes.concat(Arrays.copyOf(ClusterFiles.bytes(2000), 700), bytes));
      assertThat(files.blocksOf(shared)).as("appended to a copy of the prefix").hasSize(1);

      files.awaitHealthy();
      files.assertAllRead();
      ExtendedBlock block = files.blocksOf(repaired).get(0).getBlock();
      Await.until(
          "the stale replica is gone",
          () ->
              IntStream.range(0, 4)
                      .filter(i -> cluster.dataNode(i).getFSDataset().contains(block))
                      .count()
                  == 3);
    }
  }

  @Test
  public void onlyReplicaCountsAgainAfterAPassingDiskFault() throws Exception {
    try (TestCluster cluster =
        ClusterFiles.quickCluster()
            .set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "500ms")
            .set(HdfsClientConfigKeys.Retry.WINDOW_BASE_KEY, 1)
            .start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      ExtendedBlock block = files.blocksOf(files.write("/f", 3000, 1)).get(0).getBlock();
      java.nio.file.Path replica = cluster.replicaFile(0, block);
      Files.write(replica, new byte[3000]);
      assertThatThrownBy(files::assertAllRead).isInstanceOf(IOException.class);
      Await.until("the block is missing", () -> cluster.fs().getMissingBlocksCount() == 1);

      Files.write(replica, ClusterFiles.bytes(3000));

      files.awaitHealthy();
      files.assertAllRead();
      Await.until("no block is missing", () -> cluster.fs().getMissingBlocksCount() == 0);
    }
  }

  @Test
  public void copyForAReaderTakesItsBytesFromAHealthyReplica() throws Exception {
    try (TestCluster cluster = TestCluster.builder().dataNodes(2).start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      for (int damaged = 0; damaged < 2; damaged++) {
        Path file = files.write("/f" + damaged, 300_000, 2);
        java.nio.file.Path replica =
            cluster.replicaFile(damaged, files.blocksOf(file).get(0).getBlock());
        Files.write(
            replica, Arrays.copyOf(Arrays.copyOf(ClusterFiles.bytes(300_000), 200_000), 300_000));
        cluster.fs().truncate(file, 299_999);

        ExtendedBlock copy = files.blocksOf(file).get(0).getBlock();

        for (int node = 0; node < 2; node++) {
          assertThat(cluster.replicaFile(node, copy))
              .hasBinaryContent(Arrays.copyOf(ClusterFiles.bytes(300_000), 299_999));
        }
      }
    }
  }
}
