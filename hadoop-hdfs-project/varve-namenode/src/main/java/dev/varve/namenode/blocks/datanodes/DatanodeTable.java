package dev.varve.namenode.blocks.datanodes;

import com.google.common.collect.Lists;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.jspecify.annotations.Nullable;

/**
 * The table of DataNodes, and this NameNode's cache of it, which is about one heartbeat interval
 * old.
 */
public final class DatanodeTable {
  /** How many rows to change in one transaction, for which their heartbeats have to wait. */
  public static final int EDIT_BATCH_SIZE = 100;

  private static final Table<DatanodeRow> TABLE =
      Table.declare(2100, "datanodes", DatanodeRow.parser());

  /** One row, which counts the changes of DataNodes that affect the redundancy of blocks. */
  private static final Table<Int64Value> CHANGE_COUNT =
      Table.declare(2640, "datanode_changes", Int64Value.parser());

  private static final Key CHANGE_COUNT_KEY = Key.of(0);

  private final TransactionRunner runner;
  private final BlockSettings settings;
  private final Clock clock;
  private final DatanodeCache cache = new DatanodeCache();
  private volatile long refreshedAt;
  private volatile long cachedChangeCount;

  public DatanodeTable(TransactionRunner runner, BlockSettings settings, Clock clock) {
    this.runner = runner;
    this.settings = settings;
    this.clock = clock;
  }

  public Collection<DatanodeDescriptor> all() {
    return cache.all();
  }

  public List<DatanodeDescriptor> matching(java.util.function.Predicate<DatanodeDescriptor> test) {
    return all().stream().filter(test).toList();
  }

  public @Nullable DatanodeDescriptor cached(long id) {
    return cache.get(id);
  }

  /**
   * Finds a storage by DataNode id and index, in the cache or else in the store. Returns null if
   * neither has it.
   */
  public @Nullable DatanodeStorageInfo findStorage(Transaction tx, long id, int storageIndex)
      throws StoreException {
    DatanodeDescriptor node = cache.get(id);
    if (node == null || storageIndex >= node.row().getVolumesCount()) {
      node = read(tx, id);
    }
    return node == null || storageIndex >= node.row().getVolumesCount()
        ? null
        : new DatanodeStorageInfo(node, storageIndex);
  }

  /**
   * Finds a storage by the ids that a client or a DataNode gives, and fails if it is not
   * registered.
   */
  public DatanodeStorageInfo findStorage(Transaction tx, DatanodeID datanodeId, String storageId)
      throws IOException {
    long id = DatanodeDescriptor.idOf(datanodeId);
    DatanodeDescriptor node = cache.get(id);
    if (node == null || node.storageIndexOf(storageId) < 0) {
      node = read(tx, id);
    }
    if (node == null || node.storageIndexOf(storageId) < 0) {
      throw new IOException("DataNode " + datanodeId + " has registered no storage " + storageId);
    }
    return new DatanodeStorageInfo(node, node.storageIndexOf(storageId));
  }

  public boolean isStale(DatanodeDescriptor node) {
    return clock.millis() - DatanodeDescriptor.lastContact(node.row())
        > settings.staleInterval().toMillis();
  }

  /** Whether the DataNodes in service are on more than one rack. */
  public boolean hasSeveralRacks() {
    return cache.topology().hasSeveralRacks();
  }

  /** The cached DataNodes on the machine with this IP address or host name. */
  List<DatanodeDescriptor> onHost(String machine) {
    List<DatanodeDescriptor> found = new ArrayList<>();
    for (long id : cache.topology().onHost(machine)) {
      DatanodeDescriptor node = cache.get(id);
      if (node != null) {
        found.add(node);
      }
    }
    return found;
  }

  /**
   * Tells the listener the id of each DataNode that is forgotten, so that it can drop what it keeps
   * for it. The listener runs under the cache's lock, and must not wait.
   */
  public void onRemoval(LongConsumer listener) {
    cache.onRemoval(listener);
  }

  DatanodeCache cache() {
    return cache;
  }

  /** Reloads the cache, and returns all DataNodes. */
  public Collection<DatanodeDescriptor> refresh() throws IOException {
    return runner.read(tx -> refresh(tx));
  }

  public Collection<DatanodeDescriptor> refresh(Transaction tx) throws StoreException {
    reload(tx, Visibility.COMMITTED);
    return all();
  }

  /**
   * Returns all DataNodes, after reloading the cache unless that was done within the given time.
   */
  public Collection<DatanodeDescriptor> refreshIfOlderThan(Duration age) throws IOException {
    return clock.millis() - refreshedAt < age.toMillis() ? all() : refresh();
  }

  /**
   * Whether the cache has every change so far that affects redundancy. Whoever takes a block out of
   * a queue asks this after locking it, since another NameNode may have queued it for such a
   * change.
   */
  public boolean hasAllChanges(Transaction tx) throws StoreException {
    return readChangeCount(tx) == cachedChangeCount;
  }

  /** Reloads the cache unless it {@link #hasAllChanges}. */
  public void refreshIfChanged() throws IOException {
    cachedChangeCount =
        runner.read(
            tx -> {
              long count = readChangeCount(tx);
              if (count != cachedChangeCount) {
                // Settled, because the count may become visible before the change that raised it.
                reload(tx, Visibility.SETTLED);
              }
              return count;
            });
  }

  /** Only rows that were cached before the scan began can be known to have gone. */
  private void reload(Transaction tx, Visibility visibility) throws StoreException {
    long started = clock.millis();
    Map<Long, DatanodeDescriptor> unseen = new HashMap<>();
    all().forEach(node -> unseen.put(node.id(), node));
    forEachRow(tx, visibility, row -> unseen.remove(updateCache(row).id()));
    unseen.values().forEach(cache::remove);
    refreshedAt = started;
  }

  private static void countChange(Transaction tx) {
    tx.updateAtCommit(
        CHANGE_COUNT,
        CHANGE_COUNT_KEY,
        count -> Int64Value.of(count == null ? 1 : count.getValue() + 1));
  }

  private static long readChangeCount(Transaction tx) throws StoreException {
    Int64Value count = tx.read(CHANGE_COUNT, CHANGE_COUNT_KEY);
    return count == null ? 0 : count.getValue();
  }

  /** The time of each DataNode's last heartbeat. */
  public static Set<Long> heartbeatTimes(Transaction tx) throws StoreException {
    Set<Long> times = new HashSet<>();
    forEachRow(tx, Visibility.COMMITTED, row -> times.add(row.value().getHeardAt()));
    return times;
  }

  private static void forEachRow(
      Transaction tx, Visibility visibility, Consumer<Row<DatanodeRow>> action)
      throws StoreException {
    KeyRange range = KeyRange.prefix(Key.of(0), StoreLimits.MAX_SCAN_ROWS);
    List<Row<DatanodeRow>> page;
    do {
      page = tx.scanAll(TABLE, List.of(range), visibility).get(0);
      for (Row<DatanodeRow> row : page) {
        action.accept(row);
        range = range.after(row.key());
      }
    } while (page.size() == range.limit());
  }

  /** Reads a DataNode's row from the store, and updates the cache. */
  public @Nullable DatanodeDescriptor fetch(long id) throws IOException {
    return runner.read(tx -> Optional.ofNullable(read(tx, id))).orElse(null);
  }

  private @Nullable DatanodeDescriptor read(Transaction tx, long id) throws StoreException {
    DatanodeRow row = tx.read(TABLE, keyOf(id));
    return row == null ? null : updateCache(id, row);
  }

  /** A DataNode's lock, to be taken in one round trip with rows of other tables. */
  public static LockRequest lockRequest(long id, LockMode mode) {
    return LockRequest.on(TABLE, keyOf(id), mode);
  }

  public @Nullable DatanodeDescriptor lock(Transaction tx, long id, LockMode mode)
      throws StoreException {
    DatanodeRow row = tx.lock(TABLE, keyOf(id), mode);
    return row == null ? null : updateCache(id, row);
  }

  /** Changes a DataNode's row in a transaction of its own. */
  public void edit(long id, Consumer<DatanodeRow.Builder> change) throws IOException {
    runner.update(tx -> edit(tx, id, change));
  }

  /**
   * Marks every storage as unreported, so that each DataNode is asked for a full block report and
   * its replicas justify no deletion until then.
   */
  public void requestFullBlockReports() throws IOException {
    editAll(
        refresh(),
        (node, row) -> row.getVolumesBuilderList().forEach(StorageEntry.Builder::clearReported));
  }

  /** Changes the rows of these DataNodes, {@link #EDIT_BATCH_SIZE} to a transaction. */
  public void editAll(
      Collection<DatanodeDescriptor> nodes,
      BiConsumer<DatanodeDescriptor, DatanodeRow.Builder> change)
      throws IOException {
    for (List<DatanodeDescriptor> batch : Lists.partition(List.copyOf(nodes), EDIT_BATCH_SIZE)) {
      runner.update(tx -> editAll(tx, batch, change));
    }
  }

  /**
   * Locks the rows in one round trip, and hands each to the change with the caller's view of it.
   */
  public void editAll(
      Transaction tx,
      List<DatanodeDescriptor> nodes,
      BiConsumer<DatanodeDescriptor, DatanodeRow.Builder> change)
      throws IOException {
    tx.lockAll(
        Lists.transform(
            nodes, node -> LockRequest.on(TABLE, keyOf(node.id()), LockMode.EXCLUSIVE)));
    for (DatanodeDescriptor node : nodes) {
      edit(tx, node.id(), row -> change.accept(node, row));
    }
  }

  /** Locks and changes a DataNode's row, if it has one. */
  public void edit(Transaction tx, long id, Consumer<DatanodeRow.Builder> change)
      throws IOException {
    DatanodeDescriptor node = lock(tx, id, LockMode.EXCLUSIVE);
    if (node != null) {
      DatanodeRow.Builder row = node.row().toBuilder();
      change.accept(row);
      if (!row.build().equals(node.row())) {
        save(tx, id, row);
      }
    }
  }

  /**
   * Writes a locked row. If the change affects the redundancy of the DataNode's blocks, this also
   * requests a walk over them.
   */
  public DatanodeDescriptor save(Transaction tx, long id, DatanodeRow.Builder row)
      throws StoreException {
    DatanodeRow before = tx.getLocked(TABLE, keyOf(id));
    long now = clock.millis();
    // The version follows the clock, so that a row restored from a backup overtakes the cached
    // copies at its next write.
    row.setVersion(Math.max(row.getVersion() + 1, TimeUnit.MILLISECONDS.toMicros(now)));
    if (before == null) {
      // A new DataNode has no blocks yet that a walk could find on one rack.
      row.setAmongRacks(hasSeveralRacks());
    }

    if (before == null || before.getLiveness() != row.getLiveness()) {
      row.setLivenessSince(now);
    }
    if (before == null
        ? row.getDuty() != DatanodeAdminState.IN_SERVICE
        : affectsRedundancy(before, row)) {
      row.setWalk(DatanodeBlockWalk.newBuilder().setAskedIn(row.getVersion()));
      countChange(tx);
    }
    DatanodeRow after = row.build();
    if (before == null) {
      tx.insert(TABLE, keyOf(id), after);
    } else {
      tx.put(TABLE, keyOf(id), after);
    }
    DatanodeDescriptor saved = new DatanodeDescriptor(id, after, clock);
    tx.afterCommit(() -> cache.put(saved));
    return saved;
  }

  /** Deletes a locked row. Other NameNodes drop it from their caches at their next refresh. */
  public void remove(Transaction tx, DatanodeDescriptor node) throws StoreException {
    tx.delete(TABLE, keyOf(node.id()));
    countChange(tx); // Or others would still take it for dead if it registered again at once.

    tx.afterCommit(() -> cache.remove(node));
  }

  private static boolean affectsRedundancy(DatanodeRow before, DatanodeRow.Builder after) {
    boolean hasLeft =
        (before.getDuty() == DatanodeAdminState.DECOMMISSIONING
                && after.getDuty() == DatanodeAdminState.DECOMMISSIONED)
            || (before.getDuty() == DatanodeAdminState.ENTERING_MAINTENANCE
                && after.getDuty() == DatanodeAdminState.IN_MAINTENANCE);
    return (before.getLiveness() == Liveness.DEAD) != (after.getLiveness() == Liveness.DEAD)
        || (before.getDuty() != after.getDuty() && !hasLeft)
        || !before.getRack().equals(after.getRack())
        || (!before.getAmongRacks() && after.getAmongRacks())
        || IntStream.range(0, before.getVolumesCount())
            .anyMatch(i -> before.getVolumes(i).getFailed() != after.getVolumes(i).getFailed());
  }

  private DatanodeDescriptor updateCache(Row<DatanodeRow> row) {
    return updateCache(row.key().columns().nextLong(), row.value());
  }

  private DatanodeDescriptor updateCache(long id, DatanodeRow row) {
    DatanodeDescriptor cached = cache.get(id);
    if (cached != null && cached.row().getVersion() == row.getVersion()) {
      return cached;
    }
    DatanodeDescriptor node = new DatanodeDescriptor(id, row, clock);
    cache.put(node);
    return node;
  }

  private static Key keyOf(long id) {
    return Key.of(0).add(id);
  }
}
