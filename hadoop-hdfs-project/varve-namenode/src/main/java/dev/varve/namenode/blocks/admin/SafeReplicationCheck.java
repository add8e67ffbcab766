package dev.varve.namenode.blocks.admin;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;

/**
 * Checks whether enough blocks have {@code dfs.namenode.safemode.replication.min} reachable
 * replicas for a cold start to end. The counters of missing and low-redundancy blocks are tried
 * first; if they do not decide, all blocks are read.
 */
final class SafeReplicationCheck {
  private static final int BATCH_SIZE = 500;
  private static final Duration RECOUNT_INTERVAL = Duration.ofMinutes(10);

  private final BlockContext context;
  private final BlockControlTable controlTable;
  private final int safeReplication;

  /**
   * The report times when a count last failed. Nothing is reconstructed in safe mode, so a recount
   * is seldom useful until a new full block report arrives.
   */
  private Map<Long, Long> reportsAtLastShortfall = Map.of();

  private long recountAt;

  SafeReplicationCheck(BlockContext context, BlockControlTable controlTable) {
    this.context = context;
    this.controlTable = controlTable;
    this.safeReplication = context.settings().startup().safeReplication();
  }

  /**
   * Whether at most {@code tolerated} blocks have too few replicas. The caller has checked that no
   * more than that many are missing.
   */
  boolean isReached(ToLongFunction<BlockCounterType> totals, long tolerated) throws IOException {
    if (safeReplication == 1 || tolerated >= totals.applyAsLong(BlockCounterType.BLOCKS)) {
      return true;
    }
    // No file can be given a replication below the minimum for writes.
    if (safeReplication <= context.settings().writes().minReplication()
        && totals.applyAsLong(BlockCounterType.MISSING)
                + totals.applyAsLong(BlockCounterType.LOW_REDUNDANCY)
            <= tolerated) {
      return true;
    }
    Map<Long, Long> reports = lastReportTimes();
    if (reports.equals(reportsAtLastShortfall) && context.clock().millis() < recountAt) {
      return false;
    }
    if (new UnsafeBlockCount(tolerated).isWithinTolerance()) {
      return lastReportTimes().keySet().containsAll(reports.keySet());
    }
    reportsAtLastShortfall = reports;
    recountAt = context.clock().millis() + RECOUNT_INTERVAL.toMillis();
    return false;
  }

  /** When each live DataNode last sent a full report. */
  private Map<Long, Long> lastReportTimes() {
    return context.nodes().matching(DatanodeDescriptor::isLive).stream()
        .collect(Collectors.toMap(DatanodeDescriptor::id, node -> node.row().getReportedAt()));
  }

  /**
   * One pass over the blocks, without locks. It stops once too many blocks have too few replicas.
   */
  private final class UnsafeBlockCount {
    private final List<BlockRow> batch = new ArrayList<>();
    private long tolerated;

    UnsafeBlockCount(long tolerated) {
      this.tolerated = tolerated;
    }

    boolean isWithinTolerance() throws IOException {
      BlockTable.forEachBlock(
          context.runner(),
          (id, row) -> {
            batch.add(row);
            return batch.size() < BATCH_SIZE || countBatch();
          });
      return countBatch();
    }

    private boolean countBatch() throws IOException {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      tolerated -= context.runner().read(this::countUnsafeBlocks);
      batch.clear();
      return tolerated >= 0 && controlTable.cachedRow().getStartingSince() != 0;
    }

    private int countUnsafeBlocks(Transaction tx) throws IOException {
      int found = 0;
      for (BlockRow row : batch) {
        BlockReplicas replicas = context.blocks().replicasOf(tx, row);
        if (row.getPhase() == BlockPhase.AT_REST
            && !BlockInfo.isUnused(row)
            && replicas.expectedLive() > 0
            && replicas.sources().size() < safeReplication) {
          found++;
        }
      }
      return found;
    }
  }
}
