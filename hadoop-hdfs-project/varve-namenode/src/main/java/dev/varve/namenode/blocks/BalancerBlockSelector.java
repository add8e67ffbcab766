package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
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
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.BlockWithLocations;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.jspecify.annotations.Nullable;

/**
 * Selects blocks of a DataNode for the balancer to move. Apache starts at a random replica. Here a
 * call takes the storages in random order, and continues in each where the last call stopped.
 */
final class BalancerBlockSelector {
  /** How many replicas one call looks at, whether or not it finds enough. */
  private static final int MAX_REPLICAS = 20_000;

  /** Pages double in size, since a few large blocks usually fill a request. */
  private static final int FIRST_PAGE_SIZE = 64;

  private static final int MAX_PAGE_SIZE = 1000;

  /**
   * Asks for blocks of about {@code bytes} in total. Hot blocks, those with a generation stamp from
   * {@code hotStamp} on, are taken last. A null type means any storage type.
   */
  record Request(
      DatanodeDescriptor node,
      long bytes,
      long minBlockSize,
      long hotStamp,
      @Nullable StorageType type) {}

  private record Storage(long node, int index) {}

  private final BlockContext context;
  private final Map<Storage, ReplicaPosition> cursors = new ConcurrentHashMap<>();

  BalancerBlockSelector(BlockContext context) {
    this.context = context;
    context.nodes().onRemoval(id -> cursors.keySet().removeIf(storage -> storage.node() == id));
  }

  BlocksWithLocations select(Request request) throws IOException {
    Selection selection = new Selection(request);
    for (Storage storage : storagesInRandomOrder(request)) {
      selection.takeFrom(storage);
    }
    return selection.finish();
  }

  /** None if the DataNode's replicas are stale, because it has not reported them yet. */
  private static List<Storage> storagesInRandomOrder(Request request) {
    DatanodeDescriptor node = request.node();
    List<Storage> storages = new ArrayList<>();
    if (node.isLive() && node.hasSentFullReport()) {
      for (StorageReport report : node.storageReports()) {
        if (request.type() == null || report.getStorage().getStorageType() == request.type()) {
          storages.add(
              new Storage(node.id(), node.storageIndexOf(report.getStorage().getStorageID())));
        }
      }
    }
    Collections.shuffle(storages);
    return storages;
  }

  /** The state of one call. */
  private final class Selection {
    private final Request request;
    private final Map<Long, BlockWithLocations> selected = new LinkedHashMap<>();
    private final List<BlockWithLocations> hot = new ArrayList<>();
    private long bytes;
    private int replicasRead;

    Selection(Request request) {
      this.request = request;
    }

    void takeFrom(Storage storage) throws IOException {
      ReplicaPosition start = ReplicaPosition.startOf(storage.index());
      ReplicaPosition first = cursors.getOrDefault(storage, start);
      if (takeUpTo(storage, first, Long.MAX_VALUE) && !first.equals(start)) {
        takeUpTo(storage, start, first.block());
      }
    }

    BlocksWithLocations finish() {
      for (int i = 0; i < hot.size() && !isFull(); i++) {
        add(hot.get(i));
      }
      return new BlocksWithLocations(selected.values().toArray(BlockWithLocations[]::new));
    }

    /** Takes blocks after the position, and returns whether it got through {@code lastBlock}. */
    private boolean takeUpTo(Storage storage, ReplicaPosition after, long lastBlock)
        throws IOException {
      ReplicaPosition position = after;
      while (!isFull() && replicasRead < MAX_REPLICAS) {
        int size = Ints.constrainToRange(replicasRead, FIRST_PAGE_SIZE, MAX_PAGE_SIZE);
        ReplicaPosition from = position;
        List<ReplicaPosition> page =
            context
                .runner()
                .read(tx -> BlockIndexes.replicasOn(tx, storage.node(), from, size))
                .stream()
                .filter(next -> next.storageIndex() == storage.index() && next.block() <= lastBlock)
                .toList();
        replicasRead += page.size();
        Map<Long, BlockWithLocations> movable =
            context.runner().read(tx -> movableBlocks(tx, page));
        for (int i = 0; i < page.size() && !isFull(); i++) {
          position = page.get(i);
          BlockWithLocations block = movable.get(position.block());
          if (block != null && block.getBlock().getGenerationStamp() >= request.hotStamp()) {
            hot.add(block);
          } else if (block != null) {
            add(block);
          }
        }
        cursors.put(storage, position);
        if (page.size() < size) {
          return true;
        }
      }
      return false;
    }

    private Map<Long, BlockWithLocations> movableBlocks(Transaction tx, List<ReplicaPosition> page)
        throws IOException {
      Map<Long, BlockWithLocations> movable = new HashMap<>();
      for (var block :
          context.blocks().read(tx, Lists.transform(page, ReplicaPosition::block)).entrySet()) {
        BlockRow row = block.getValue();
        if (row.getPhase() != BlockPhase.AT_REST
            || BlockInfo.isUnused(row)
            || row.getLength() < request.minBlockSize()) {
          continue;
        }
        BlockReplicas replicas = context.blocks().replicasOf(tx, row);
        List<DatanodeStorageInfo> storages =
            BlockReplicas.storagesOf(replicas.reachable(StoredReplicaState.GOOD));
        if (!hasExcess(replicas)
            && storages.stream().anyMatch(storage -> storage.node().id() == request.node().id())) {
          movable.put(
              block.getKey(),
              withLocations(new Block(block.getKey(), row.getLength(), row.getStamp()), storages));
        }
      }
      return movable;
    }

    private void add(BlockWithLocations block) {
      if (selected.put(block.getBlock().getBlockId(), block) == null) {
        bytes += block.getBlock().getNumBytes();
      }
    }

    private boolean isFull() {
      return bytes >= request.bytes();
    }
  }

  /**
   * Whether a replica is still to be deleted, as after a move. The balancer might move that replica
   * again, or choose its DataNode as a target, which would refuse the block.
   */
  private static boolean hasExcess(BlockReplicas replicas) {
    return replicas.live().size() > replicas.replication() || !replicas.excess().isEmpty();
  }

  private static BlockWithLocations withLocations(Block block, List<DatanodeStorageInfo> storages) {
    return new BlockWithLocations(
        block,
        storages.stream().map(storage -> storage.node().row().getUuid()).toArray(String[]::new),
        DatanodeStorageInfo.toStorageIds(storages),
        DatanodeStorageInfo.toStorageTypes(storages));
  }
}
