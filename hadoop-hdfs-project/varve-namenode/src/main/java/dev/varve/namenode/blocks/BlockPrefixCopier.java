package dev.varve.namenode.blocks;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Comparators;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;

/**
 * Copies the first bytes of a block to a new block. DataNodes can do that on their own disks, with
 * the command that Apache uses for copy-on-truncate. But they start only at their next heartbeat,
 * cannot copy a whole block, and cannot copy a block that is being written. In those cases, and for
 * small copies, {@link RelayingBlockCopier} passes the bytes through this NameNode.
 */
final class BlockPrefixCopier {
  private static final Duration POLL_INTERVAL = Duration.ofMillis(20);

  /** Relaying up to this many bytes takes far less time than waiting for a heartbeat. */
  private static final long SMALL_COPY_BYTES = 4 << 20;

  private enum StartResult {
    STARTED,
    /** DataNodes are making another copy of the block. */
    RETRY_LATER,
    IMPOSSIBLE
  }

  private final BlockContext context;
  private final BlockRecoveryManager recoveryManager;
  private final RelayingBlockCopier relay;
  private final IdGenerator ids;
  private volatile PeriodicTasks.Task waitAction = BlockPrefixCopier::sleep;

  BlockPrefixCopier(
      BlockContext context,
      BlockRecoveryManager recoveryManager,
      RelayingBlockCopier relay,
      IdGenerator ids) {
    this.context = context;
    this.recoveryManager = recoveryManager;
    this.relay = relay;
    this.ids = ids;
  }

  /**
   * Runs the action in place of the sleep between two polls. Tests use it to drive simulated
   * DataNodes.
   */
  void setWaitAction(PeriodicTasks.Task action) {
    waitAction = action;
  }

  OptionalLong copy(BlockManager.BlockExtent extent, Duration timeout) throws IOException {
    Stopwatch elapsed = Stopwatch.createStarted();
    boolean small = extent.length() <= SMALL_COPY_BYTES;
    OptionalLong copy = small ? relay.copy(extent, timeout) : copyOnDataNodes(extent, timeout);
    Duration left = timeout.minus(elapsed.elapsed());
    if (copy.isPresent() || left.isNegative()) {
      return copy;
    }
    return small ? copyOnDataNodes(extent, left) : relay.copy(extent, left);
  }

  private OptionalLong copyOnDataNodes(BlockManager.BlockExtent extent, Duration timeout)
      throws IOException {
    long id = context.runner().write(tx -> ids.next());
    long maxPolls =
        Comparators.min(context.settings().commandTimeout(), timeout).dividedBy(POLL_INTERVAL);
    StartResult result = StartResult.RETRY_LATER;
    for (long poll = 0; poll < maxPolls; poll++) {
      if (result == StartResult.RETRY_LATER) {
        result = context.runner().write(tx -> start(tx, extent, id));
      }
      if (result == StartResult.IMPOSSIBLE) {
        break;
      }
      waitAction.run();
      if (result == StartResult.STARTED && !isBeingCopied(extent.blockId(), id)) {
        // The source block has left the copying phase, so the copy's row will not change any more.
        BlockInfo copy = context.runner().read(tx -> context.blocks().lock(tx, id));
        return copy.row().getPhase() == BlockPhase.AT_REST
            ? OptionalLong.of(id)
            : OptionalLong.empty();
      }
    }
    return OptionalLong.empty();
  }

  private boolean isBeingCopied(long source, long copy) throws IOException {
    BlockRow row =
        context.runner().read(tx -> context.blocks().read(tx, List.of(source))).get(source);
    return row != null && row.getRecovery().getCopy() == copy;
  }

  private StartResult start(Transaction tx, BlockManager.BlockExtent extent, long id)
      throws IOException {
    Map<Long, BlockInfo> locked = context.blocks().lock(tx, List.of(extent.blockId(), id));
    BlockInfo source = locked.get(extent.blockId());
    if (locked.containsKey(id)) {
      return StartResult.STARTED;
    }
    // If asked to copy a whole block, DataNodes would report a copy without making one.
    if (source == null
        || source.row().getWriter() != 0
        || extent.length() == 0
        || extent.length() >= source.row().getLength()) {
      return StartResult.IMPOSSIBLE;
    }
    if (source.row().getPhase() == BlockPhase.COPYING) {
      return StartResult.RETRY_LATER;
    }
    return source.row().getPhase() == BlockPhase.AT_REST
            && recoveryManager.startPrefixCopy(tx, source, extent.length(), BlockInfo.create(id))
        ? StartResult.STARTED
        : StartResult.IMPOSSIBLE;
  }

  private static void sleep() throws InterruptedIOException {
    try {
      Thread.sleep(POLL_INTERVAL.toMillis());
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while DataNodes copied a block");
    }
  }
}
