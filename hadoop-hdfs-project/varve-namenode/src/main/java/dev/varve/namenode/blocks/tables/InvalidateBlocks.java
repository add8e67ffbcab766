package dev.varve.namenode.blocks.tables;

import com.google.common.collect.Lists;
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
import dev.varve.dal.spi.Visibility;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * The replicas that each DataNode must delete. A row stays until a block report confirms the
 * deletion. While the block exists, the lock on the block's row guards its invalidations;
 * afterwards each is the only record of its replica. It is then changed under its own lock and a
 * shared one on the DataNode's row, or under an exclusive one on that row alone.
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
    KeyRange range = KeyRange.prefix(Key.of(node), Math.min(limit, StoreLimits.MAX_SCAN_ROWS));
    return byBlock(tx.scan(TABLE, range.after(keyOf(node, after))));
  }

  /**
   * Lists the first invalidations in each range of ids, whatever their storage, in one round trip.
   * The read is settled, so it finds those of a block whose row was just seen to be gone. The
   * caller must hold no lock.
   */
  public List<NavigableMap<Long, InvalidationRow>> list(
      Transaction tx, long node, List<BlockIdRange> ranges, int limit) throws StoreException {
    List<KeyRange> keys = Lists.transform(ranges, range -> range.keysBelow(Key.of(node), limit));
    return tx.scanAll(TABLE, keys, Visibility.SETTLED).stream()
        .map(InvalidateBlocks::byBlock)
        .toList();
  }

  /** An invalidation's lock, to be taken in one round trip with other rows. */
  public static LockRequest lockRequest(long node, long block) {
    return LockRequest.on(TABLE, keyOf(node, block), LockMode.EXCLUSIVE);
  }

  /**
   * Locks the invalidations of blocks that no longer exist, for {@link #add} and {@link #remove}.
   */
  public void lock(Transaction tx, long node, Collection<Long> blocks) throws StoreException {
    tx.lockAll(blocks.stream().map(id -> lockRequest(node, id)).toList());
  }

  public @Nullable InvalidationRow getLocked(Transaction tx, long node, long block)
      throws StoreException {
    return tx.getLocked(TABLE, keyOf(node, block));
  }

  /** The replica that the invalidation of a block which no longer exists records. */
  public static ReplicaEntry replicaOf(long node, InvalidationRow row) {
    return ReplicaEntry.newBuilder()
        .setNode(node)
        .setVolume(row.getVolume())
        .setStamp(row.getStamp())
        .setLength(row.getLength())
        .setFinalized(row.getFinalized())
        .build();
  }

  /**
   * Invalidates a replica whose block no longer exists. Returns false if it was invalidated
   * already.
   */
  public boolean add(Transaction tx, long block, ReplicaEntry replica) throws StoreException {
    Key key = keyOf(replica.getNode(), block);
    InvalidationRow old = tx.getLocked(TABLE, key);
    if (old == null) {
      tx.insert(TABLE, key, rowForRemoved(replica));
      counters.add(tx, BlockCounterType.DELETIONS, 1);
      DigestTable.update(tx, block, List.of(), List.of(replica));
      return true;
    }
    ReplicaEntry recorded = replicaOf(replica.getNode(), old);
    if (!old.getBlockRemoved() || !recorded.equals(replica)) {
      tx.put(TABLE, key, rowForRemoved(replica));
      DigestTable.update(tx, block, List.of(recorded), List.of(replica));
    }
    return false;
  }

  /**
   * Removes the DataNode's invalidation for a block that no longer exists. Returns whether there
   * was one.
   */
  public boolean remove(Transaction tx, long node, long block) throws StoreException {
    InvalidationRow old = getLocked(tx, node, block);
    if (old != null) {
      tx.delete(TABLE, keyOf(node, block));
      counters.add(tx, BlockCounterType.DELETIONS, -1);
      DigestTable.update(tx, block, List.of(replicaOf(node, old)), List.of());
    }
    return old != null;
  }

  /**
   * Removes the invalidations of those of the blocks that no longer exist, and returns their ids.
   * The caller holds the exclusive lock of the DataNode's row. One scan stands in for a lock on
   * each row, since DataNodes are told to delete in order of id; an invalidation beyond its reach
   * is left.
   */
  public Set<Long> removeAll(Transaction tx, long node, Set<Long> blocks) throws StoreException {
    KeyRange range =
        new KeyRange(
            keyOf(node, Collections.min(blocks)),
            keyOf(node, Collections.max(blocks)).successor(),
            Math.min(2 * blocks.size(), StoreLimits.MAX_SCAN_ROWS));
    Set<Long> removed = new HashSet<>();
    for (Row<InvalidationRow> row : tx.scanAll(TABLE, List.of(range), Visibility.SETTLED).get(0)) {
      long block = row.key().columns().nextLong();
      if (row.value().getBlockRemoved() && blocks.contains(block)) {
        tx.delete(TABLE, row.key());
        DigestTable.update(tx, block, List.of(replicaOf(node, row.value())), List.of());
        removed.add(block);
      }
    }
    if (!removed.isEmpty()) {
      counters.add(tx, BlockCounterType.DELETIONS, -removed.size());
    }
    return removed;
  }

  /**
   * * Takes over the record of those of a removed block's replicas that are to be deleted, and
   * forgets the others.
   */
  void onBlockRemoved(
      Transaction tx, long block, List<ReplicaEntry> replicas, Collection<ReplicaEntry> toDelete)
      throws StoreException {
    int added = toDelete.size();
    for (ReplicaEntry replica : replicas) {
      if (replica.getDoomed()) {
        tx.delete(TABLE, keyOf(replica.getNode(), block));
        added--;
      }
    }
    List<ReplicaEntry> recorded = new ArrayList<>();
    for (ReplicaEntry replica : toDelete) {
      InvalidationRow row = rowForRemoved(replica);
      tx.put(TABLE, keyOf(replica.getNode(), block), row);
      recorded.add(replicaOf(replica.getNode(), row));
    }
    DigestTable.update(tx, block, replicas, recorded);
    if (added != 0) {
      counters.add(tx, BlockCounterType.DELETIONS, added);
    }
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

  private InvalidationRow rowForRemoved(ReplicaEntry replica) {
    return rowFor(replica).toBuilder()
        .setBlockRemoved(true)
        .setLength(replica.getLength())
        .setFinalized(replica.getFinalized())
        .build();
  }

  private static NavigableMap<Long, InvalidationRow> byBlock(List<Row<InvalidationRow>> rows) {
    NavigableMap<Long, InvalidationRow> page = new TreeMap<>();
    rows.forEach(row -> page.put(row.key().columns().nextLong(), row.value()));
    return page;
  }

  private static Key keyOf(long node, long block) {
    return Key.of(node).add(block);
  }
}
