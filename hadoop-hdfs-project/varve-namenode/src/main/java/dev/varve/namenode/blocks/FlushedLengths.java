package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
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
final class FlushedLengths {
  /** The lengths that the store has already, and the blocks to ask about. */
  private record Plan(Map<Long, Long> known, List<LocatedBlock> open) {}

  private final Records records;
  private final Locations locations;
  private final ReplicaTransfers transfers;

  FlushedLengths(Records records, Locations locations, ReplicaTransfers transfers) {
    this.records = records;
    this.locations = locations;
    this.transfers = transfers;
  }

  Map<Long, Long> of(Collection<Long> blockIds, Duration patience) throws IOException {
    Plan plan = records.runner().read(tx -> plan(tx, blockIds));
    Map<Long, Long> lengths = new HashMap<>(plan.known);
    lengths.putAll(transfers.visibleLengths(plan.open, patience));
    return lengths;
  }

  private Plan plan(Transaction tx, Collection<Long> blockIds) throws IOException {
    Plan plan = new Plan(new HashMap<>(), new ArrayList<>());
    for (Map.Entry<Long, BlockRow> block : records.blocks().read(tx, blockIds).entrySet()) {
      BlockRow row = block.getValue();
      if (StoredBlock.hasFinalLength(row)) {
        plan.known.put(block.getKey(), row.getLength());
      } else {
        plan.open.add(
            locations.forReading(
                new Blocks.Extent(block.getKey(), 0, row.getLength()),
                row.getStamp(),
                pipelineOf(records.blocks().census(tx, row))));
      }
    }
    return plan;
  }

  /**
   * The expected locations, responsive DataNodes first. Any other replica may have dropped out of
   * the pipeline, and would give too short a length.
   */
  private static List<Site> pipelineOf(Census census) {
    return census.where(copy -> copy.entry().getVouched()).stream()
        .sorted(Comparator.comparing(copy -> !copy.isReachable() || census.isStale(copy)))
        .map(Census.Copy::site)
        .toList();
  }
}
