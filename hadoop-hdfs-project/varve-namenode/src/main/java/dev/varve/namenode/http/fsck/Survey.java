package dev.varve.namenode.http.fsck;

import com.google.common.collect.Lists;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.BlockInspector.NodeStatus;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;

/**
 * Looks up the replicas of blocks for one run of fsck. The live and the stale DataNodes are read
 * once, at the start.
 */
final class Survey {
  private final BlockInspector blocks;
  private final List<NodeStatus> liveNodes;
  private final Set<String> staleNodes;

  Survey(BlockInspector blocks) throws IOException {
    this.blocks = blocks;
    this.liveNodes = blocks.dataNodes().stream().filter(NodeStatus::live).toList();
    this.staleNodes =
        liveNodes.stream()
            .filter(NodeStatus::stale)
            .map(node -> node.info().getDatanodeUuid())
            .collect(Collectors.toSet());
  }

  int dataNodes() {
    return liveNodes.size();
  }

  long racks() {
    return liveNodes.stream().map(node -> node.info().getNetworkLocation()).distinct().count();
  }

  /** Leaves out the blocks that are gone, as those of a file that was just deleted may be. */
  Map<Long, Replicas> replicasOf(List<Long> ids) throws IOException {
    Map<Long, Replicas> found = new HashMap<>();
    for (List<Long> batch : Lists.partition(ids, BlockInspector.MAX_PAGE)) {
      blocks.lookUp(batch).forEach((id, block) -> found.put(id, Replicas.of(block, staleNodes)));
    }
    return found;
  }

  Map<Long, Replicas> replicasOf(HdfsFileStatus file) throws IOException {
    return replicasOf(
        Walk.blocksOf(file).stream().map(block -> block.getBlock().getBlockId()).toList());
  }

  /** Whether a block of the file is lost, even after its corrupt replicas have been read again. */
  boolean isBeyondRepair(HdfsFileStatus file) throws IOException {
    for (Replicas replicas : replicasOf(file).values()) {
      if (replicas.isLost()) {
        List<Long> id = List.of(replicas.block().id());
        blocks.recheck(replicas.block().id());
        if (replicasOf(id).values().stream().anyMatch(Replicas::isLost)) {
          return true;
        }
      }
    }
    return false;
  }
}
