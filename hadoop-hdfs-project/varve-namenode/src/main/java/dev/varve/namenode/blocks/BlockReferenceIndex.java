package dev.varve.namenode.blocks;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.ExtentId;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.LongPredicate;

/**
 * Leads from a block to the extents that refer to it. The block's own row, which every change of a
 * reference writes anyway, names the first few. Any others have a row each in an overflow table,
 * written under the block's lock.
 *
 * <p>NameNodes of the first release do not keep the index. So an entry may be stale, and each use
 * checks it against its extent. Entries may also be lacking, until the job {@code index-references}
 * has run.
 */
public final class BlockReferenceIndex {
  /** Keyed by (block; snapshot root, file, index, tag). */
  public static final Table<Empty> OVERFLOW =
      Table.declare(2550, "block_references", Empty.parser());

  private static final int MAX_IN_ROW = 4;
  private static final int MIN_ROWS_PER_SCAN = 8;
  private static final int MAX_ROWS_PER_SCAN = 200;

  /** Receives references a page at a time, outside any transaction. */
  public interface PageVisitor {
    void visit(List<BlockReference> page) throws IOException;
  }

  private final TransactionRunner runner;
  private final BlockTable blocks;

  BlockReferenceIndex(TransactionRunner runner, BlockTable blocks) {
    this.runner = runner;
    this.blocks = blocks;
  }

  /** Visits the blocks' entries. It reads no more of a block's once that is no longer wanted. */
  public void forEach(Collection<Long> blockIds, LongPredicate isWanted, PageVisitor visitor)
      throws IOException {
    List<BlockReference> inRows = new ArrayList<>();
    List<Key> positions = new ArrayList<>();
    runner
        .read(tx -> blocks.read(tx, blockIds))
        .forEach(
            (id, row) -> {
              row.getExtentsList().forEach(extent -> inRows.add(new BlockReference(id, extent)));
              if (row.getExtentsOverflowed()) {
                positions.add(Key.of(id));
              }
            });
    visitor.visit(inRows);

    for (List<Key> unread = positions; !unread.isEmpty(); ) {
      unread =
          visitOverflow(
              unread.stream().filter(key -> isWanted.test(key.partition())).toList(), visitor);
    }
  }

  /** Those of the references that have no entry. Takes no locks, and at most two round trips. */
  public List<BlockReference> unindexed(Transaction tx, List<BlockReference> references)
      throws StoreException {
    Map<Long, BlockRow> rows =
        blocks.read(tx, Lists.transform(references, BlockReference::blockId));
    List<BlockReference> lacking = new ArrayList<>();
    List<BlockReference> overflowed = new ArrayList<>();
    for (BlockReference reference : references) {
      BlockRow row = rows.getOrDefault(reference.blockId(), BlockRow.getDefaultInstance());
      if (!row.getExtentsList().contains(reference.extent())) {
        (row.getExtentsOverflowed() ? overflowed : lacking).add(reference);
      }
    }

    tx.prefetch(Lists.transform(overflowed, reference -> OVERFLOW.rowId(keyOf(reference))));
    for (BlockReference reference : overflowed) {
      if (tx.read(OVERFLOW, keyOf(reference)) == null) {
        lacking.add(reference);
      }
    }
    return lacking;
  }

  /** Locks the blocks, so that none of the references can come or go until the commit. */
  public void lock(Transaction tx, List<BlockReference> references) throws StoreException {
    lockBlocks(tx, references);
  }

  /** Gives an entry to exactly those of the locked references that exist. */
  public void repair(Transaction tx, List<BlockReference> references, Set<BlockReference> existing)
      throws StoreException {
    Map<Long, BlockInfo> locked = lockBlocks(tx, references);
    for (BlockReference reference : references) {
      BlockInfo block = locked.get(reference.blockId());
      if (block == null) {
        tx.delete(OVERFLOW, keyOf(reference));
      } else if (existing.contains(reference)) {
        add(tx, block.row(), reference);
      } else {
        remove(tx, block.row(), reference);
      }
    }
    for (BlockInfo block : locked.values()) {
      blocks.saveWithoutRequeue(tx, block);
    }
  }

  /** The reference that a key of {@link #OVERFLOW} names. */
  public static BlockReference decode(Key key) {
    Key.ColumnReader columns = key.columns();
    return new BlockReference(
        key.partition(),
        ExtentId.newBuilder()
            .setRoot(columns.nextLong())
            .setFile(columns.nextLong())
            .setIndex(columns.nextLong())
            .setTag(columns.nextLong())
            .build());
  }

  /** The rows of {@link #OVERFLOW} that a new block needs besides {@link #initialize}. */
  public static List<Key> overflowKeys(long blockId, List<ExtentId> extents) {
    return extents.stream()
        .skip(MAX_IN_ROW)
        .map(extent -> keyOf(new BlockReference(blockId, extent)))
        .toList();
  }

  /** Puts into a new block's row as many of its extents as fit. */
  static void initialize(BlockRow.Builder row, List<ExtentId> extents) {
    row.addAllExtents(Iterables.limit(extents, MAX_IN_ROW))
        .setExtentsOverflowed(extents.size() > MAX_IN_ROW);
  }

  /** Adds an entry, unless it is there. The row is that of the locked block. */
  static void add(Transaction tx, BlockRow.Builder row, BlockReference reference)
      throws StoreException {
    if (row.getExtentsList().contains(reference.extent())) {
      return;
    }
    // A row that has overflowed takes no more, so no entry is ever in both places.
    if (row.getExtentsOverflowed() || row.getExtentsCount() >= MAX_IN_ROW) {
      row.setExtentsOverflowed(true);
      tx.put(OVERFLOW, keyOf(reference), Empty.getDefaultInstance());
    } else {
      row.addExtents(reference.extent());
    }
  }

  /** Removes an entry, if it is there. The row is that of the locked block. */
  static void remove(Transaction tx, BlockRow.Builder row, BlockReference reference)
      throws StoreException {
    int position = row.getExtentsList().indexOf(reference.extent());
    if (position >= 0) {
      row.removeExtents(position);
    } else if (row.getExtentsOverflowed()) {
      tx.delete(OVERFLOW, keyOf(reference));
    }
  }

  /**
   * Visits the next rows after each position, and returns the positions at which more may follow.
   */
  private List<Key> visitOverflow(List<Key> positions, PageVisitor visitor) throws IOException {
    if (positions.isEmpty()) {
      return positions;
    }
    int limit =
        Ints.constrainToRange(
            StoreLimits.MAX_SCAN_ROWS / positions.size(), MIN_ROWS_PER_SCAN, MAX_ROWS_PER_SCAN);
    List<KeyRange> ranges =
        Lists.transform(
            positions, key -> KeyRange.prefix(Key.of(key.partition()), limit).after(key));

    List<BlockReference> found = new ArrayList<>();
    List<Key> next = new ArrayList<>();
    for (List<Row<Empty>> rows :
        runner.read(tx -> tx.scanAll(OVERFLOW, ranges, Visibility.COMMITTED))) {
      rows.forEach(row -> found.add(decode(row.key())));
      if (rows.size() == limit) {
        next.add(rows.get(limit - 1).key());
      }
    }
    visitor.visit(found);
    return next;
  }

  private Map<Long, BlockInfo> lockBlocks(Transaction tx, List<BlockReference> references)
      throws StoreException {
    return blocks.lock(tx, references.stream().map(BlockReference::blockId).distinct().toList());
  }

  private static Key keyOf(BlockReference reference) {
    ExtentId extent = reference.extent();
    return Key.of(reference.blockId())
        .add(extent.getRoot())
        .add(extent.getFile())
        .add(extent.getIndex())
        .add(extent.getTag());
  }
}
