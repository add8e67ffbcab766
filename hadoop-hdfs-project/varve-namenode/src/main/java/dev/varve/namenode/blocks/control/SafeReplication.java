package dev.varve.namenode.blocks.control;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.records.Tally;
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
final class SafeReplication {
  private static final int BATCH = 500;
  private static final Duration RECOUNT_PAUSE = Duration.ofMinutes(10);

  private final Records records;
  private final Controls controls;
  private final int replicas;

  /**
   * The report times when a count last failed. Nothing is reconstructed in safe mode, so a recount
   * is seldom useful until a new full block report arrives.
   */
  private Map<Long, Long> reportsAtLastShortfall = Map.of();

  private long recountAt;

  SafeReplication(Records records, Controls controls) {
    this.records = records;
    this.controls = controls;
    this.replicas = records.settings().startup().safeReplication();
  }

  /**
   * Whether at most {@code tolerated} blocks have too few replicas. The caller has checked that no
   * more than that many are missing.
   */
  boolean isReached(ToLongFunction<Tally> totals, long tolerated) throws IOException {
    if (replicas == 1 || tolerated >= totals.applyAsLong(Tally.BLOCKS)) {
      return true;
    }
    // No file can be given a replication below the minimum for writes.
    if (replicas <= records.settings().writes().minReplication()
        && totals.applyAsLong(Tally.MISSING) + totals.applyAsLong(Tally.LOW_REDUNDANCY)
            <= tolerated) {
      return true;
    }
    Map<Long, Long> reports = reports();
    if (reports.equals(reportsAtLastShortfall) && records.clock().millis() < recountAt) {
      return false;
    }
    if (new Count(tolerated).staysTolerable()) {
      return reports().keySet().containsAll(reports.keySet());
    }
    reportsAtLastShortfall = reports;
    recountAt = records.clock().millis() + RECOUNT_PAUSE.toMillis();
    return false;
  }

  /** When each live DataNode last sent a full report. */
  private Map<Long, Long> reports() {
    return records.nodes().matching(KnownNode::isLive).stream()
        .collect(Collectors.toMap(KnownNode::id, node -> node.row().getReportedAt()));
  }

  /**
   * One pass over the blocks, without locks. It stops once too many blocks have too few replicas.
   */
  private final class Count {
    private final List<BlockRow> batch = new ArrayList<>();
    private long tolerated;

    Count(long tolerated) {
      this.tolerated = tolerated;
    }

    boolean staysTolerable() throws IOException {
      BlockTable.sweep(
          records.runner(),
          (id, row) -> {
            batch.add(row);
            return batch.size() < BATCH || countBatch();
          });
      return countBatch();
    }

    private boolean countBatch() throws IOException {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      tolerated -= records.runner().read(this::shortInBatch);
      batch.clear();
      return tolerated >= 0 && controls.recent().getStartingSince() != 0;
    }

    private int shortInBatch(Transaction tx) throws IOException {
      int found = 0;
      for (BlockRow row : batch) {
        Census census = records.blocks().census(tx, row);
        if (row.getPhase() == Phase.AT_REST
            && !StoredBlock.isUnused(row)
            && census.needed() > 0
            && census.sources().size() < replicas) {
          found++;
        }
      }
      return found;
    }
  }
}
