package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Lists;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeBlockWalk;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.ReplicaPosition;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.ImportRanges;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Walks the blocks of each DataNode whose state has changed. It reads them without locks, and hands
 * those that need attention to {@link RedundancyPlanner}.
 *
 * <p>A DataNode that is decommissioning or entering maintenance is walked repeatedly, and reaches
 * its final admin state after a whole pass in which no block depends on it. Until then each pass
 * covers only the stretch where blocks are being copied.
 *
 * <p>Unlike Apache's monitor of decommissioning, it also walks DataNodes that have died, come back,
 * lost a storage or changed rack.
 */
final class DatanodeAdminMonitor {
  private static final Logger LOG = LoggerFactory.getLogger(DatanodeAdminMonitor.class);
  private static final int PAGE_SIZE = StoreLimits.MAX_SCAN_ROWS;
  private static final int MAX_PAGES_PER_RUN = 500;

  /** The blocks of a batch that need attention, and those that keep the DataNode in service. */
  private record Findings(Map<Long, BlockReplicas> toProcess, List<Long> dependents) {}

  private final BlockContext context;
  private final WorkShare share;
  private final ReconstructionMonitor reconstructionMonitor;
  private final DecommissionThrottle throttle;
  private final LostInvalidationCleaner cleaner;
  private final BatchExecutor executor = new BatchExecutor("DataNode walk");

  DatanodeAdminMonitor(
      BlockContext context, WorkShare share, ReconstructionMonitor reconstructionMonitor) {
    this.context = context;
    this.share = share;
    this.reconstructionMonitor = reconstructionMonitor;
    this.throttle = new DecommissionThrottle(context, share);
    this.cleaner = new LostInvalidationCleaner(context);
  }

  /** Takes the DataNodes in turn, a page at a time. Those that are only leaving service go last. */
  synchronized void run() throws IOException {
    long last = Long.MIN_VALUE;
    for (int i = 0; i < MAX_PAGES_PER_RUN && share.mayHaveWork(); i++) {
      share.refreshDatanodes();
      long previous = last;
      DatanodeDescriptor node =
          dueNodes().stream()
              .min(
                  Comparator.comparing(DecommissionThrottle::appliesTo)
                      .thenComparing(each -> each.id() <= previous)
                      .thenComparingLong(DatanodeDescriptor::id))
              .orElse(null);
      if (node == null) {
        return;
      }
      walkPage(node);
      last = node.id();
    }
  }

  private List<DatanodeDescriptor> dueNodes() {
    long now = context.clock().millis();
    Set<Long> admitted = throttle.admittedNodes();
    return context
        .nodes()
        .matching(
            node ->
                node.row().hasWalk()
                    && node.row().getWalk().getNotBefore() <= now
                    && share.includes(node)
                    && (!DecommissionThrottle.appliesTo(node) || admitted.contains(node.id())));
  }

  /**
   * Processes the next page of a DataNode's blocks. The position is saved in a separate
   * transaction, so that heartbeats never wait for a batch to release the DataNode's row. Repeating
   * a page is harmless.
   */
  private void walkPage(DatanodeDescriptor node) throws IOException {
    DatanodeBlockWalk walk = node.row().getWalk();
    ReplicaPosition from =
        walk.getStarted()
            ? new ReplicaPosition(walk.getVolume(), walk.getBlock())
            : ReplicaPosition.startOf(0);
    int limit = DecommissionThrottle.appliesTo(node) ? throttle.limit(PAGE_SIZE) : PAGE_SIZE;
    List<ReplicaPosition> page =
        context.runner().read(tx -> BlockIndexes.replicasOn(tx, node.id(), from, limit));
    int dependents =
        executor
            .run(Lists.transform(page, ReplicaPosition::block), batch -> visit(node, batch))
            .size();
    if (DecommissionThrottle.appliesTo(node)) {
      throttle.recordVisited(page.size());
    }
    DatanodeBlockWalk.Builder next = walk.toBuilder().setHolding(walk.getHolding() + dependents);
    if (walk.getHolding() == 0) {
      next.setResumeVolume(from.storageIndex()).setResumeBlock(from.block());
    }
    if (next.getHolding() == 0 && walk.getPartial()) {
      next.setHeld(Math.max(0, walk.getHeld() - page.size()));
    }
    if (page.size() < limit && !walk.getCounting()) {
      cleaner.removeLostInvalidations(node.id());
    }
    // Until an import ends, the list lacks replicas. The walk begins again then.
    boolean isListComplete =
        page.size() < limit
            && !(node.isLeavingService() && context.runner().read(ImportRanges::isPending));
    context
        .nodes()
        .edit(
            node.id(),
            row -> {
              if (!row.getWalk().equals(walk)) {
                return;
              }
              if (page.size() < limit) {
                finishPass(node, row, next, isListComplete);
              } else if (walk.getPartial() && next.getHolding() >= PAGE_SIZE) {
                // Blocks are copied in about the order of the walk, so those further on are waiting
                // too.
                row.setWalk(nextPass(next).setHeld(Math.max(next.getHeld(), next.getHolding())));
              } else {
                ReplicaPosition last = page.get(page.size() - 1);
                row.setWalk(
                    next.setStarted(true).setVolume(last.storageIndex()).setBlock(last.block()));
              }
            });
  }

  /** Returns the blocks that keep the DataNode from leaving service. */
  private List<Long> visit(DatanodeDescriptor node, List<Long> batch) throws IOException {
    Findings findings = context.runner().read(tx -> inspect(tx, node, batch));
    if (!findings.toProcess().isEmpty()) {
      reconstructionMonitor.processFound(findings.toProcess());
    }
    return findings.dependents();
  }

  private Findings inspect(Transaction tx, DatanodeDescriptor node, List<Long> batch)
      throws IOException {
    Findings findings = new Findings(new LinkedHashMap<>(), new ArrayList<>());
    for (var block : context.blocks().read(tx, batch).entrySet()) {
      BlockRow row = block.getValue();
      BlockReplicas replicas = context.blocks().replicasOf(tx, row);
      if (node.isLeavingService() && replicas.dependsOn(node)) {
        findings.dependents().add(block.getKey());
      }
      // The first pass locks queued blocks too: a NameNode that has not seen the DataNode's change
      // may be about to take one out of its queue.
      boolean wasQueued =
          node.row().getWalk().getCounting() && row.getLane() != BlockQueue.UNQUEUED;
      // An open block must be queued now, since such a NameNode may close it and find it healthy.
      boolean isOpen = row.getPhase() == BlockPhase.WRITING;
      if (!wasQueued && (isOpen || context.blocks().needsAttention(tx, row))) {
        findings.toProcess().put(block.getKey(), replicas);
      }
    }
    return findings;
  }

  private void finishPass(
      DatanodeDescriptor node,
      DatanodeRow.Builder row,
      DatanodeBlockWalk.Builder pass,
      boolean isListComplete) {
    if (!node.isLeavingService()) {
      row.clearWalk();
    } else if (pass.getHolding() == 0 && pass.getPartial()) {
      row.setWalk(
          DatanodeBlockWalk.newBuilder()
              .setAskedIn(pass.getAskedIn())
              .setCounting(true)
              .setNotBefore(pass.getNotBefore()));
    } else if (pass.getHolding() == 0
        && isListComplete
        && (node.hasSentFullReport() || row.getLiveness() == Liveness.DEAD)) {
      row.clearWalk()
          .setDuty(
              node.isInMaintenance()
                  ? DatanodeAdminState.IN_MAINTENANCE
                  : DatanodeAdminState.DECOMMISSIONED);
      LOG.info("No block depends on DataNode {} any more: it is {}", node, row.getDuty());
    } else {
      row.setWalk(nextPass(pass).setHeld(pass.getHolding()));
    }
  }

  /** The pass after an interval. It begins where this one first found a dependent block. */
  private DatanodeBlockWalk.Builder nextPass(DatanodeBlockWalk.Builder pass) {
    DatanodeBlockWalk.Builder next =
        DatanodeBlockWalk.newBuilder()
            .setAskedIn(pass.getAskedIn())
            .setCounting(true)
            .setNotBefore(
                context.clock().millis() + context.settings().decommission().interval().toMillis());
    // A leader of the first release would take a partial pass for a whole one.
    if (pass.getHolding() > 0 && pass.getStarted() && context.upgrade().isKnownFinalized()) {
      next.setPartial(true)
          .setStarted(true)
          .setVolume(pass.getResumeVolume())
          .setBlock(pass.getResumeBlock());
    }
    return next;
  }
}
