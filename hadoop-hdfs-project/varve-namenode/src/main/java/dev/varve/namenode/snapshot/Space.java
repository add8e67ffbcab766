package dev.varve.namenode.snapshot;

import com.google.common.collect.Iterables;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.snapshot.rows.SpaceTally;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.NavigableSet;
import java.util.TreeMap;

/**
 * Counts the bytes that deleting some snapshots would free. A block counts, with its whole length,
 * if each reference to it is an undo record that {@link Reclaim} would then drop. Only the undo
 * records that those snapshots tag or have claimed are read.
 *
 * <p>A block with several references has to be remembered until all have been met. If there are too
 * many such blocks, the undo records are read again for each range of block ids.
 */
public final class Space {
  private static final int BATCH = 1_000;

  private final Blocks blocks;
  private final int changesPerTurn;
  private final int mostRemembered;

  public Space(Blocks blocks) {
    this(blocks, 50_000, 100_000);
  }

  Space(Blocks blocks, int changesPerTurn, int mostRemembered) {
    this.blocks = blocks;
    this.changesPerTurn = changesPerTurn;
    this.mostRemembered = mostRemembered;
  }

  /** Starts one transaction's share of the counting. */
  public Turn turn(Tree tree) {
    return new Turn(tree);
  }

  /** The limited number of rows that one transaction may read, which several counts may share. */
  public final class Turn {
    private final Tree tree;
    private int budget = changesPerTurn;

    private Turn(Tree tree) {
      this.tree = tree;
    }

    /**
     * Continues a count until it is complete or the limit on rows is reached.
     *
     * @param sofar what the last call returned, or the default instance to begin
     */
    public SpaceTally count(long root, NavigableSet<Long> snapshots, SpaceTally sofar)
        throws StoreException {
      tree.beginLongRead();
      Count count = new Count(tree, root, snapshots, sofar);
      while (budget > 0 && !count.tally.getComplete()) {
        budget -= 1 + count.advance(Math.min(BATCH, budget));
      }
      return count.tally.putAllShared(count.shared).build();
    }
  }

  private final class Count {
    private final Tree tree;
    private final UndoLog log;
    private final NavigableSet<Long> snapshots;
    private final SpaceTally.Builder tally;
    private final NavigableMap<Long, Integer> shared;

    Count(Tree tree, long root, NavigableSet<Long> snapshots, SpaceTally sofar) {
      this.tree = tree;
      this.log = new UndoLog(tree.tx(), root);
      this.snapshots = snapshots;
      this.tally = sofar.toBuilder();
      if (!snapshots.contains(sofar.getPosition().getSnapshot())) {
        tally.clear();
        moveTo(snapshots.first());
      }
      this.shared = new TreeMap<>(tally.getSharedMap());
      tally.clearShared();
    }

    /** Does the next batch of the count, and returns how many rows that read. */
    int advance(int limit) throws StoreException {
      ReclaimState.Builder position = tally.getPositionBuilder();
      if (!Reclaim.isAtEnd(position)) {
        List<RowChange> batch = Reclaim.nextBatch(log, position, limit);
        add(blocksReleasedBy(batch));
        return batch.size();
      }
      Long next = snapshots.higher(position.getSnapshot());
      if (next == null) {
        return endPass();
      }
      moveTo(next);
      return 0;
    }

    private void moveTo(long snapshot) {
      tally.setPosition(ReclaimState.newBuilder().setSnapshot(snapshot));
    }

    /** The blocks of those undo records that would be dropped, once for each reference. */
    private List<Long> blocksReleasedBy(List<RowChange> batch) throws StoreException {
      List<RowChange> extents =
          batch.stream().filter(change -> change.row().table() == Tables.EXTENTS).toList();
      List<Long> released = new ArrayList<>();
      for (LogRecord record : log.recordsOf(extents)) {
        FileExtent extent = record.extent();
        if (extent != null && !hasHeir(record)) {
          released.add(extent.getBlockId());
        }
      }
      return released;
    }

    /**
     * Whether an earlier snapshot, which is not among those to be deleted, reads the undo record.
     */
    private boolean hasHeir(LogRecord record) throws StoreException {
      RowChange change = record.change();
      long heir = change.tag();
      do {
        heir = tree.catalog().newestIn(record.undo().getSpansList(), heir);
      } while (snapshots.contains(heir));
      return heir != 0
          && log.firstSince(heir, List.of(change.row()))
              .get(0)
              .filter(seen -> seen.change().equals(change))
              .isPresent();
    }

    private void add(List<Long> released) throws StoreException {
      Map<Long, Blocks.Usage> usage = blocks.usage(tree.tx(), released);
      for (long block : released) {
        Blocks.Usage used = usage.get(block);
        if (used != null && used.users() == 1) {
          addBytes(tally.getFloor() == 0 ? used.length() : 0);
        } else if (block >= tally.getFloor()
            && (tally.getCeiling() == 0 || block < tally.getCeiling())) {
          shared.merge(block, 1, Integer::sum);
          if (shared.size() > mostRemembered) {
            tally.setCeiling(shared.pollLastEntry().getKey());
          }
        }
      }
    }

    /**
     * Counts the remembered blocks whose references have all been met, and moves on to the next
     * range of block ids. Returns how many blocks it has read.
     */
    private int endPass() throws StoreException {
      for (List<Long> part : Iterables.partition(shared.keySet(), BATCH)) {
        blocks
            .usage(tree.tx(), part)
            .forEach(
                (block, used) ->
                    addBytes(used.users() == shared.getOrDefault(block, 0) ? used.length() : 0));
      }
      int read = shared.size();
      shared.clear();
      tally.setComplete(tally.getCeiling() == 0).setFloor(tally.getCeiling()).clearCeiling();
      moveTo(snapshots.first());
      return read;
    }

    private void addBytes(long bytes) {
      tally.setBytes(tally.getBytes() + bytes);
    }
  }
}
