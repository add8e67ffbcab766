package dev.varve.namenode.blocks;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.Comparators;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Rereads the corrupt replicas of missing blocks, and clears the mark of those that match their
 * checksums. A DataNode reports a transient disk fault just as it reports real corruption, and
 * never withdraws the report.
 */
final class CorruptReplicaRechecker {
  private static final Logger LOG = LoggerFactory.getLogger(CorruptReplicaRechecker.class);
  private static final int PAGE_SIZE = 1_000;
  private static final int MAX_TRACKED_BLOCKS = 10_000;
  private static final Duration READ_TIMEOUT = Duration.ofSeconds(45);
  private static final Duration MAX_RETRY_DELAY = Duration.ofMinutes(10);

  /** When a block is next reread, and the delay that leads up to that time. */
  private record Retry(long at, Duration delay) {}

  private final BlockContext context;
  private final LocatedBlockFactory locatedBlocks;
  private final ReplicaTransfers transfers;
  private final Cache<Long, Retry> retries =
      CacheBuilder.newBuilder().maximumSize(MAX_TRACKED_BLOCKS).build();
  private long cursor = Long.MIN_VALUE;

  CorruptReplicaRechecker(
      BlockContext context, LocatedBlockFactory locatedBlocks, ReplicaTransfers transfers) {
    this.context = context;
    this.locatedBlocks = locatedBlocks;
    this.transfers = transfers;
  }

  /** Rechecks the next page of missing blocks. The leader runs this periodically. */
  void recheckNextPage() throws IOException {
    List<Long> page =
        context.runner().read(tx -> BlockIndexes.missingBlocks(tx, cursor, PAGE_SIZE));
    cursor = page.size() < PAGE_SIZE ? Long.MIN_VALUE : page.get(PAGE_SIZE - 1);
    for (var block : context.runner().read(tx -> context.blocks().read(tx, page)).entrySet()) {
      Retry retry = retries.getIfPresent(block.getKey());
      if (block.getValue().getAilmentsList().contains(BlockCounterType.WITH_CORRUPT_REPLICA)
          && (retry == null || retry.at() <= context.clock().millis())) {
        Duration delay =
            retry == null
                ? context.settings().commandTimeout()
                : Comparators.min(retry.delay().multipliedBy(2), MAX_RETRY_DELAY);
        retries.put(block.getKey(), new Retry(context.clock().millis() + delay.toMillis(), delay));
        recheck(block.getKey());
      }
    }
  }

  /** Clears the corrupt mark of each replica of the block that now matches its checksums. */
  void recheck(long id) throws IOException {
    for (LocatedBlock replica : context.runner().read(tx -> locateCorruptReplicas(tx, id))) {
      if (matchesChecksums(replica)) {
        context.runner().update(tx -> clearCorruptMark(tx, replica));
        retries.invalidate(id);
        LOG.info("{} on {} reads right again", replica.getBlock(), replica.getLocations()[0]);
      }
    }
  }

  private List<LocatedBlock> locateCorruptReplicas(Transaction tx, long id) throws IOException {
    BlockRow row = context.blocks().read(tx, id);
    if (row == null || row.getPhase() != BlockPhase.AT_REST || row.getLength() == 0) {
      return List.of();
    }
    BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, row.getLength());
    List<LocatedBlock> corrupt = new ArrayList<>();
    for (BlockReplicas.Replica replica :
        context.blocks().replicasOf(tx, row).where(BlockReplicas.Replica::isReachable)) {
      if (replica.entry().getCorrupt()) {
        corrupt.add(locatedBlocks.forReading(whole, row.getStamp(), List.of(replica.storage())));
      }
    }
    return corrupt;
  }

  private boolean matchesChecksums(LocatedBlock replica) {
    try {
      transfers.verify(replica, READ_TIMEOUT);
      return true;
    } catch (IOException e) {
      LOG.debug("{} is still corrupt", replica.getBlock(), e);
      return false;
    }
  }

  private void clearCorruptMark(Transaction tx, LocatedBlock replica) throws IOException {
    ExtendedBlock read = replica.getBlock();
    for (BlockInfo block : context.blocks().lock(tx, List.of(read.getBlockId())).values()) {
      if (block.row().getStamp() == read.getGenerationStamp()
          && block.row().getLength() == read.getNumBytes()) {
        block.editReplica(
            DatanodeDescriptor.idOf(replica.getLocations()[0]), ReplicaEntry.Builder::clearCorrupt);
        context.blocks().save(tx, block);
      }
    }
  }
}
