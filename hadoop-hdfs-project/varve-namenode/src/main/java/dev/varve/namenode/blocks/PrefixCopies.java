package dev.varve.namenode.blocks;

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

/** Has DataNodes copy the start of a block to a new one, and waits for them. */
final class PrefixCopies {
  private static final Duration POLL = Duration.ofMillis(20);

  /** Well inside the time for which a client waits for an answer. */
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(45);

  private final Records records;
  private final Recoveries recoveries;
  private final IdSequence ids;
  private volatile Chores.Chore pause = PrefixCopies::sleep;

  PrefixCopies(Records records, Recoveries recoveries, IdSequence ids) {
    this.records = records;
    this.recoveries = recoveries;
    this.ids = ids;
  }

  /** Replaces the pause between two looks, for DataNodes that have no threads of their own. */
  void whileWaiting(Chores.Chore action) {
    pause = action;
  }

  OptionalLong copy(Blocks.Extent extent) throws IOException {
    long id = records.runner().write(tx -> ids.next());
    if (!records.runner().write(tx -> start(tx, extent, id))) {
      return OptionalLong.empty();
    }
    long looks = Comparators.min(records.settings().patience(), LONGEST_WAIT).dividedBy(POLL);
    for (long look = 0; look < looks; look++) {
      pause.run();
      // The source is read first: once it has stopped copying, the copy is as it will stay.
      BlockRow source =
          records
              .runner()
              .read(tx -> records.blocks().read(tx, List.of(extent.blockId())))
              .get(extent.blockId());
      if (source == null || source.getRecovery().getCopy() != id) {
        StoredBlock copy = records.runner().read(tx -> records.blocks().lock(tx, id));
        return copy.row().getPhase() == Phase.AT_REST ? OptionalLong.of(id) : OptionalLong.empty();
      }
    }
    return OptionalLong.empty();
  }

  private boolean start(Transaction tx, Blocks.Extent extent, long id) throws IOException {
    Map<Long, StoredBlock> locked = records.blocks().lock(tx, List.of(extent.blockId(), id));
    StoredBlock source = locked.get(extent.blockId());
    if (locked.containsKey(id)) {
      return true;
    }
    // Asked for all of a block, DataNodes would report a copy without making it.
    return source != null
        && source.row().getPhase() == Phase.AT_REST
        && source.row().getWriter() == 0
        && extent.length() > 0
        && extent.length() < source.row().getLength()
        && recoveries.startCopy(tx, source, extent.length(), StoredBlock.fresh(id));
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
