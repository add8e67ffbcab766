package dev.varve.namenode.snapshot;

import com.google.common.collect.Iterables;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.snapshot.rows.SpaceTally;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.NavigableSet;
import java.util.TreeMap;

/**
 * Counts the bytes that deleting some snapshots would free. A block counts, with its whole length,
 * if each reference to it is an undo record that {@link ReclaimWorker} would then drop. Only the
 * undo records that those snapshots tag or have claimed are read.
 *
 * <p>A block with several references has to be remembered until all have been met. If there are too
 * many such blocks, the undo records are read again for each range of block ids.
 */
public final class ReclaimableSpace {
  private static final int BATCH_SIZE = 1_000;

  private final BlockManager blockManager;
  private final int rowsPerScan;
  private final int maxSharedBlocks;

  public ReclaimableSpace(BlockManager blockManager) {
    this(blockManager, 50_000, 100_000);
  }

  ReclaimableSpace(BlockManager blockManager, int rowsPerScan, int maxSharedBlocks) {
    this.blockManager = blockManager;
    this.rowsPerScan = rowsPerScan;
    this.maxSharedBlocks = maxSharedBlocks;
  }

  /** Starts one transaction's share of the counting. */
  public BoundedScan startScan(NamespaceReader reader) {
    return new BoundedScan(reader);
  }

  /** The limited number of rows that one transaction may read, which several counts may share. */
  public final class BoundedScan {
    private final NamespaceReader reader;
    private int budget = rowsPerScan;

    private BoundedScan(NamespaceReader reader) {
      this.reader = reader;
    }

    /**
     * Continues a count until it is complete or the limit on rows is reached.
     *
     * @param soFar what the last call returned, or the default instance to begin
     */
    public SpaceTally count(long root, NavigableSet<Long> snapshots, SpaceTally soFar)
        throws StoreException {
      reader.beginLongRead();
      Count count = new Count(reader, root, snapshots, soFar);
      while (budget > 0 && !count.tally.getComplete()) {
        budget -= 1 + count.advance(Math.min(BATCH_SIZE, budget));
      }
      return count.tally.putAllShared(count.shared).build();
    }
  }

  private final class Count {
    private final NamespaceReader reader;
    private final UndoLog log;
    private final NavigableSet<Long> snapshots;
    private final SpaceTally.Builder tally;
    private final NavigableMap<Long, Integer> shared;

    Count(NamespaceReader reader, long root, NavigableSet<Long> snapshots, SpaceTally soFar) {
      this.reader = reader;
      this.log = new UndoLog(reader.tx(), root);
      this.snapshots = snapshots;
      this.tally = soFar.toBuilder();
      if (!snapshots.contains(soFar.getPosition().getSnapshot())) {
        tally.clear();
        moveTo(snapshots.first());
      }
      this.shared = new TreeMap<>(tally.getSharedMap());
      tally.clearShared();
    }

    /** Does the next batch of the count, and returns how many rows that read. */
    int advance(int limit) throws StoreException {
      ReclaimState.Builder position = tally.getPositionBuilder();
      if (!ReclaimWorker.isAtEnd(position)) {
        List<RowChange> batch = ReclaimWorker.nextBatch(log, position, limit);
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
          batch.stream().filter(change -> change.row().table() == NamespaceTables.EXTENTS).toList();
      List<Long> released = new ArrayList<>();
      for (UndoRecord record : log.recordsOf(extents)) {
        FileExtent extent = record.extent();
        if (extent != null && !isNeededByEarlierSnapshot(record)) {
          released.add(extent.getBlockId());
        }
      }
      return released;
    }

    /**
     * Whether an earlier snapshot, which is not among those to be deleted, reads the undo record.
     */
    private boolean isNeededByEarlierSnapshot(UndoRecord record) throws StoreException {
      RowChange change = record.change();
      long earlier = change.tag();
      do {
        earlier = reader.catalog().newestIn(record.undo().getSpansList(), earlier);
      } while (snapshots.contains(earlier));
      return earlier != 0
          && log.firstSince(earlier, List.of(change.row()))
              .get(0)
              .filter(seen -> seen.change().equals(change))
              .isPresent();
    }

    private void add(List<Long> released) throws StoreException {
      Map<Long, BlockManager.BlockUsage> usage = blockManager.usage(reader.tx(), released);
      for (long block : released) {
        BlockManager.BlockUsage used = usage.get(block);
        if (used != null && used.users() == 1) {
          addBytes(tally.getFloor() == 0 ? used.length() : 0);
        } else if (block >= tally.getFloor()
            && (tally.getCeiling() == 0 || block < tally.getCeiling())) {
          shared.merge(block, 1, Integer::sum);
          if (shared.size() > maxSharedBlocks) {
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
      for (List<Long> part : Iterables.partition(shared.keySet(), BATCH_SIZE)) {
        blockManager
            .usage(reader.tx(), part)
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
