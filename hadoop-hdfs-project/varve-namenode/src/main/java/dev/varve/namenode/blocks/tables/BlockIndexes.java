package dev.varve.namenode.blocks.tables;

import com.google.common.collect.Lists;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Secondary indexes of the block table. An index row is written only under the lock of its block's
 * row.
 */
public final class BlockIndexes {
  /** Keyed by (DataNode; storage index, block), with a row for every replica. */
  private static final Table<Empty> REPLICAS = Table.declare(2400, "replicas", Empty.parser());

  /**
   * Keyed by (DataNode; block), with a row for each block that the DataNode must send or recover.
   */
  private static final Table<Empty> PENDING_COMMANDS =
      Table.declare(2410, "orders", Empty.parser());

  /** Keyed by (0; block), with a row for each block that has no reachable healthy replica. */
  private static final Table<Empty> MISSING = Table.declare(2430, "missing", Empty.parser());

  /** A position in the list of one DataNode's replicas, which is sorted by storage and block id. */
  public record ReplicaPosition(int storageIndex, long block) {
    /** The position before the first replica of a storage. */
    public static ReplicaPosition startOf(int storageIndex) {
      return new ReplicaPosition(storageIndex, Long.MIN_VALUE);
    }
  }

  /** The first blocks above an id that have a replica on one storage. */
  public record StoragePage(long node, int storageIndex, long after, int limit) {}

  private BlockIndexes() {}

  /** Lists a DataNode's replicas after the position, storage by storage. */
  public static List<ReplicaPosition> replicasOn(
      Transaction tx, long node, ReplicaPosition after, int limit) throws StoreException {
    Key from = Key.of(node).add(after.storageIndex()).add(after.block());
    return tx.scan(REPLICAS, KeyRange.prefix(Key.of(node), limit).after(from)).stream()
        .map(BlockIndexes::positionOf)
        .toList();
  }

  /**
   * Lists the first blocks of each range that have a replica on the DataNode, in one round trip.
   */
  public static List<List<Long>> replicasIn(
      Transaction tx, long node, List<BlockIdRange> ranges, int limit) throws StoreException {
    List<KeyRange> keys =
        Lists.transform(
            ranges, range -> range.keysBelow(Key.of(node).add(range.storageIndex()), limit));
    return scanReplicas(tx, keys);
  }

  /** Reads the block ids of several pages, in one round trip where the back end can. */
  public static List<List<Long>> blocksIn(Transaction tx, List<StoragePage> pages)
      throws StoreException {
    List<KeyRange> ranges = new ArrayList<>();
    for (StoragePage page : pages) {
      Key storage = Key.of(page.node()).add(page.storageIndex());
      ranges.add(KeyRange.prefix(storage, page.limit()).after(storage.add(page.after())));
    }
    return scanReplicas(tx, ranges);
  }

  /** The blocks that a DataNode is to send or recover. */
  public static List<Long> pendingCommandsFor(Transaction tx, long node, int limit)
      throws StoreException {
    return blockIdsOf(tx.scan(PENDING_COMMANDS, KeyRange.prefix(Key.of(node), limit)));
  }

  /**
   * How many blocks each DataNode is to send or recover, counted up to the limit in one round trip.
   */
  public static Map<Long, Integer> countPendingCommands(Transaction tx, List<Long> nodes, int limit)
      throws StoreException {
    List<List<Row<Empty>>> found =
        tx.scanAll(
            PENDING_COMMANDS,
            Lists.transform(nodes, node -> KeyRange.prefix(Key.of(node), limit)),
            Visibility.COMMITTED);
    return IntStream.range(0, nodes.size())
        .boxed()
        .collect(Collectors.toMap(nodes::get, i -> found.get(i).size()));
  }

  public static List<Long> missingBlocks(Transaction tx, long after, int limit)
      throws StoreException {
    KeyRange range = KeyRange.prefix(Key.of(0), limit).after(Key.of(0).add(after));
    return blockIdsOf(tx.scan(MISSING, range));
  }

  /**
   * Updates all indexes for a change of a block's row. The default instance stands for an absent
   * row.
   */
  static void update(Transaction tx, long id, BlockRow before, BlockRow after)
      throws StoreException {
    replace(tx, REPLICAS, replicaKeys(id, before), replicaKeys(id, after));
    replace(tx, PENDING_COMMANDS, pendingCommandKeys(id, before), pendingCommandKeys(id, after));
    replace(tx, MISSING, missingKeys(id, before), missingKeys(id, after));
    BlockQueues.update(tx, id, before, after);
  }

  private static Set<Key> replicaKeys(long id, BlockRow row) {
    Set<Key> keys = new HashSet<>();
    for (ReplicaEntry replica : row.getReplicasList()) {
      keys.add(Key.of(replica.getNode()).add(replica.getVolume()).add(id));
    }
    return keys;
  }

  private static Set<Key> pendingCommandKeys(long id, BlockRow row) {
    Set<Key> keys = new HashSet<>();
    if (row.getRecovery().getPrimary() != 0) {
      keys.add(Key.of(row.getRecovery().getPrimary()).add(id));
    }
    for (ReplicaEntry replica : row.getReplicasList()) {
      if (replica.getSource() != 0) {
        keys.add(Key.of(replica.getSource()).add(id));
      }
    }
    return keys;
  }

  private static Set<Key> missingKeys(long id, BlockRow row) {
    return row.getAilmentsList().contains(BlockCounterType.MISSING)
        ? Set.of(Key.of(0).add(id))
        : Set.of();
  }

  private static void replace(Transaction tx, Table<Empty> table, Set<Key> before, Set<Key> after)
      throws StoreException {
    for (Key key : before) {
      if (!after.contains(key)) {
        tx.delete(table, key);
      }
    }
    for (Key key : after) {
      if (!before.contains(key)) {
        tx.put(table, key, Empty.getDefaultInstance());
      }
    }
  }

  private static List<Long> blockIdsOf(List<Row<Empty>> rows) {
    return rows.stream().map(row -> row.key().columns().nextLong()).toList();
  }

  private static ReplicaPosition positionOf(Row<Empty> row) {
    Key.ColumnReader columns = row.key().columns();
    return new ReplicaPosition((int) columns.nextLong(), columns.nextLong());
  }

  private static List<List<Long>> scanReplicas(Transaction tx, List<KeyRange> ranges)
      throws StoreException {
    return tx.scanAll(REPLICAS, ranges, Visibility.COMMITTED).stream()
        .map(rows -> rows.stream().map(row -> positionOf(row).block()).toList())
        .toList();
  }
}
