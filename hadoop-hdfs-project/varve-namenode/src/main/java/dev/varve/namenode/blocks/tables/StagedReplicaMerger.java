package dev.varve.namenode.blocks.tables;

import static java.util.Objects.requireNonNull;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.ListMultimap;
import dev.varve.dal.CommitFirstException;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Hides from the users of {@link BlockTable} that an imported block's replicas may still be {@link
 * StagedReplicas}. A read gets a row with them added. A lock first has them written to the row.
 */
public final class StagedReplicaMerger {
  private static final int MAX_RANGES_PER_COMMIT = 16;

  /** Blocks plus replicas. It leaves room for digests, and for the locks that are held already. */
  private static final int MAX_ROWS_PER_COMMIT = 2_000;

  /** For more blocks of one range than this, it costs less to scan the range. */
  private static final int MAX_BLOCKS_BY_INDEX = 32;

  private final BlockTable table;

  /** A listing reads block after block of one range in one transaction. */
  private final Cache<Transaction, StagedReplicas> lastRead =
      CacheBuilder.newBuilder().weakKeys().maximumSize(32).build();

  StagedReplicaMerger(BlockTable table) {
    this.table = table;
  }

  /**
   * Writes a closed range's replicas to the first of these blocks, as many as fit a transaction.
   * Returns how many of the blocks need not be passed again.
   */
  public int locate(Transaction tx, ListMultimap<Long, ReplicaEntry> staged, List<Long> ids)
      throws StoreException {
    List<BlockInfo> blocks =
        table.lockAsStored(tx, ids).values().stream()
            .filter(block -> block.row().getImportRange() != 0)
            .toList();
    StagedReplicas.addTo(blocks, staged);
    int saved = saveFirst(tx, blocks);
    return saved == blocks.size() ? ids.size() : ids.indexOf(blocks.get(saved).id());
  }

  /** Replaces each row that awaits its locations with one that has the staged replicas. */
  void addStagedReplicas(Transaction tx, Map<Long, BlockRow> rows) throws StoreException {
    List<BlockInfo> blocks = new ArrayList<>();
    rows.forEach(
        (id, row) -> {
          if (row.getImportRange() != 0) {
            blocks.add(new BlockInfo(id, row));
          }
        });
    for (Map.Entry<Integer, List<BlockInfo>> range : byRange(blocks).entrySet()) {
      readForUnlockedRows(tx, range.getKey(), range.getValue()).addTo(range.getValue());
    }
    blocks.forEach(block -> rows.put(block.id(), block.row().build()));
  }

  /**
   * If any of the locked blocks awaits its locations, commits a step towards them and has the
   * transaction's body run again.
   */
  void requireLocated(Collection<BlockInfo> locked) {
    List<BlockInfo> blocks =
        locked.stream().filter(block -> block.row().getImportRange() != 0).toList();
    if (!blocks.isEmpty()) {
      throw new CommitFirstException(tx -> closeOrLocate(tx, byRange(blocks)));
    }
  }

  private void closeOrLocate(Transaction tx, Map<Integer, List<BlockInfo>> byRange)
      throws StoreException {
    List<Integer> ranges = byRange.keySet().stream().limit(MAX_RANGES_PER_COMMIT).toList();
    for (int range : ranges) {
      if (ImportRanges.stateOf(tx, range) == ImportRange.State.OPEN) {
        ImportRanges.advance(tx, ranges, ImportRange.State.CLOSED);
        return;
      }
    }
    List<BlockInfo> located = new ArrayList<>();
    for (int range : ranges) {
      List<BlockInfo> blocks = requireNonNull(byRange.get(range));
      StagedReplicas.read(tx, range).addTo(blocks);
      located.addAll(blocks);
    }
    saveFirst(tx, located);
  }

  /** Saves as many of the blocks as fit a transaction, and returns how many that is. */
  private int saveFirst(Transaction tx, List<BlockInfo> blocks) throws StoreException {
    int saved = 0;
    for (int rows = 0; saved < blocks.size() && rows < MAX_ROWS_PER_COMMIT; saved++) {
      table.save(tx, blocks.get(saved));
      rows += 1 + blocks.get(saved).row().getReplicasCount();
    }
    return saved;
  }

  private StagedReplicas readForUnlockedRows(Transaction tx, int range, List<BlockInfo> blocks)
      throws StoreException {
    StagedReplicas staged = lastRead.getIfPresent(tx);
    if (staged != null && staged.range() == range) {
      return staged;
    }
    if (blocks.size() <= MAX_BLOCKS_BY_INDEX) {
      Set<Long> ids = blocks.stream().map(BlockInfo::id).collect(Collectors.toSet());
      staged = StagedReplicas.read(tx, range, StagedHolders.read(tx, range, ids));
      if (hasEnoughReplicas(tx, staged, blocks)) {
        return staged;
      }
    }
    staged = StagedReplicas.read(tx, range);
    if (ImportRanges.stateOf(tx, range) == ImportRange.State.APPLIED) {
      // The rows have got their replicas since they were read, and the staged ones may be gone.
      throw new RestartTransactionException();
    }
    lastRead.put(tx, staged);
    return staged;
  }

  /** Whether any replica that other DataNodes have staged for these blocks would be excess. */
  private boolean hasEnoughReplicas(Transaction tx, StagedReplicas staged, List<BlockInfo> blocks)
      throws StoreException {
    List<BlockInfo> copies =
        blocks.stream().map(block -> new BlockInfo(block.id(), block.row().build())).toList();
    staged.addTo(copies);
    for (BlockInfo copy : copies) {
      BlockReplicas replicas = table.replicasOf(tx, copy);
      if (replicas.sources().isEmpty() || replicas.lacking() > 0) {
        return false;
      }
    }
    return true;
  }

  private static Map<Integer, List<BlockInfo>> byRange(List<BlockInfo> blocks) {
    return blocks.stream().collect(Collectors.groupingBy(block -> block.row().getImportRange()));
  }
}
