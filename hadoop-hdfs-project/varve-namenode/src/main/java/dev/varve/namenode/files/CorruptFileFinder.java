package dev.varve.namenode.files;

import com.google.common.collect.Iterables;
import com.google.common.collect.SortedSetMultimap;
import com.google.common.collect.TreeMultimap;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.files.BlockPathFinder.Scope;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceRunner;
import java.io.IOException;
import java.util.List;
import java.util.NavigableSet;
import org.jspecify.annotations.Nullable;

/**
 * Finds the files that have missing blocks, which are blocks without a healthy replica. It goes
 * from the list of missing blocks to their files. If many are missing and the path asked for is
 * small, it goes from that path's files to their blocks instead.
 */
public final class CorruptFileFinder {
  /** A missing block and the path of a file that has it, which may be in a snapshot. */
  public record CorruptFileBlock(long blockId, String path) {}

  private static final int MAX_BATCH_SIZE = StoreLimits.MAX_SCAN_ROWS;

  /** Enough for the clones of a file. Further paths of the same block are not listed. */
  private static final int MAX_PATHS_PER_BLOCK = 100;

  /** By this factor grow the batches of missing blocks, and the rows that a walk may read. */
  private static final int GROWTH = 4;

  /** A walk keeps its block ids in memory. */
  private static final int MAX_ROWS_WALKED = 500_000;

  private final NamespaceRunner namespaceRunner;
  private final BlockManager blockManager;
  private final BlockPathFinder pathFinder;

  public CorruptFileFinder(NamespaceRunner namespaceRunner, BlockManager blockManager) {
    this.namespaceRunner = namespaceRunner;
    this.blockManager = blockManager;
    this.pathFinder = new BlockPathFinder(namespaceRunner, blockManager.referenceIndex());
  }

  public BlockPathFinder pathFinder() {
    return pathFinder;
  }

  /**
   * The corrupt files beneath a path, in order of block id, for a limited number of blocks. A block
   * that no live file there has is listed under the snapshots that hold it. The result is empty
   * only at the end, because that is how a client knows the end.
   *
   * @param afterBlock 0, or the last block of the page before
   */
  public List<CorruptFileBlock> page(HdfsPath within, long afterBlock, int maxBlocks)
      throws IOException {
    Scope inSnapshots = within.isLive() ? Scope.SAVED : Scope.SNAPSHOTS;
    // Without the index each batch costs a sweep, however small it is.
    int firstBatch = pathFinder.isIndexed() ? Math.min(maxBlocks, MAX_BATCH_SIZE) : MAX_BATCH_SIZE;
    MissingBlocks missing = new MissingBlocks(within, inSnapshots, afterBlock, firstBatch);

    SortedSetMultimap<Long, String> paths = TreeMultimap.create();
    BlockPathFinder.Visitor collector =
        (block, path) -> {
          paths.put(block, path);
          return paths.get(block).size() < MAX_PATHS_PER_BLOCK;
        };
    while (paths.isEmpty() && missing.hasNext()) {
      List<Long> batch = missing.next();
      pathFinder.find(batch, within, Scope.LIVE, collector);
      pathFinder.find(
          batch.stream().filter(block -> !paths.containsKey(block)).toList(),
          within,
          inSnapshots,
          collector);
    }
    return paths.keySet().stream()
        .limit(maxBlocks)
        .flatMap(block -> paths.get(block).stream().map(path -> new CorruptFileBlock(block, path)))
        .toList();
  }

  /** The missing blocks that may have a path within the given one, live or in the scope. */
  public MissingBlocks missingBlocks(HdfsPath within, Scope scope) {
    return new MissingBlocks(within, scope, Long.MIN_VALUE, MAX_BATCH_SIZE);
  }

  /**
   * Batches of missing blocks, in order of id. Between batches it tries to walk the path, with
   * about as many rows as the batches have cost, so the work follows the smaller of the two.
   */
  public final class MissingBlocks {
    private final HdfsPath within;
    private final Scope scope;
    private long after;
    private int batchSize;
    private long listed;
    private long nextWalkAt = 1;
    private boolean hasNext = true;

    /** All the blocks within the path, once a walk has succeeded. */
    private @Nullable NavigableSet<Long> blocksWithin;

    private MissingBlocks(HdfsPath within, Scope scope, long after, int batchSize) {
      this.within = within;
      this.scope = scope;
      this.after = after;
      this.batchSize = batchSize;
    }

    public boolean hasNext() {
      return hasNext;
    }

    /** The next batch, which may be empty. */
    public List<Long> next() throws IOException {
      if (blocksWithin == null && listed >= nextWalkAt && within.depth() > 0) {
        tryWalk();
      }
      TransactionRunner runner = namespaceRunner.runner();
      NavigableSet<Long> known = blocksWithin;
      List<Long> batch =
          known == null
              ? runner.read(tx -> blockManager.missingBlocks(tx, after, batchSize))
              : known.tailSet(after, false).stream().limit(batchSize).toList();
      hasNext = batch.size() == batchSize;
      after = batch.isEmpty() ? after : Iterables.getLast(batch);
      listed += batch.size();
      batchSize = Math.min(GROWTH * batchSize, MAX_BATCH_SIZE);
      return known == null ? batch : runner.read(tx -> blockManager.missingAmong(tx, batch));
    }

    private void tryWalk() throws IOException {
      long maxRows = Math.min(GROWTH * listed, MAX_ROWS_WALKED);
      nextWalkAt = maxRows == MAX_ROWS_WALKED ? Long.MAX_VALUE : maxRows;
      blocksWithin =
          namespaceRunner
              .read(Caller.SYSTEM, reader -> SubtreeBlocks.collect(reader, within, scope, maxRows))
              .orElse(null);
    }
  }
}
