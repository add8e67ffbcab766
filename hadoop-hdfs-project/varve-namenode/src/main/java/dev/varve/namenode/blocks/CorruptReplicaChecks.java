package dev.varve.namenode.blocks;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.Comparators;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.records.Tally;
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
 * checksums. A DataNode reports a passing disk fault just as it reports real corruption, and never
 * withdraws the report.
 */
final class CorruptReplicaChecks {
  private static final Logger LOG = LoggerFactory.getLogger(CorruptReplicaChecks.class);
  private static final int PAGE = 1_000;
  private static final int MOST_REMEMBERED = 10_000;
  private static final Duration LONGEST_READ = Duration.ofSeconds(45);
  private static final Duration LONGEST_PAUSE = Duration.ofMinutes(10);

  /** When a block is next reread, and the delay that leads up to that time. */
  private record Retry(long at, Duration pause) {}

  private final Records records;
  private final Locations locations;
  private final ReplicaTransfers transfers;
  private final Cache<Long, Retry> retries =
      CacheBuilder.newBuilder().maximumSize(MOST_REMEMBERED).build();
  private long cursor = Long.MIN_VALUE;

  CorruptReplicaChecks(Records records, Locations locations, ReplicaTransfers transfers) {
    this.records = records;
    this.locations = locations;
    this.transfers = transfers;
  }

  /** Rechecks the next page of missing blocks. The leader runs this periodically. */
  void takeTurn() throws IOException {
    List<Long> page = records.runner().read(tx -> BlockIndexes.missing(tx, cursor, PAGE));
    cursor = page.size() < PAGE ? Long.MIN_VALUE : page.get(PAGE - 1);
    for (var block : records.runner().read(tx -> records.blocks().read(tx, page)).entrySet()) {
      Retry retry = retries.getIfPresent(block.getKey());
      if (block.getValue().getAilmentsList().contains(Tally.WITH_CORRUPT_REPLICA)
          && (retry == null || retry.at() <= records.clock().millis())) {
        Duration pause =
            retry == null
                ? records.settings().patience()
                : Comparators.min(retry.pause().multipliedBy(2), LONGEST_PAUSE);
        retries.put(block.getKey(), new Retry(records.clock().millis() + pause.toMillis(), pause));
        check(block.getKey());
      }
    }
  }

  /** Clears the corrupt mark of each replica of the block that now matches its checksums. */
  void check(long id) throws IOException {
    for (LocatedBlock replica : records.runner().read(tx -> marked(tx, id))) {
      if (readsRight(replica)) {
        records.runner().update(tx -> clearMark(tx, replica));
        retries.invalidate(id);
        LOG.info("{} on {} reads right again", replica.getBlock(), replica.getLocations()[0]);
      }
    }
  }

  private List<LocatedBlock> marked(Transaction tx, long id) throws IOException {
    BlockRow row = records.blocks().read(tx, id);
    if (row == null || row.getPhase() != Phase.AT_REST || row.getLength() == 0) {
      return List.of();
    }
    Blocks.Extent whole = new Blocks.Extent(id, 0, row.getLength());
    List<LocatedBlock> marked = new ArrayList<>();
    for (Census.Copy copy : records.blocks().census(tx, row).where(Census.Copy::isReachable)) {
      if (copy.entry().getCorrupt()) {
        marked.add(locations.forReading(whole, row.getStamp(), List.of(copy.site())));
      }
    }
    return marked;
  }

  private boolean readsRight(LocatedBlock replica) {
    try {
      transfers.verify(replica, LONGEST_READ);
      return true;
    } catch (IOException e) {
      LOG.debug("{} is still corrupt", replica.getBlock(), e);
      return false;
    }
  }

  private void clearMark(Transaction tx, LocatedBlock replica) throws IOException {
    ExtendedBlock read = replica.getBlock();
    for (StoredBlock block : records.blocks().lock(tx, List.of(read.getBlockId())).values()) {
      if (block.row().getStamp() == read.getGenerationStamp()
          && block.row().getLength() == read.getNumBytes()) {
        block.editReplica(
            KnownNode.idOf(replica.getLocations()[0]), ReplicaEntry.Builder::clearCorrupt);
        records.blocks().save(tx, block);
      }
    }
  }
}
