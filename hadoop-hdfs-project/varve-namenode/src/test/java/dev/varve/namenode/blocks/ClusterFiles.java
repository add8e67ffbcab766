package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/** Files of known bytes on a real cluster. */
final class ClusterFiles {
  static final int BLOCK_SIZE = 64 * 1024;

  private final TestCluster cluster;
  private final Map<Path, byte[]> written = new LinkedHashMap<>();

  ClusterFiles(TestCluster cluster) {
    this.cluster = cluster;
  }

  /** A cluster with small blocks that detects failures and re-replicates within moments. */
  static TestCluster.Builder quickCluster() {
    return TestCluster.builder()
        // Every cluster has the same name, so a tool must not get the client of an earlier one.
        .set("fs.hdfs.impl.disable.cache", true)
        .set(DFSConfigKeys.DFS_BLOCK_SIZE_KEY, BLOCK_SIZE)
        .set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "1s")
        .set(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 1)
        .set(DFSConfigKeys.DFS_NAMENODE_REDUNDANCY_INTERVAL_SECONDS_KEY, "100ms")
        .set(DFSConfigKeys.DFS_NAMENODE_DECOMMISSION_INTERVAL_KEY, "200ms")
        .set(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MAX_STREAMS_KEY, 20)
        .set(DFSConfigKeys.DFS_NAMENODE_RECONSTRUCTION_PENDING_TIMEOUT_SEC_KEY, 5);
  }

  static byte[] bytes(int length) {
    byte[] bytes = new byte[length];
    new Random(length).nextBytes(bytes);
    return bytes;
  }

  Path write(String name, int length, int replication) throws IOException {
    Path path = new Path(name);
    try (OutputStream out = cluster.fs().create(path, (short) replication)) {
      out.write(bytes(length));
    }
    expect(path, bytes(length));
    return path;
  }

  void expect(Path path, byte[] bytes) {
    written.put(path, bytes);
  }

  /** Makes a snapshot the only holder of the file's blocks, and returns the file's path in it. */
  Path keepOnlyInSnapshot(Path file) throws IOException {
    cluster.fs().allowSnapshot(file.getParent());
    Path inSnapshot = new Path(cluster.fs().createSnapshot(file.getParent()), file.getName());
    cluster.fs().delete(file, false);
    expect(inSnapshot, written.remove(file));
    return inSnapshot;
  }

  List<LocatedBlock> blocksOf(Path file) throws IOException {
    return cluster
        .fs()
        .getClient()
        .getLocatedBlocks(file.toUri().getPath(), 0, Long.MAX_VALUE)
        .getLocatedBlocks();
  }

  /** The number of the running DataNode at a location. */
  int indexOf(DatanodeInfo location) {
    return IntStream.range(0, cluster.layout().dataNodes())
        .filter(i -> cluster.dataNode(i).getDatanodeUuid().equals(location.getDatanodeUuid()))
        .findFirst()
        .orElseThrow();
  }

  BlockInspector inspector() {
    return cluster.nameNode(0).blockService().inspector();
  }

  /** Waits until each block has just the live replicas that it should, and all are confirmed. */
  void awaitHealthy() throws Exception {
    Await.until(
        "every block is healthy",
        () -> {
          List<BlockInspector.BlockDetails> blocks = new ArrayList<>();
          inspector().forEach(blocks::add);
          return inspector().blockStats().deletions() == 0
              && blocks.stream().allMatch(ClusterFiles::isHealthy);
        });
  }

  void assertAllRead() throws IOException {
    for (var file : written.entrySet()) {
      try (InputStream in = cluster.fs().open(file.getKey())) {
        assertThat(in.readAllBytes()).as("%s", file.getKey()).isEqualTo(file.getValue());
      }
    }
  }

  private static boolean isHealthy(BlockInspector.BlockDetails block) {
    return block.live() == block.replication()
        && block.replicas().stream()
            .allMatch(replica -> replica.reachable() && replica.state() == StoredReplicaState.GOOD);
  }
}
