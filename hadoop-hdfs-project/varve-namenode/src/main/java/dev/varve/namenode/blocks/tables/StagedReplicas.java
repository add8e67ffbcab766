package dev.varve.namenode.blocks.tables;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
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

  /** Reads what these DataNodes have staged in a range, in one round trip. */
  static StagedReplicas read(Transaction tx, int range, Set<Long> nodes) throws StoreException {
    tx.prefetch(nodes.stream().map(node -> TABLE.rowId(keyOf(range, node))).toList());
    Map<Long, PackedBlocks> byNode = new LinkedHashMap<>();
    for (long node : nodes) {
      PackedBlocks replicas = tx.read(TABLE, keyOf(range, node));
      if (replicas != null) {
        byNode.put(node, replicas);
      }
    }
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

  /** Unpacks the replicas of the blocks that pass the test. */
  public ListMultimap<Long, ReplicaEntry> byBlock(LongPredicate isWanted) {
    ListMultimap<Long, ReplicaEntry> byBlock = ArrayListMultimap.create();
    byNode.forEach(
        (node, replicas) -> {
          for (PackedBlock replica : PackedBlock.unpack(replicas, isWanted)) {
            byBlock.put(replica.id(), replica.toReplicaOn(node));
          }
        });
    return byBlock;
  }

  /** Records the staged replicas in these blocks of the range, as their reports would have. */
  void addTo(List<BlockInfo> blocks) {
    long[] ids = blocks.stream().mapToLong(BlockInfo::id).sorted().toArray();
    addTo(blocks, byBlock(id -> Arrays.binarySearch(ids, id) >= 0));
  }

  /** The same, for replicas that have been unpacked. */
  static void addTo(List<BlockInfo> blocks, ListMultimap<Long, ReplicaEntry> byBlock) {
    for (BlockInfo block : blocks) {
      for (ReplicaEntry replica : byBlock.get(block.id())) {
        if (replica.getStamp() > block.row().getIssuedStamp()) {
          block.adoptFutureStamp(replica.getStamp(), replica.getLength());
        }
        block.getOrAddReplica(replica.getNode(), replica.getVolume()).mergeFrom(replica);
      }
      block.row().clearImportRange();
    }
  }

  private static Key keyOf(int range, long node) {
    return Key.of(range).add(node);
  }
}
