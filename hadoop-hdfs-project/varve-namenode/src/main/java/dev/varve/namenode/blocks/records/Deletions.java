package dev.varve.namenode.blocks.records;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Range;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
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
public final class Deletions {
  private static final Table<DeletionRow> TABLE =
      Table.declare(2300, "deletions", DeletionRow.parser());

  private final Tallies tallies;
  private final Duration lag;
  private final Clock clock;

  /**
   * Delays each invalidation by the durability lag, so that no replica is deleted while the store
   * could still lose the commit that invalidated it.
   */
  public Deletions(Tallies tallies, Duration durabilityLag, Clock clock) {
    this.tallies = tallies;
    this.lag = durabilityLag;
    this.clock = clock;
  }

  /** Lists a DataNode's invalidations by block id, starting above {@code after}. */
  public NavigableMap<Long, DeletionRow> page(Transaction tx, long node, long after, int limit)
      throws StoreException {
    NavigableMap<Long, DeletionRow> page = new TreeMap<>();
    Range range = Range.prefix(Key.of(node), Math.min(limit, Limits.MAX_SCAN_ROWS));
    for (Row<DeletionRow> row : tx.scan(TABLE, range.after(keyOf(node, after)))) {
      page.put(row.key().columns().nextLong(), row.value());
    }
    return page;
  }

  /**
   * Locks the invalidations of blocks that no longer exist, for {@link #order} and {@link #forget}.
   */
  public void lock(Transaction tx, long node, Collection<Long> blocks) throws StoreException {
    tx.lockAll(
        blocks.stream().map(id -> Lock.on(TABLE, keyOf(node, id), LockMode.EXCLUSIVE)).toList());
  }

  /**
   * Invalidates a replica whose block no longer exists. Returns false if it was invalidated
   * already.
   */
  public boolean order(Transaction tx, long block, ReplicaEntry replica) throws StoreException {
    Key key = keyOf(replica.getNode(), block);
    DeletionRow old = tx.locked(TABLE, key);
    if (old == null) {
      tx.insert(TABLE, key, rowFor(replica));
      tallies.add(tx, Tally.DELETIONS, 1);
    } else if (old.getStamp() != replica.getStamp() || old.getVolume() != replica.getVolume()) {
      tx.put(TABLE, key, rowFor(replica));
    }
    return old == null;
  }

  /** Removes the invalidation of a block that no longer exists. Returns whether there was one. */
  public boolean forget(Transaction tx, long node, long block) throws StoreException {
    boolean found = tx.locked(TABLE, keyOf(node, block)) != null;
    if (found) {
      tx.delete(TABLE, keyOf(node, block));
      tallies.add(tx, Tally.DELETIONS, -1);
    }
    return found;
  }

  /**
   * Updates the table when a block's invalidated replicas change. Both maps are keyed by DataNode
   * id.
   */
  void follow(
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
      tallies.add(tx, Tally.DELETIONS, after.size() - before.size());
    }
  }

  private DeletionRow rowFor(ReplicaEntry replica) {
    return DeletionRow.newBuilder()
        .setStamp(replica.getStamp())
        .setVolume(replica.getVolume())
        .setNotBefore(lag.isZero() ? 0 : clock.millis() + lag.toMillis())
        .build();
  }

  private static Key keyOf(long node, long block) {
    return Key.of(node).add(block);
  }
}
