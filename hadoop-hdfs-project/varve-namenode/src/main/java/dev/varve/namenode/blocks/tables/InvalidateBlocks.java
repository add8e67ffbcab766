package dev.varve.namenode.blocks.tables;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.time.Clock;
import java.time.Duration;
import java.util.Collection;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.TreeMap;

/**
 * The replicas that each DataNode must delete. A row stays until a block report confirms the
 * deletion. While the block exists, the lock on the block's row guards its invalidations;
 * afterwards the lock on the DataNode's row does.
 */
public final class InvalidateBlocks {
  private static final Table<InvalidationRow> TABLE =
      Table.declare(2300, "deletions", InvalidationRow.parser());

  private final BlockCounters counters;
  private final Duration durabilityLag;
  private final Clock clock;

  /**
   * Delays each invalidation by the durability lag, so that no replica is deleted while the store
   * could still lose the commit that invalidated it.
   */
  public InvalidateBlocks(BlockCounters counters, Duration durabilityLag, Clock clock) {
    this.counters = counters;
    this.durabilityLag = durabilityLag;
    this.clock = clock;
  }

  /** Lists a DataNode's invalidations by block id, starting above {@code after}. */
  public NavigableMap<Long, InvalidationRow> list(Transaction tx, long node, long after, int limit)
      throws StoreException {
    NavigableMap<Long, InvalidationRow> page = new TreeMap<>();
    KeyRange range = KeyRange.prefix(Key.of(node), Math.min(limit, StoreLimits.MAX_SCAN_ROWS));
    for (Row<InvalidationRow> row : tx.scan(TABLE, range.after(keyOf(node, after)))) {
      page.put(row.key().columns().nextLong(), row.value());
    }
    return page;
  }

  /**
   * Locks the invalidations of blocks that no longer exist, for {@link #add} and {@link #remove}.
   */
  public void lock(Transaction tx, long node, Collection<Long> blocks) throws StoreException {
    tx.lockAll(
        blocks.stream()
            .map(id -> LockRequest.on(TABLE, keyOf(node, id), LockMode.EXCLUSIVE))
            .toList());
  }

  /**
   * Invalidates a replica whose block no longer exists. Returns false if it was invalidated
   * already.
   */
  public boolean add(Transaction tx, long block, ReplicaEntry replica) throws StoreException {
    Key key = keyOf(replica.getNode(), block);
    InvalidationRow old = tx.getLocked(TABLE, key);
    if (old == null) {
      tx.insert(TABLE, key, rowFor(replica));
      counters.add(tx, BlockCounterType.DELETIONS, 1);
    } else if (old.getStamp() != replica.getStamp() || old.getVolume() != replica.getVolume()) {
      tx.put(TABLE, key, rowFor(replica));
    }
    return old == null;
  }

  /**
   * Removes the DataNode's invalidation for a block that no longer exists. Returns whether there
   * was one.
   */
  public boolean remove(Transaction tx, long node, long block) throws StoreException {
    boolean found = tx.getLocked(TABLE, keyOf(node, block)) != null;
    if (found) {
      tx.delete(TABLE, keyOf(node, block));
      counters.add(tx, BlockCounterType.DELETIONS, -1);
    }
    return found;
  }

  /**
   * Updates the table when a block's invalidated replicas change. Both maps are keyed by DataNode
   * id.
   */
  void update(
      Transaction tx, long block, Map<Long, ReplicaEntry> before, Map<Long, ReplicaEntry> after)
      throws StoreException {
    for (long node : Sets.difference(before.keySet(), after.keySet())) {
      tx.delete(TABLE, keyOf(node, block));
    }
    for (ReplicaEntry replica : after.values()) {
      if (!Objects.equals(replica, before.get(replica.getNode()))) {
        tx.put(TABLE, keyOf(replica.getNode(), block), rowFor(replica));
      }
    }
    if (after.size() != before.size()) {
      counters.add(tx, BlockCounterType.DELETIONS, after.size() - before.size());
    }
  }

  private InvalidationRow rowFor(ReplicaEntry replica) {
    return InvalidationRow.newBuilder()
        .setStamp(replica.getStamp())
        .setVolume(replica.getVolume())
        .setNotBefore(durabilityLag.isZero() ? 0 : clock.millis() + durabilityLag.toMillis())
        .build();
  }

  private static Key keyOf(long node, long block) {
    return Key.of(node).add(block);
  }
}
