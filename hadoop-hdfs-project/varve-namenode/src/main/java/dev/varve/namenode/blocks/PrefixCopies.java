package dev.varve.namenode.blocks;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Comparators;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.IdSequence;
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
 * small copies, {@link RelayedCopies} passes the bytes through this NameNode.
 */
final class PrefixCopies {
  private static final Duration POLL = Duration.ofMillis(20);

  /** Relaying up to this many bytes takes far less time than waiting for a heartbeat. */
  private static final long SMALL = 4 << 20;

  private enum Order {
    GIVEN,
    /** DataNodes are making another copy of the block. */
    LATER,
    IMPOSSIBLE
  }

  private final Records records;
  private final Recoveries recoveries;
  private final RelayedCopies relay;
  private final IdSequence ids;
  private volatile Chores.Chore pause = PrefixCopies::sleep;

  PrefixCopies(Records records, Recoveries recoveries, RelayedCopies relay, IdSequence ids) {
    this.records = records;
    this.recoveries = recoveries;
    this.relay = relay;
    this.ids = ids;
  }

  /**
   * Runs the action in place of the sleep between two polls. Tests use it to drive simulated
   * DataNodes.
   */
  void whileWaiting(Chores.Chore action) {
    pause = action;
  }

  OptionalLong copy(Blocks.Extent extent, Duration patience) throws IOException {
    Stopwatch elapsed = Stopwatch.createStarted();
    boolean small = extent.length() <= SMALL;
    OptionalLong copy = small ? relay.copy(extent, patience) : onDataNodes(extent, patience);
    Duration left = patience.minus(elapsed.elapsed());
    if (copy.isPresent() || left.isNegative()) {
      return copy;
    }
    return small ? onDataNodes(extent, left) : relay.copy(extent, left);
  }

  private OptionalLong onDataNodes(Blocks.Extent extent, Duration patience) throws IOException {
    long id = records.runner().write(tx -> ids.next());
    long looks = Comparators.min(records.settings().patience(), patience).dividedBy(POLL);
    Order order = Order.LATER;
    for (long look = 0; look < looks; look++) {
      if (order == Order.LATER) {
        order = records.runner().write(tx -> start(tx, extent, id));
      }
      if (order == Order.IMPOSSIBLE) {
        break;
      }
      pause.run();
      if (order == Order.GIVEN && !isBeingCopied(extent.blockId(), id)) {
        // The source block has left the copying phase, so the copy's row will not change any more.
        StoredBlock copy = records.runner().read(tx -> records.blocks().lock(tx, id));
        return copy.row().getPhase() == Phase.AT_REST ? OptionalLong.of(id) : OptionalLong.empty();
      }
    }
    return OptionalLong.empty();
  }

  private boolean isBeingCopied(long source, long copy) throws IOException {
    BlockRow row =
        records.runner().read(tx -> records.blocks().read(tx, List.of(source))).get(source);
    return row != null && row.getRecovery().getCopy() == copy;
  }

  private Order start(Transaction tx, Blocks.Extent extent, long id) throws IOException {
    Map<Long, StoredBlock> locked = records.blocks().lock(tx, List.of(extent.blockId(), id));
    StoredBlock source = locked.get(extent.blockId());
    if (locked.containsKey(id)) {
      return Order.GIVEN;
    }
    // If asked to copy a whole block, DataNodes would report a copy without making one.
    if (source == null
        || source.row().getWriter() != 0
        || extent.length() == 0
        || extent.length() >= source.row().getLength()) {
      return Order.IMPOSSIBLE;
    }
    if (source.row().getPhase() == Phase.COPYING) {
      return Order.LATER;
    }
    return source.row().getPhase() == Phase.AT_REST
            && recoveries.startCopy(tx, source, extent.length(), StoredBlock.fresh(id))
        ? Order.GIVEN
        : Order.IMPOSSIBLE;
  }

  private static void sleep() throws InterruptedIOException {
    try {
      Thread.sleep(POLL.toMillis());
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while DataNodes copied a block");
    }
  }
}
