package dev.varve.namenode.blocks.tables;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/**
 * An index from the blocks of one of the {@link ImportRanges} to the DataNodes that have staged
 * them, so that a reader need not scan all {@link StagedReplicas} of the range. It is written once,
 * and is only a hint: it may be absent, and does not show later reports.
 */
final class StagedHolders {
  /** Keyed by (range; part). */
  private static final Table<BlockHolders> TABLE =
      Table.declare(2520, "staged_holders", BlockHolders.parser());

  /** A prime, so that ids with a regular stride spread over all parts. */
  private static final int PARTS = 61;

  /** A larger part is left out, so that all of them fit a transaction. */
  private static final int MAX_PART_BYTES = StoreLimits.MAX_TRANSACTION_BYTES / 2 / PARTS;

  private StagedHolders() {}

  /** The DataNodes that had staged any of these blocks, in one round trip. */
  static Set<Long> read(Transaction tx, int range, Set<Long> blocks) throws StoreException {
    List<Key> keys = blocks.stream().map(id -> keyOf(range, partOf(id))).distinct().toList();
    tx.prefetch(Lists.transform(keys, TABLE::rowId));
    Set<Long> nodes = new HashSet<>();
    for (Key key : keys) {
      BlockHolders part =
          requireNonNullElse(tx.read(TABLE, key), BlockHolders.getDefaultInstance());
      long id = 0;
      for (int i = 0; i < part.getNodesCount(); i++) {
        id += part.getIdDeltas(i);
        if (blocks.contains(id)) {
          nodes.add(part.getNodes(i));
        }
      }
    }
    return nodes;
  }

  /** Writes the index of a locked range. */
  static void put(Transaction tx, StagedReplicas staged) throws StoreException {
    List<BlockHolders.Builder> parts =
        Stream.generate(BlockHolders::newBuilder).limit(PARTS).toList();
    long[] lastIds = new long[PARTS];
    staged
        .byNode()
        .forEach(
            (node, replicas) -> {
              for (PackedBlock replica : PackedBlock.unpack(replicas)) {
                int part = partOf(replica.id());
                parts.get(part).addIdDeltas(replica.id() - lastIds[part]).addNodes(node);
                lastIds[part] = replica.id();
              }
            });
    for (int part = 0; part < PARTS; part++) {
      BlockHolders row = parts.get(part).build();
      if (row.getNodesCount() > 0 && row.getSerializedSize() <= MAX_PART_BYTES) {
        tx.put(TABLE, keyOf(staged.range(), part), row);
      }
    }
  }

  /** Deletes the index of a locked range. */
  static void delete(Transaction tx, int range) throws StoreException {
    for (int part = 0; part < PARTS; part++) {
      tx.delete(TABLE, keyOf(range, part));
    }
  }

  private static int partOf(long block) {
    return Math.floorMod(block, PARTS);
  }

  private static Key keyOf(int range, int part) {
    return Key.of(range).add(part);
  }
}
