package dev.varve.namenode.blocks.admin;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockCounters;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.Locale;
import java.util.function.ToLongFunction;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps safe mode on after a cold start, that is, a start with no other NameNode running, until
 * enough blocks can be reached. The store knows which DataNodes were live, so safe mode can end
 * without the extension once they have all reported.
 */
public final class StartupSafeMode {
  private static final Logger LOG = LoggerFactory.getLogger(StartupSafeMode.class);
  private static final String WAITING_MESSAGE =
      "The cluster is starting, and waits for its DataNodes.";

  private final TransactionRunner runner;
  private final BlockControlTable controlTable;
  private final DatanodeTable nodes;
  private final BlockCounters counters;
  private final BlockSettings.Startup settings;
  private final SafeReplicationCheck safeReplicationCheck;
  private final Clock clock;
  private long readySince;

  public StartupSafeMode(BlockContext context, BlockControlTable controlTable) {
    this.runner = context.runner();
    this.controlTable = controlTable;
    this.nodes = context.nodes();
    this.counters = context.counters();
    this.settings = context.settings().startup();
    this.safeReplicationCheck = new SafeReplicationCheck(context, controlTable);
    this.clock = context.clock();
  }

  /** Begins a cold start, unless another NameNode is running. Returns whether it did. */
  public boolean beginIfAlone(Membership membership) throws IOException {
    nodes.refresh();
    List<DatanodeDescriptor> live = nodes.matching(DatanodeDescriptor::isLive);
    // A restored backup contains the NameNode leases of processes that are long gone, so recent
    // heartbeats are needed as well to show that another NameNode is running.
    if (membership.liveIds().size() > 1 && !live.stream().allMatch(nodes::isStale)) {
      return false;
    }
    long blocks = runner.read(counters::totals).applyAsLong(BlockCounterType.BLOCKS);
    if ((blocks > 0 && settings.threshold() > 0) || settings.minDataNodes() > 0) {
      controlTable.edit(
          (tx, row) ->
              row.setStartingSince(Math.max(1, clock.millis()))
                  .setStartingProgress(WAITING_MESSAGE));
    }
    for (DatanodeDescriptor node : live) {
      nodes.edit(
          node.id(),
          row -> {
            if (row.getVersion() == node.row().getVersion()) {
              row.setLiveness(Liveness.AWAITED);
            }
          });
    }
    return true;
  }

  /**
   * Updates the progress message, and leaves safe mode once the conditions are met. The leader runs
   * this periodically.
   */
  public void checkProgress() throws IOException {
    BlockControlRow control = controlTable.cachedRow();
    long since = control.getStartingSince();
    if (since == 0) {
      return;
    }
    nodes.refresh();
    String reason = reasonToStayOn();
    if (!reason.isEmpty()) {
      readySince = 0;
    } else if (readySince == 0) {
      readySince = clock.millis();
    }
    boolean someNodesAbsent =
        nodes.all().stream()
            .anyMatch(node -> !node.isLive() && node.row().getLivenessSince() >= since);
    if (reason.isEmpty()
        && someNodesAbsent
        && clock.millis() - readySince < settings.extension().toMillis()) {
      reason = "Enough blocks can be reached; the missing DataNodes get a little longer.";
    }
    String progress = reason;
    if (!progress.equals(control.getStartingProgress())) {
      controlTable.edit(
          (tx, row) -> {
            if (row.getStartingSince() == since) {
              row.setStartingProgress(progress).setStartingSince(progress.isEmpty() ? 0 : since);
            }
          });
      LOG.info("{}", progress.isEmpty() ? "The cold start is over" : progress);
    }
  }

  /** Why safe mode must stay on, as a message for operators; empty if it need not. */
  private String reasonToStayOn() throws IOException {
    List<DatanodeDescriptor> live = nodes.matching(DatanodeDescriptor::isLive);
    if (nodes.all().stream().anyMatch(node -> node.row().getLiveness() == Liveness.AWAITED)
        || !live.stream().allMatch(DatanodeDescriptor::hasSentFullReport)) {
      return WAITING_MESSAGE;
    }
    if (live.size() < settings.minDataNodes()) {
      return "%d DataNodes are live, and %d are needed."
          .formatted(live.size(), settings.minDataNodes());
    }
    if (nodes.all().stream()
            .anyMatch(
                node ->
                    node.row().hasWalk()
                        && !node.isLive()
                        && node.row().getWalk().getNotBefore() == 0)
        || !runner.read(tx -> BlockIndexes.queuedBlocks(tx, BlockQueue.CHECK, 1, 1)).isEmpty()) {
      return "The cluster is starting, and counts the blocks that can be reached.";
    }
    ToLongFunction<BlockCounterType> totals = runner.read(counters::totals);
    long blocks = totals.applyAsLong(BlockCounterType.BLOCKS);
    long reachable = blocks - totals.applyAsLong(BlockCounterType.MISSING);
    long needed = (long) (blocks * settings.threshold());
    if (settings.threshold() > 1 || reachable < needed) {
      return String.format(
          Locale.ROOT,
          "%d of %d blocks can be reached, which is below the threshold of %.4f.",
          reachable,
          blocks,
          settings.threshold());
    }
    if (!safeReplicationCheck.isReached(totals, blocks - needed)) {
      return "Fewer than %d of %d blocks have the %d replicas within reach that a start asks for."
          .formatted(needed, blocks, settings.safeReplication());
    }
    return "";
  }
}
