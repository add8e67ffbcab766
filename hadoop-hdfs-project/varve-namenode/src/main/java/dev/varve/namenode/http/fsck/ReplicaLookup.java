package dev.varve.namenode.http.fsck;

import com.google.common.collect.Lists;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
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
final class ReplicaLookup {
  private final BlockInspector blockInspector;
  private final List<DatanodeStatus> liveNodes;
  private final Set<String> staleNodes;

  ReplicaLookup(BlockInspector blockInspector) throws IOException {
    this.blockInspector = blockInspector;
    this.liveNodes = blockInspector.dataNodes().stream().filter(DatanodeStatus::live).toList();
    this.staleNodes =
        liveNodes.stream()
            .filter(DatanodeStatus::stale)
            .map(node -> node.info().getDatanodeUuid())
            .collect(Collectors.toSet());
  }

  int dataNodeCount() {
    return liveNodes.size();
  }

  long rackCount() {
    return liveNodes.stream().map(node -> node.info().getNetworkLocation()).distinct().count();
  }

  /** Leaves out the blocks that are gone, as those of a file that was just deleted may be. */
  Map<Long, FsckBlock> replicasOf(List<Long> ids) throws IOException {
    Map<Long, FsckBlock> found = new HashMap<>();
    for (List<Long> batch : Lists.partition(ids, BlockInspector.MAX_PAGE_SIZE)) {
      blockInspector
          .lookUp(batch)
          .forEach((id, block) -> found.put(id, FsckBlock.of(block, staleNodes)));
    }
    return found;
  }

  Map<Long, FsckBlock> replicasOf(HdfsFileStatus file) throws IOException {
    return replicasOf(
        FsckWalker.blocksOf(file).stream().map(block -> block.getBlock().getBlockId()).toList());
  }

  /** Whether a block of the file is lost, even after its corrupt replicas have been read again. */
  boolean hasLostBlockAfterRecheck(HdfsFileStatus file) throws IOException {
    for (FsckBlock fsckBlock : replicasOf(file).values()) {
      if (fsckBlock.isLost()) {
        List<Long> id = List.of(fsckBlock.details().id());
        blockInspector.recheckCorruptReplicas(fsckBlock.details().id());
        if (replicasOf(id).values().stream().anyMatch(FsckBlock::isLost)) {
          return true;
        }
      }
    }
    return false;
  }
}
