package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.Closer;
import dev.varve.dal.Await;
import dev.varve.dal.LockMode;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Session;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.ThreadStacks;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeManager;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import java.io.Closeable;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.server.common.AutoCloseDataSetLock;
import org.apache.hadoop.hdfs.server.common.DataNodeLockManager.LockLevel;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.junit.Test;

/** Stock DataNodes that accept connections and then answer nothing. */
public class HungDatanodeClusterTest {
  private static final int FILES = 40;

  @Test
  public void leaseRecoveryDoesNotWaitForAStaleDataNode() throws Exception {
    try (TestCluster cluster =
        TestCluster.builder()
            .dataNodes(3)
            .set(DFSConfigKeys.DFS_NAMENODE_STALE_DATANODE_INTERVAL_KEY, "4s")
            // The primary would wait for longer than the test does.
            .set(HdfsClientConfigKeys.DFS_CLIENT_SOCKET_TIMEOUT_KEY, 600_000)
            .start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      Path file = new Path("/log");
      FSDataOutputStream abandoned = cluster.fs(0).create(file);
      abandoned.write(ClusterFiles.bytes(3000));
      abandoned.hflush();

      Closeable hung = hang(cluster, 0);
      try (hung) {
        Await.until("the lease is recovered", () -> cluster.fs().recoverLease(file));

        files.expect(file, ClusterFiles.bytes(3000));
        files.assertAllRead();
      }
      files.awaitHealthy();
    }
  }

  @Test
  public void appendsThatWaitForCopiesHoldNoHandler() throws Exception {
    ExecutorService clients = Executors.newCachedThreadPool();
    try (TestCluster cluster =
        TestCluster.builder().set(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, 1).start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      DistributedFileSystem fs = cluster.fs();
      List<Path> paths = new ArrayList<>();
      for (int i = 0; i < FILES; i++) {
        paths.add(files.write("/dir/" + i, 100, 1));
      }
      SnapshotClient.of(cluster.nameNode(0)).create("/dir", "s");
      for (Path path : paths) {
        fs.truncate(path, 50);
        files.expect(path, Arrays.copyOf(ClusterFiles.bytes(100), 51));
      }

      List<Future<?>> appends = new ArrayList<>();
      Closeable hung = hang(cluster, 0);
      try (hung) {
        for (Path path : paths) {
          appends.add(
              clients.submit(
                  () -> {
                    try (OutputStream out = fs.append(path)) {
                      out.write(ClusterFiles.bytes(100)[50]);
                    }
                    return path;
                  }));
        }
        Await.until(
            "all appends wait",
            () -> ThreadStacks.countIn(BlockPrefixCopier.class, "copy") == FILES);
        assertThat(fs.listStatus(new Path("/dir"))).hasSize(FILES);
      }

      for (Future<?> append : appends) {
        append.get();
      }
      files.assertAllRead();
    } finally {
      clients.shutdownNow();
    }
  }

  @Test
  public void heartbeatThatWaitsForItsRowHoldsNoHandler() throws Exception {
    try (TestCluster cluster =
        TestCluster.builder()
            .set(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, 1)
            .set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "100ms")
            .start()) {
      TransactionRunner runner = cluster.nameNode(0).runner();
      long id = DatanodeDescriptor.idOf(cluster.dataNode(0).getDatanodeUuid());
      DistributedFileSystem fs = cluster.fs();
      try (Session report = runner.store().begin()) {
        report.lock(List.of(DatanodeTable.lockRequest(id, LockMode.SHARED)));
        Await.until(
            "a heartbeat waits",
            () -> ThreadStacks.countIn(DatanodeManager.class, "recordHeartbeat") == 1);

        assertThat(fs.exists(new Path("/"))).isTrue();
        assertThat(ThreadStacks.countIn(DatanodeManager.class, "recordHeartbeat")).isOne();
      }
    }
  }

  @Test
  public void snapshotOfAnOpenFileNeedsOnlyOneOfItsDataNodes() throws Exception {
    try (TestCluster cluster = TestCluster.builder().dataNodes(2).start()) {
      ClusterFiles files = new ClusterFiles(cluster);
      Path file = new Path("/r/log");
      FSDataOutputStream out = cluster.fs().create(file);
      byte[] bytes = ClusterFiles.bytes(3000);
      for (int i = 0; i < 3; i++) {
        out.write(bytes, i * 1000, 1000);
        out.hflush();
        try (Closer hung = Closer.create()) {
          // First each of the two, and then both.
          for (int node : i < 2 ? List.of(i) : List.of(0, 1)) {
            hung.register(hang(cluster, node));
          }
          SnapshotClient.of(cluster.nameNode(0)).create("/r", "s" + i);
        }
      }
      out.close();

      files.expect(new Path("/r/.snapshot/s0/log"), Arrays.copyOf(bytes, 1000));
      files.expect(new Path("/r/.snapshot/s1/log"), Arrays.copyOf(bytes, 2000));
      files.expect(new Path("/r/.snapshot/s2/log"), Arrays.copyOf(bytes, 2000));
      files.assertAllRead();
    }
  }

  /** Stops the heartbeats, and takes the lock that every use of a replica needs. */
  private static Closeable hang(TestCluster cluster, int index) {
    DataNode node = cluster.dataNode(index);
    node.setHeartbeatsDisabledForTests(true);
    AutoCloseDataSetLock lock =
        node.getDataSetLockManager()
            .writeLock(LockLevel.BLOCK_POOl, cluster.nameNode(0).identity().blockPoolId());
    return () -> {
      lock.close();
      node.setHeartbeatsDisabledForTests(false);
    };
  }
}
