package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.ClusterFiles.BLOCK_SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.nio.file.Files;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.balancer.Balancer;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsDatasetSpi;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.impl.FsVolumeImpl;
import org.apache.hadoop.hdfs.server.mover.Mover;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.util.ReflectionUtils;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.junit.Rule;
import org.junit.Test;

/** Apache's balancer, mover and dfsadmin, unchanged. */
public class AdminToolsClusterTest {
  private static final int BLOCKS = 20;
  private static final long CAPACITY = 3L * BLOCKS * BLOCK_SIZE;

  @Rule public final TestStores stores = new TestStores();

  @Test
  public void balancerEvensOutTheDataNodes() throws Exception {
    try (TestCluster cluster =
        ClusterFiles.quickCluster()
            .nameNodes(2)
            .set(DFSConfigKeys.DFS_BALANCER_GETBLOCKS_MIN_BLOCK_SIZE_KEY, 1)
            // On PostgreSQL too, moved replicas then outlast the balancer's pause, as on NDB.
            .set("dfs.varve.store.postgresql.durability.lag", "10s")
            .set("dfs.datanode.round-robin-volume-choosing-policy.additional-available-space", 0)
            .start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      Path kept = files.keepOnlyInSnapshot(files.write("/dir/file", BLOCKS * BLOCK_SIZE, 1));
      cluster.startDataNode(1);
      cluster.awaitReady();
      limitCapacity(cluster.dataNode(0));
      limitCapacity(cluster.dataNode(1));
      Await.until(
          "the capacity is reported", () -> files.inspector().capacity().total() == 2 * CAPACITY);

      // Its main method ends the process, and the tool behind that is not public.
      Tool balancer =
          (Tool)
              ReflectionUtils.newInstance(Class.forName(Balancer.class.getName() + "$Cli"), null);
      assertThat(
              ToolRunner.run(
                  new Configuration(cluster.conf()), balancer, new String[] {"-threshold", "5"}))
          .isZero();

      files.awaitHealthy();
      assertThat(files.blocksOf(kept))
          .filteredOn(
              block ->
                  block
                      .getLocations()[0]
                      .getDatanodeUuid()
                      .equals(cluster.dataNode(1).getDatanodeUuid()))
          .hasSizeBetween(BLOCKS / 2 - 3, BLOCKS / 2 + 3);
      files.assertAllRead();
    }
  }

  @Test
  public void moverFollowsThePolicyWithinANodeAndBetweenNodes() throws Exception {
    try (TestCluster cluster =
        ClusterFiles.quickCluster().volumes("DISK,ARCHIVE", "DISK", "ARCHIVE").start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      Path file = files.write("/file", 3 * BLOCK_SIZE, 2);
      files.awaitHealthy();
      cluster.fs().setStoragePolicy(file, HdfsConstants.COLD_STORAGE_POLICY_NAME);

      assertThat(ToolRunner.run(cluster.conf(), new Mover.Cli(), new String[] {"-p", "/"}))
          .isZero();

      files.awaitHealthy();
      assertThat(files.blocksOf(file))
          .allSatisfy(
              block ->
                  assertThat(block.getStorageTypes())
                      .containsExactly(StorageType.ARCHIVE, StorageType.ARCHIVE));
      files.assertAllRead();
    }
  }

  @Test
  public void dfsadminReachesTheDataNodesAndKeepsOthersOut() throws Exception {
    java.nio.file.Path logs = stores.newDirectory();
    try (TestCluster cluster = ClusterFiles.quickCluster().nameNodes(2).start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      Path file = files.write("/file", 10, 2);
      Await.until("it is counted", () -> cluster.fs().getLowRedundancyBlocksCount() == 1);

      assertThat(dfsadmin(cluster, "-setBalancerBandwidth", "12000")).isZero();
      Await.until("the DataNode has it", () -> cluster.dataNode(0).getBalancerBandwidth() == 12000);
      Await.until(
          "its block is counted", () -> cluster.fs().getDataNodeStats()[0].getNumBlocks() == 1);

      String logDirectory = System.getProperty("hadoop.log.dir", ".");
      System.setProperty("hadoop.log.dir", logs.toString());
      try {
        assertThat(dfsadmin(cluster, "-metasave", "meta.txt")).isZero();
        assertThatThrownBy(() -> cluster.fs().metaSave("../meta.txt"))
            .hasMessageContaining("log directory");
      } finally {
        System.setProperty("hadoop.log.dir", logDirectory);
      }
      assertThat(Files.readString(logs.resolve("meta.txt")))
          .contains(
              files.blocksOf(file).get(0).getBlock().getLocalBlock() + " has 1 of 2 live replicas");

      assertThat(dfsadmin(cluster, "-safemode", "enter")).isZero();
      assertThatThrownBy(() -> cluster.fs(1).delete(file, false)).hasMessageContaining("safe mode");
      assertThatThrownBy(() -> cluster.fsAs("guest").setSafeMode(SafeModeAction.LEAVE))
          .hasMessageContaining("Superuser privilege is required");
      assertThat(dfsadmin(cluster, "-safemode", "leave")).isZero();
      assertThat(cluster.fs(1).delete(file, false)).isTrue();
    }
  }

  private static int dfsadmin(TestCluster cluster, String... arguments) throws Exception {
    return ToolRunner.run(new DFSAdmin(cluster.conf()), arguments);
  }

  private static void limitCapacity(DataNode node) throws IOException {
    try (FsDatasetSpi.FsVolumeReferences volumes = node.getFSDataset().getFsVolumeReferences()) {
      ((FsVolumeImpl) volumes.get(0)).setCapacityForTesting(CAPACITY);
    }
  }
}
