package dev.varve.namenode.undolog;

import com.google.common.collect.Lists;
import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.LiveView;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.SnapshotSchedule;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The tables that say which snapshots exist. A snapshot root's rows change only under the exclusive
 * lock of its directory entry.
 */
public final class SnapshotCatalog {
  /**
   * Keyed by snapshot root and id, newest first, so that one row of a scan gives the newest in a
   * range.
   */
  public static final Table<Snapshot> SNAPSHOTS =
      Table.declare(300, "snapshots", Snapshot.parser());

  /** The snapshots' ids, keyed by snapshot root and name. */
  public static final Table<Int64Value> NAMES =
      Table.declare(310, "snapshot_names", Int64Value.parser());

  /** The inodes that allow snapshots, keyed by id within one partition. */
  public static final Table<Empty> SNAPSHOTTABLE =
      Table.declare(320, "snapshottable", Empty.parser());

  /** Keyed like {@link #SNAPSHOTTABLE}. */
  public static final Table<SnapshotSchedule> SCHEDULES =
      Table.declare(850, "snapshot_schedules", SnapshotSchedule.parser());

  private final Transaction tx;
  private final Map<SnapshotIdRange, Long> newestInRange = new HashMap<>();

  public SnapshotCatalog(Transaction tx) {
    this.tx = tx;
  }

  public static Key key(long root, long id) {
    return Key.of(root).add(-id);
  }

  public static Key nameKey(long root, String name) {
    return Key.of(root).add(name);
  }

  public static Key snapshottableKey(long inode) {
    return Key.of(0).add(inode);
  }

  /** Removes the rows of an inode that no longer allows snapshots. */
  public static void removeSnapshottable(Transaction tx, long inode) throws StoreException {
    tx.delete(SNAPSHOTTABLE, snapshottableKey(inode));
    tx.delete(SCHEDULES, snapshottableKey(inode));
  }

  public @Nullable Snapshot byId(long root, long id) throws StoreException {
    return tx.readSettled(SNAPSHOTS, key(root, id));
  }

  public @Nullable Snapshot byName(long root, String name) throws StoreException {
    Int64Value id = Inodes.fitsInKey(name) ? tx.readSettled(NAMES, nameKey(root, name)) : null;
    return id == null ? null : byId(root, id.getValue());
  }

  /** A root's snapshots with ids below the given one, newest first. */
  public List<Snapshot> listBefore(long root, long id, int limit) throws StoreException {
    KeyRange range = KeyRange.prefix(Key.of(root), limit).after(key(root, id));
    return tx.scanAll(SNAPSHOTS, List.of(range), Visibility.SETTLED).get(0).stream()
        .map(Row::value)
        .toList();
  }

  /** A root's snapshots with names after the given one, in the order of their names. */
  public List<Snapshot> listAfterName(long root, String name, int limit) throws StoreException {
    RowView live = new LiveView(tx, Visibility.SETTLED);
    List<Key> keys =
        live.scan(NAMES, root, nameKey(root, name), limit).stream()
            .map(row -> key(root, row.value().getValue()))
            .toList();
    List<Snapshot> found = live.readAll(SNAPSHOTS, keys);
    if (found.contains(null)) {
      throw new RestartTransactionException();
    }
    return found;
  }

  /** The id of the newest snapshot in the range; 0 if all have been deleted. */
  public long newestIn(SnapshotIdRange range) throws StoreException {
    Long known = newestInRange.get(range);
    if (known == null) {
      List<Snapshot> newest = listBefore(range.getRoot(), range.getThrough() + 1, 1);
      known =
          newest.isEmpty() || newest.get(0).getId() <= range.getAfter() ? 0 : newest.get(0).getId();
      newestInRange.put(range, known);
    }
    return known;
  }

  /**
   * The id of the newest snapshot below a bound in one snapshot root's ascending ranges; 0 if there
   * is none.
   */
  public long newestIn(List<SnapshotIdRange> ranges, long below) throws StoreException {
    for (SnapshotIdRange range : Lists.reverse(ranges)) {
      long newest =
          range.getAfter() >= below
              ? 0
              : newestIn(
                  range.toBuilder().setThrough(Math.min(range.getThrough(), below - 1)).build());
      if (newest != 0) {
        return newest;
      }
    }
    return 0;
  }

  /** The id of a root's oldest snapshot above an id; 0 if there is none. */
  long oldestAfter(long root, long id) throws StoreException {
    long oldest =
        newestIn(
            SnapshotIdRange.newBuilder()
                .setRoot(root)
                .setAfter(id)
                .setThrough(Long.MAX_VALUE - 1)
                .build());
    // A scan runs only from new to old, so search by halves, starting near the id.
    long noneThrough = id;
    for (long reach = 1; oldest > noneThrough + 1; ) {
      long through = noneThrough + Math.min(reach, (oldest - noneThrough) / 2);
      long found =
          newestIn(
              SnapshotIdRange.newBuilder()
                  .setRoot(root)
                  .setAfter(noneThrough)
                  .setThrough(through)
                  .build());
      if (found == 0) {
        noneThrough = through;
        reach = Math.min(4 * reach, oldest);
      } else {
        oldest = found;
      }
    }
    return oldest;
  }

  /** The id of a root's newest snapshot up to an id; 0 if there is none. */
  long newestThrough(long root, long id) throws StoreException {
    return newestIn(SnapshotIdRange.newBuilder().setRoot(root).setThrough(id).build());
  }

  /**
   * Locks the snapshots against deletion until the commit. Restarts the transaction if one is
   * already gone.
   */
  public void lockAgainstDeletion(Collection<Key> snapshots) throws StoreException {
    tx.lockOrRestart(
        snapshots.stream().map(key -> LockRequest.on(SNAPSHOTS, key, LockMode.SHARED)).toList());
    for (Key key : snapshots) {
      if (tx.getLocked(SNAPSHOTS, key) == null) {
        throw new RestartTransactionException();
      }
    }
  }
}
