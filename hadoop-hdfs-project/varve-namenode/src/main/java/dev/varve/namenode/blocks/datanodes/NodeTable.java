package dev.varve.namenode.blocks.datanodes;

import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.LockMode;
import dev.varve.dal.Range;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.time.Clock;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.jspecify.annotations.Nullable;

/**
 * The table of DataNodes, and this NameNode's cache of it, which is about one heartbeat interval
 * old.
 */
public final class NodeTable {
  private static final Table<NodeRow> TABLE = Table.declare(2100, "datanodes", NodeRow.parser());

  private final TransactionRunner runner;
  private final BlockSettings settings;
  private final Clock clock;
  private final ConcurrentMap<Long, KnownNode> known = new ConcurrentHashMap<>();
  private volatile boolean severalRacks;

  public NodeTable(TransactionRunner runner, BlockSettings settings, Clock clock) {
    this.runner = runner;
    this.settings = settings;
    this.clock = clock;
  }

  public Collection<KnownNode> all() {
    return Collections.unmodifiableCollection(known.values());
  }

  public List<KnownNode> matching(java.util.function.Predicate<KnownNode> test) {
    return known.values().stream().filter(test).toList();
  }

  public @Nullable KnownNode cached(long id) {
    return known.get(id);
  }

  /**
   * Finds a storage by DataNode id and index, in the cache or else in the store. Returns null if
   * neither has it.
   */
  public @Nullable Site site(Transaction tx, long id, int volume) throws StoreException {
    KnownNode node = known.get(id);
    if (node == null || volume >= node.row().getVolumesCount()) {
      node = read(tx, id);
    }
    return node == null || volume >= node.row().getVolumesCount() ? null : new Site(node, volume);
  }

  /**
   * Finds a storage by the ids that a client or a DataNode gives, and fails if it is not
   * registered.
   */
  public Site site(Transaction tx, DatanodeID named, String storageId) throws IOException {
    long id = KnownNode.idOf(named);
    KnownNode node = known.get(id);
    if (node == null || node.volumeOf(storageId) < 0) {
      node = read(tx, id);
    }
    if (node == null || node.volumeOf(storageId) < 0) {
      throw new IOException("DataNode " + named + " has registered no storage " + storageId);
    }
    return new Site(node, node.volumeOf(storageId));
  }

  public boolean isStale(KnownNode node) {
    return clock.millis() - node.row().getHeardAt() > settings.staleAfter().toMillis();
  }

  /** Whether the DataNodes in service are on more than one rack. */
  public boolean hasSeveralRacks() {
    return severalRacks;
  }

  /** Reloads the cache, and returns all DataNodes. */
  public Collection<KnownNode> refresh() throws IOException {
    return runner.read(tx -> refresh(tx));
  }

  public Collection<KnownNode> refresh(Transaction tx) throws StoreException {
    forEachRow(tx, row -> remember(row.key().columns().nextLong(), row.value()));
    return all();
  }

  /** The time of each DataNode's last heartbeat. */
  public static Set<Long> heartbeatTimes(Transaction tx) throws StoreException {
    Set<Long> times = new HashSet<>();
    forEachRow(tx, row -> times.add(row.value().getHeardAt()));
    return times;
  }

  private static void forEachRow(Transaction tx, Consumer<Row<NodeRow>> action)
      throws StoreException {
    Range range = Range.prefix(Key.of(0), Limits.MAX_SCAN_ROWS);
    List<Row<NodeRow>> page;
    do {
      page = tx.scan(TABLE, range);
      for (Row<NodeRow> row : page) {
        action.accept(row);
        range = range.after(row.key());
      }
    } while (page.size() == range.limit());
  }

  /** Reads a DataNode's row from the store, and updates the cache. */
  public @Nullable KnownNode fetch(long id) throws IOException {
    return runner.read(tx -> Optional.ofNullable(read(tx, id))).orElse(null);
  }

  private @Nullable KnownNode read(Transaction tx, long id) throws StoreException {
    NodeRow row = tx.read(TABLE, keyOf(id));
    return row == null ? null : remember(id, row);
  }

  public @Nullable KnownNode lock(Transaction tx, long id, LockMode mode) throws StoreException {
    NodeRow row = tx.lock(TABLE, keyOf(id), mode);
    return row == null ? null : remember(id, row);
  }

  /** Changes a DataNode's row in a transaction of its own. */
  public void edit(long id, Consumer<NodeRow.Builder> change) throws IOException {
    runner.update(tx -> edit(tx, id, change));
  }

  /**
   * Marks every storage as unreported, so that each DataNode is asked for a full block report and
   * its replicas justify no deletion until then.
   */
  public void requestReports() throws IOException {
    for (KnownNode node : refresh()) {
      edit(node.id(), row -> row.getVolumesBuilderList().forEach(Volume.Builder::clearReported));
    }
  }

  /** Locks and changes a DataNode's row, if it has one. */
  public void edit(Transaction tx, long id, Consumer<NodeRow.Builder> change) throws IOException {
    KnownNode node = lock(tx, id, LockMode.EXCLUSIVE);
    if (node != null) {
      NodeRow.Builder row = node.row().toBuilder();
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
  public KnownNode save(Transaction tx, long id, NodeRow.Builder row) throws StoreException {
    NodeRow before = tx.locked(TABLE, keyOf(id));
    long now = clock.millis();
    // The version follows the clock, so that a row restored from a backup overtakes the cached
    // copies at its next write.
    row.setVersion(Math.max(row.getVersion() + 1, TimeUnit.MILLISECONDS.toMicros(now)));
    if (before == null || before.getLiveness() != row.getLiveness()) {
      row.setLivenessSince(now);
    }
    if (before == null ? row.getDuty() != Duty.IN_SERVICE : bearsOnBlocks(before, row)) {
      row.setWalk(NodeWalk.newBuilder().setAskedIn(row.getVersion()));
    }
    NodeRow after = row.build();
    if (before == null) {
      tx.insert(TABLE, keyOf(id), after);
    } else {
      tx.put(TABLE, keyOf(id), after);
    }
    KnownNode saved = new KnownNode(id, after, clock);
    tx.afterCommit(() -> remember(saved));
    return saved;
  }

  private static boolean bearsOnBlocks(NodeRow before, NodeRow.Builder after) {
    boolean hasLeft =
        (before.getDuty() == Duty.DECOMMISSIONING && after.getDuty() == Duty.DECOMMISSIONED)
            || (before.getDuty() == Duty.ENTERING_MAINTENANCE
                && after.getDuty() == Duty.IN_MAINTENANCE);
    return (before.getLiveness() == Liveness.DEAD) != (after.getLiveness() == Liveness.DEAD)
        || (before.getDuty() != after.getDuty() && !hasLeft)
        || !before.getRack().equals(after.getRack())
        || (!before.getAmongRacks() && after.getAmongRacks())
        || IntStream.range(0, before.getVolumesCount())
            .anyMatch(i -> before.getVolumes(i).getFailed() != after.getVolumes(i).getFailed());
  }

  private KnownNode remember(long id, NodeRow row) {
    KnownNode have = known.get(id);
    if (have != null && have.row().getVersion() == row.getVersion()) {
      return have;
    }
    KnownNode node = new KnownNode(id, row, clock);
    remember(node);
    return node;
  }

  private synchronized void remember(KnownNode node) {
    KnownNode have = known.get(node.id());
    if (have != null && have.row().getVersion() >= node.row().getVersion()) {
      return;
    }
    known.put(node.id(), node);
    if (have == null || fillsRack(have) != fillsRack(node) || !have.rack().equals(node.rack())) {
      severalRacks =
          matching(NodeTable::fillsRack).stream().map(KnownNode::rack).distinct().count() > 1;
    }
  }

  private static boolean fillsRack(KnownNode node) {
    return node.row().getLiveness() != Liveness.DEAD && node.row().getDuty() == Duty.IN_SERVICE;
  }

  private static Key keyOf(long id) {
    return Key.of(0).add(id);
  }
}
