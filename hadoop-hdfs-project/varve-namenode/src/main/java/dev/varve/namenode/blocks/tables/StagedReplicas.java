package dev.varve.namenode.blocks.tables;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.LongSummaryStatistics;
import java.util.Map;
import java.util.function.LongPredicate;

/**
 * The finalized replicas that full block reports have listed in one of the {@link ImportRanges}, as
 * read at one time. They count only for blocks whose rows still name the range.
 *
 * @param byNode each DataNode's replicas, tagged with their storage indexes
 */
public record StagedReplicas(int range, Map<Long, PackedBlocks> byNode) {
  /** Keyed by (range; DataNode). */
  private static final Table<PackedBlocks> TABLE =
      Table.declare(2510, "staged_replicas", PackedBlocks.parser());

  /** Reads all of a range, in one round trip for 2,000 DataNodes. */
  public static StagedReplicas read(Transaction tx, int range) throws StoreException {
    Map<Long, PackedBlocks> byNode = new LinkedHashMap<>();
    KeyRange rest = KeyRange.prefix(Key.of(range), StoreLimits.MAX_SCAN_ROWS);
    List<Row<PackedBlocks>> page;
    do {
      page = tx.scanAll(TABLE, List.of(rest), Visibility.SETTLED).get(0);
      for (Row<PackedBlocks> row : page) {
        byNode.put(row.key().columns().nextLong(), row.value());
        rest = rest.after(row.key());
      }
    } while (page.size() == rest.limit());
    return new StagedReplicas(range, byNode);
  }

  /** What a DataNode has staged in each of the ranges, in one round trip. */
  public static Map<Integer, PackedBlocks> ofNode(Transaction tx, long node, List<Integer> ranges)
      throws StoreException {
    tx.prefetchSettled(Lists.transform(ranges, range -> TABLE.rowId(keyOf(range, node))));
    Map<Integer, PackedBlocks> staged = new LinkedHashMap<>();
    for (int range : ranges) {
      staged.put(
          range,
          requireNonNullElse(
              tx.read(TABLE, keyOf(range, node)), PackedBlocks.getDefaultInstance()));
    }
    return staged;
  }

  /** Replaces what a DataNode has staged in a range, which the transaction holds open. */
  public static void put(Transaction tx, int range, long node, PackedBlocks replicas)
      throws StoreException {
    tx.put(TABLE, keyOf(range, node), replicas);
  }

  /** Deletes what these DataNodes have staged in a range that has been applied. */
  public static void delete(Transaction tx, int range, List<Long> nodes) throws StoreException {
    for (long node : nodes) {
      tx.delete(TABLE, keyOf(range, node));
    }
  }

  /** Records the staged replicas in these blocks of the range, as their reports would have. */
  void addTo(List<BlockInfo> blocks) {
    Map<Long, BlockInfo> byId = Maps.uniqueIndex(blocks, BlockInfo::id);
    LongSummaryStatistics ids = blocks.stream().mapToLong(BlockInfo::id).summaryStatistics();
    LongPredicate isWanted = id -> id >= ids.getMin() && id <= ids.getMax() && byId.containsKey(id);
    byNode.forEach(
        (node, replicas) -> {
          for (PackedBlock replica : PackedBlock.unpack(replicas, isWanted)) {
            BlockInfo block = requireNonNull(byId.get(replica.id()));
            if (replica.stamp() > block.row().getIssuedStamp()) {
              block.adoptFutureStamp(replica.stamp(), replica.length());
            }
            block
                .getOrAddReplica(node, replica.tag())
                .setStamp(replica.stamp())
                .setLength(replica.length())
                .setFinalized(true);
          }
        });
    blocks.forEach(block -> block.row().clearImportRange());
  }

  private static Key keyOf(int range, long node) {
    return Key.of(range).add(node);
  }
}
