package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.ReplicaPosition;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.BlockWithLocations;
import org.jspecify.annotations.Nullable;

/**
 * Selects blocks of a DataNode for the balancer to move. Each call continues where the last one for
 * that DataNode stopped.
 */
final class BalancerBlockSelector {
  private static final int PAGE_SIZE = 1000;
  private static final int MAX_PAGES = 20;

  /**
   * Asks for blocks of about {@code bytes} in total, with generation stamps below the limit. A null
   * type means any storage type.
   */
  record Request(
      long node, long bytes, long minBlockSize, long stampLimit, @Nullable StorageType type) {}

  private final BlockContext context;
  private final Map<Long, ReplicaPosition> cursors = new ConcurrentHashMap<>();

  BalancerBlockSelector(BlockContext context) {
    this.context = context;
  }

  BlocksWithLocations select(Request request) throws IOException {
    Map<Long, BlockWithLocations> selected = new LinkedHashMap<>();
    ReplicaPosition cursor = cursors.getOrDefault(request.node(), ReplicaPosition.startOf(0));
    // A call that starts in the middle of the list wraps around once.
    int endsLeft = cursor.equals(ReplicaPosition.startOf(0)) ? 1 : 2;
    long bytes = 0;
    for (int i = 0; i < MAX_PAGES && endsLeft > 0 && bytes < request.bytes(); i++) {
      ReplicaPosition from = cursor;
      List<ReplicaPosition> page =
          context.runner().read(tx -> BlockIndexes.replicasOn(tx, request.node(), from, PAGE_SIZE));
      Map<Long, BlockWithLocations> matching =
          context.runner().read(tx -> matchingBlocks(tx, page, request));
      for (int at = 0; at < page.size() && bytes < request.bytes(); at++) {
        cursor = page.get(at);
        BlockWithLocations block = matching.get(cursor.block());
        if (block != null && selected.put(cursor.block(), block) == null) {
          bytes += block.getBlock().getNumBytes();
        }
      }
      if (page.size() < PAGE_SIZE && bytes < request.bytes()) {
        cursor = ReplicaPosition.startOf(0);
        endsLeft--;
      }
    }
    cursors.put(request.node(), cursor);
    return new BlocksWithLocations(selected.values().toArray(BlockWithLocations[]::new));
  }

  private Map<Long, BlockWithLocations> matchingBlocks(
      Transaction tx, List<ReplicaPosition> page, Request request) throws IOException {
    Map<Long, BlockWithLocations> matching = new HashMap<>();
    for (var block :
        context.blocks().read(tx, Lists.transform(page, ReplicaPosition::block)).entrySet()) {
      BlockRow row = block.getValue();
      List<DatanodeStorageInfo> storages =
          BlockReplicas.storagesOf(
              context.blocks().replicasOf(tx, row).reachable(StoredReplicaState.GOOD));
      if (matches(row, request)
          && storages.stream().anyMatch(storage -> matches(storage, request))) {
        matching.put(
            block.getKey(),
            new BlockWithLocations(
                new Block(block.getKey(), row.getLength(), row.getStamp()),
                storages.stream()
                    .map(storage -> storage.node().row().getUuid())
                    .toArray(String[]::new),
                DatanodeStorageInfo.toStorageIds(storages),
                DatanodeStorageInfo.toStorageTypes(storages)));
      }
    }
    return matching;
  }

  private static boolean matches(BlockRow row, Request request) {
    return row.getPhase() == BlockPhase.AT_REST
        && !BlockInfo.isUnused(row)
        && row.getLength() >= request.minBlockSize()
        && row.getStamp() < request.stampLimit();
  }

  private static boolean matches(DatanodeStorageInfo storage, Request request) {
    return storage.node().id() == request.node()
        && (request.type() == null || storage.type() == request.type());
  }
}
