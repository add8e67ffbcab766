package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/**
 * Finds out how many bytes have been flushed to blocks. The store knows that for complete blocks;
 * for blocks under construction the DataNodes are asked.
 */
final class VisibleLengthResolver {
  /** The lengths that the store has already, and the blocks to ask about. */
  private record Plan(Map<Long, Long> known, List<LocatedBlock> open) {}

  private final BlockContext context;
  private final LocatedBlockFactory locatedBlocks;
  private final ReplicaTransfers transfers;

  VisibleLengthResolver(
      BlockContext context, LocatedBlockFactory locatedBlocks, ReplicaTransfers transfers) {
    this.context = context;
    this.locatedBlocks = locatedBlocks;
    this.transfers = transfers;
  }

  Map<Long, Long> resolve(Collection<Long> blockIds, Duration timeout) throws IOException {
    Plan plan = context.runner().read(tx -> plan(tx, blockIds));
    Map<Long, Long> lengths = new HashMap<>(plan.known);
    lengths.putAll(transfers.visibleLengths(plan.open, timeout));
    return lengths;
  }

  private Plan plan(Transaction tx, Collection<Long> blockIds) throws IOException {
    Plan plan = new Plan(new HashMap<>(), new ArrayList<>());
    for (Map.Entry<Long, BlockRow> block : context.blocks().read(tx, blockIds).entrySet()) {
      BlockRow row = block.getValue();
      if (BlockInfo.hasFinalLength(row)) {
        plan.known.put(block.getKey(), row.getLength());
      } else {
        plan.open.add(
            locatedBlocks.forReading(
                new BlockManager.BlockExtent(block.getKey(), 0, row.getLength()),
                row.getStamp(),
                pipelineOf(context.blocks().replicasOf(tx, row))));
      }
    }
    return plan;
  }

  /**
   * The expected locations, responsive DataNodes first. Any other replica may have dropped out of
   * the pipeline, and would give too short a length.
   */
  private static List<DatanodeStorageInfo> pipelineOf(BlockReplicas replicas) {
    return replicas.where(replica -> replica.entry().getVouched()).stream()
        .sorted(
            Comparator.comparing(replica -> !replica.isReachable() || replicas.isStale(replica)))
        .map(BlockReplicas.Replica::storage)
        .toList();
  }
}
