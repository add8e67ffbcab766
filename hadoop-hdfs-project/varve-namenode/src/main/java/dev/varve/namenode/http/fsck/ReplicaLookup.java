package dev.varve.namenode.http.fsck;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.jspecify.annotations.Nullable;

/**
 * Looks up the replicas of blocks for one run of fsck. The live and the stale DataNodes are read
 * once, at the start.
 */
final class ReplicaLookup {
  private final BlockInspector blockInspector;
  private final List<DatanodeStatus> liveNodes;
  private final Set<String> staleNodes;
  private Set<Long> expected = Set.of();
  private @Nullable Map<Long, FsckBlock> expectedBlocks;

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

  /** Names the files that come next, so that one lookup serves them all. */
  void expect(List<HdfsFileStatus> files) {
    expected = files.stream().flatMap(file -> idsOf(file).stream()).collect(Collectors.toSet());
    expectedBlocks = null;
  }

  Map<Long, FsckBlock> replicasOf(HdfsFileStatus file) throws IOException {
    List<Long> ids = idsOf(file);
    if (ids.isEmpty() || !expected.containsAll(ids)) {
      return replicasOf(ids);
    }
    if (expectedBlocks == null) {
      expectedBlocks = replicasOf(List.copyOf(expected));
    }
    Map<Long, FsckBlock> known = expectedBlocks;
    return Maps.toMap(
        Iterables.filter(ids, known::containsKey), id -> requireNonNull(known.get(id)));
  }

  /** Whether a block of the file is lost, even after its corrupt replicas have been read again. */
  boolean hasLostBlockAfterRecheck(HdfsFileStatus file) throws IOException {
    for (FsckBlock fsckBlock : replicasOf(idsOf(file)).values()) {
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

  private static List<Long> idsOf(HdfsFileStatus file) {
    return FsckWalker.blocksOf(file).stream().map(block -> block.getBlock().getBlockId()).toList();
  }
}
