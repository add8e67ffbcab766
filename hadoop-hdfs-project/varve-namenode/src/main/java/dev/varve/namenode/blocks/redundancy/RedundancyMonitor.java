package dev.varve.namenode.blocks.redundancy;

import dev.varve.dal.TooLargeException;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Works through the block queues on the leader, and hands each block to {@link RedundancyPlanner}.
 * A block is queued only when something has happened to it, so the cost depends on the damage and
 * not on the size of the file system.
 */
public final class RedundancyMonitor {
  private static final Logger LOG = LoggerFactory.getLogger(RedundancyMonitor.class);
  private static final int BATCH_SIZE = 200;
  private static final int MAX_BATCHES_PER_ROUND = 100;
  private static final Duration MAX_POSTPONEMENT = Duration.ofMinutes(10);
  private static final List<BlockQueue> RECONSTRUCTION_QUEUES =
      List.of(BlockQueue.LAST_COPY, BlockQueue.FEW_COPIES, BlockQueue.SHORT);

  /** The properties of a DataNode whose change is a reason to check the postponed blocks again. */
  private record NodeState(
      long id,
      Liveness liveness,
      DatanodeAdminState adminState,
      boolean reported,
      boolean stale,
      long workingStorages) {}

  /**
   * The result of a batch: how many blocks left the queue, and how many more reconstructions may be
   * scheduled.
   */
  private record BatchResult(int done, int budget) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final BlockContext context;
  private final RedundancyPlanner planner;
  private final DatanodeAdminMonitor adminMonitor;
  private final BlockSettings.Redundancy settings;
  private final Clock clock;
  private Set<NodeState> lastNodeStates = Set.of();
  private boolean wasInSafeMode = true;
  private long lastChange;

  public RedundancyMonitor(
      BlockContext context, Membership membership, SafeMode safeMode, RedundancyPlanner planner) {
    this.runner = context.runner();
    this.membership = membership;
    this.safeMode = safeMode;
    this.context = context;
    this.planner = planner;
    this.adminMonitor = new DatanodeAdminMonitor(context, membership, planner);
    this.settings = context.settings().redundancy();
    this.clock = context.clock();
  }

  public synchronized void runRound() throws IOException {
    Collection<DatanodeDescriptor> nodes = context.nodes().refresh();
    boolean inSafeMode = safeMode.isOn();
    long now = clock.millis();
    detectClusterChanges(nodes, inSafeMode, now);
    RedundancyPlanner.Round round =
        new RedundancyPlanner.Round(now, Math.max(now, lastChange), inSafeMode);
    adminMonitor.runRound(round);
    processQueue(BlockQueue.CHECK, now + 1, round, 0);
    processQueue(
        BlockQueue.PARKED, Math.max(lastChange, now - MAX_POSTPONEMENT.toMillis()), round, 0);
    int budget =
        settings.workMultiplier() * context.nodes().matching(DatanodeDescriptor::isLive).size();
    for (BlockQueue queue : RECONSTRUCTION_QUEUES) {
      budget = budget > 0 && !inSafeMode ? processQueue(queue, Long.MAX_VALUE, round, budget) : 0;
    }
  }

  private void detectClusterChanges(
      Collection<DatanodeDescriptor> nodes, boolean inSafeMode, long now) {
    Set<NodeState> nodeStates = new HashSet<>();
    for (DatanodeDescriptor node : nodes) {
      nodeStates.add(
          new NodeState(
              node.id(),
              node.row().getLiveness(),
              node.row().getDuty(),
              node.hasSentFullReport(),
              context.nodes().isStale(node),
              node.sumOverStorages(storageEntry -> 1)));
    }
    if (!nodeStates.equals(lastNodeStates) || inSafeMode != wasInSafeMode) {
      lastChange = Math.max(now, lastChange) + 1;
    }
    lastNodeStates = nodeStates;
    wasInSafeMode = inSafeMode;
  }

  /**
   * Processes a queue in batches for as long as that makes progress, and returns how many more
   * reconstructions may be scheduled.
   */
  private int processQueue(BlockQueue queue, long before, RedundancyPlanner.Round round, int budget)
      throws IOException {
    int left = budget;
    for (int i = 0; i < MAX_BATCHES_PER_ROUND; i++) {
      List<Long> ids = runner.read(tx -> BlockIndexes.queuedBlocks(tx, queue, before, BATCH_SIZE));
      BatchResult result = processBatch(ids, queue, round, left);
      left = result.budget();
      if (ids.size() < BATCH_SIZE || (budget > 0 && (left <= 0 || result.done() == 0))) {
        break;
      }
    }
    return left;
  }

  private BatchResult processBatch(
      List<Long> ids, BlockQueue queue, RedundancyPlanner.Round round, int budget)
      throws IOException {
    if (ids.isEmpty()) {
      return new BatchResult(0, budget);
    }
    try {
      return runner.write(
          tx -> {
            membership.fence(tx);
            ReconstructionThrottle throttle = new ReconstructionThrottle(tx, settings, budget);
            int done = 0;
            for (BlockInfo block : context.blocks().lock(tx, ids).values()) {
              planner.process(tx, block, round, throttle);
              done += block.row().getLane() == queue ? 0 : 1;
            }
            return new BatchResult(done, throttle.remaining());
          });
    } catch (TooLargeException e) {
      if (ids.size() == 1) {
        throw e;
      }
      LOG.debug("Splitting a batch of {} widely replicated blocks", ids.size());
      BatchResult first = processBatch(ids.subList(0, ids.size() / 2), queue, round, budget);
      BatchResult second =
          processBatch(ids.subList(ids.size() / 2, ids.size()), queue, round, first.budget());
      return new BatchResult(first.done() + second.done(), second.budget());
    }
  }
}
