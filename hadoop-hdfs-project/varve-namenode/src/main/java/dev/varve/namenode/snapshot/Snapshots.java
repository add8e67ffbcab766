package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import java.io.IOException;
import java.time.Instant;
import java.time.ZoneId;
import java.time.format.DateTimeFormatter;
import java.util.List;
import java.util.function.UnaryOperator;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Allows, takes, renames and deletes the snapshots of a snapshot root, which the caller has locked.
 * None of this work depends on the size of the tree.
 */
public final class Snapshots {
  /** A single row, so that snapshot ids rise with time across all snapshot roots. */
  public static final Table<SnapshotCounter> COUNTER =
      Table.declare(290, "snapshot_counter", SnapshotCounter.parser());

  public static final Key COUNTER_KEY = Key.of(0);

  private static final DateTimeFormatter TIME = DateTimeFormatter.ofPattern("yyyyMMdd-HHmmss.SSS");

  private final Jobs jobs;
  private final int mostPerRoot;
  private final int mostInAll;

  public Snapshots(Configuration conf, Jobs jobs) {
    this.jobs = jobs;
    this.mostPerRoot =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT_DEFAULT);
    this.mostInAll =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT_DEFAULT);
  }

  public static void format(Transaction tx) throws StoreException {
    tx.insert(COUNTER, COUNTER_KEY, SnapshotCounter.getDefaultInstance());
  }

  public int mostPerRoot() {
    return mostPerRoot;
  }

  /**
   * The prefix followed by the current time, advanced until none of the root's snapshots has that
   * name.
   */
  public static String freshName(Namespace namespace, Node root, String prefix)
      throws StoreException {
    for (long time = namespace.now(); ; time++) {
      String name = prefix + TIME.format(Instant.ofEpochMilli(time).atZone(ZoneId.systemDefault()));
      if (namespace.tree().catalog().byName(root.id(), name) == null) {
        return name;
      }
    }
  }

  public static void requireSnapshottable(Node root) throws SnapshotException {
    if (!root.live().getSnapshottable()) {
      throw new SnapshotException("Directory is not a snapshottable directory: " + root.path());
    }
  }

  public static Snapshot named(Tree tree, Node root, String name) throws IOException {
    requireSnapshottable(root);
    Snapshot snapshot = tree.catalog().byName(root.id(), name);
    if (snapshot == null) {
      throw new SnapshotException(
          "The snapshot %s does not exist for directory %s".formatted(name, root.path()));
    }
    return snapshot;
  }

  public static void allow(Namespace namespace, Node root) throws StoreException {
    namespace.updateLive(root, live -> live.setSnapshottable(true));
    namespace
        .tx()
        .put(
            SnapshotCatalog.SNAPSHOTTABLE,
            SnapshotCatalog.snapshottableKey(root.id()),
            Empty.getDefaultInstance());
  }

  public static void disallow(Namespace namespace, Node root) throws IOException {
    if (root.live().getSnapshotCount() > 0) {
      throw new SnapshotException(
          "The directory %s has snapshot(s). Please redo the operation after removing all the snapshots."
              .formatted(root.path()));
    }
    namespace.updateLive(root, LiveState.Builder::clearSnapshottable);
    SnapshotCatalog.forget(namespace.tx(), root.id());
  }

  /** Takes a snapshot. The same transaction must not change anything that the snapshot contains. */
  public Snapshot take(Namespace namespace, Node root, String name) throws IOException {
    requireSnapshottable(root);
    checkName(namespace, root, name);
    if (namespace.tree().catalog().byName(root.id(), name) != null) {
      throw new SnapshotException(
          "Failed to add snapshot: there is already a snapshot with the same name \""
              + name
              + "\".");
    }
    SnapshotLimits.checkRootDepth("add snapshot", SnapshotLimits.depthOf(root));
    Freezes.awaitNoneBeneath(namespace.tree(), root);
    Transaction tx = namespace.tx();
    SnapshotCounter counter = lockCounter(tx);
    int count = root.live().getSnapshotCount();
    checkRoom(count, mostPerRoot, DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT);
    checkRoom(
        counter.getExisting(), mostInAll, DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT);
    long id = counter.getLastId() + 1;
    tx.put(
        COUNTER,
        COUNTER_KEY,
        counter.toBuilder().setLastId(id).setExisting(counter.getExisting() + 1).build());
    Snapshot snapshot =
        Snapshot.newBuilder()
            .setId(id)
            .setName(name)
            .setCreatedAt(namespace.now())
            .setRoot(Tables.visible(root.inode()))
            .build();
    tx.put(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root.id(), id), snapshot);
    tx.put(SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root.id(), name), Int64Value.of(id));
    namespace.updateLive(
        root, live -> live.setSnapshotCount(count + 1).setNewestSnapshot(id).setLastTaken(id));
    namespace.countSnapshotRoots(root.parent(), count == 0 ? 1 : 0);
    return snapshot;
  }

  public static void rename(Namespace namespace, Node root, String oldName, String newName)
      throws IOException {
    checkName(namespace, root, newName);
    Snapshot snapshot = named(namespace.tree(), root, oldName);
    if (oldName.equals(newName)) {
      return;
    }
    if (namespace.tree().catalog().byName(root.id(), newName) != null) {
      throw new SnapshotException(
          "The snapshot %s already exists for directory %s".formatted(newName, root.path()));
    }
    Transaction tx = namespace.tx();
    // A user who renames a scheduled snapshot means to keep it, so the schedule will not delete it.
    update(tx, root.id(), snapshot.getId(), row -> row.setName(newName).clearScheduled());
    namespace.raiseVersion(root);
    tx.delete(SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root.id(), oldName));
    tx.put(
        SnapshotCatalog.NAMES,
        SnapshotCatalog.nameKey(root.id(), newName),
        Int64Value.of(snapshot.getId()));
  }

  /** Deletes distinct snapshots at once, and starts a job for each to reclaim its undo records. */
  public void delete(Namespace namespace, Node root, List<Snapshot> doomed) throws IOException {
    if (doomed.isEmpty()) {
      return;
    }
    Transaction tx = namespace.tx();
    SnapshotCounter counter = lockCounter(tx);
    tx.lockOrRestart(doomed.stream().map(snapshot -> lockOf(root.id(), snapshot.getId())).toList());
    for (Snapshot snapshot : doomed) {
      requireDeletable(root, snapshot);
      tx.delete(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root.id(), snapshot.getId()));
      tx.delete(SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root.id(), snapshot.getName()));
      jobs.start(
          tx,
          Reclaim.KIND,
          ReclaimState.newBuilder().setRoot(root.id()).setSnapshot(snapshot.getId()).build());
    }
    tx.put(
        COUNTER,
        COUNTER_KEY,
        counter.toBuilder().setExisting(counter.getExisting() - doomed.size()).build());
    long newest =
        namespace.tree().catalog().before(root.id(), Long.MAX_VALUE, 1).stream()
            .mapToLong(Snapshot::getId)
            .sum();
    namespace.updateLive(
        root,
        live ->
            live.setSnapshotCount(live.getSnapshotCount() - doomed.size())
                .setNewestSnapshot(newest));
    namespace.countSnapshotRoots(root.parent(), newest == 0 ? -1 : 0);
  }

  public static void requireDeletable(Node root, Snapshot snapshot) throws SnapshotException {
    String refusal =
        "Cannot delete snapshot %s from path %s: ".formatted(snapshot.getName(), root.path());
    if (snapshot.getHoldsCount() > 0) {
      throw new SnapshotException(
          refusal + "it is held by " + String.join(", ", snapshot.getHoldsList()));
    }
    if (snapshot.getJobsCount() > 0) {
      throw new SnapshotException(refusal + "it is being cloned by job " + snapshot.getJobs(0));
    }
  }

  /**
   * Changes a snapshot's row. The caller must make sure that the snapshot cannot be deleted first.
   */
  public static void update(
      Transaction tx, long root, long id, UnaryOperator<Snapshot.Builder> change)
      throws StoreException {
    tx.lockOrRestart(List.of(lockOf(root, id)));
    Key key = SnapshotCatalog.key(root, id);
    tx.put(
        SnapshotCatalog.SNAPSHOTS,
        key,
        change
            .apply(requireNonNull(tx.locked(SnapshotCatalog.SNAPSHOTS, key)).toBuilder())
            .build());
  }

  /** The id that the next snapshot will get. It is above all ids so far, deleted ones included. */
  static long nextId(Transaction tx) throws StoreException {
    return lockCounter(tx).getLastId() + 1;
  }

  private static Lock lockOf(long root, long id) {
    return Lock.on(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, id), LockMode.EXCLUSIVE);
  }

  private static SnapshotCounter lockCounter(Transaction tx) throws StoreException {
    return requireNonNull(tx.lock(COUNTER, COUNTER_KEY, LockMode.EXCLUSIVE));
  }

  private static void checkName(Namespace namespace, Node root, String name) throws IOException {
    if (name.isEmpty() || !DFSUtil.isValidNameForComponent(name)) {
      throw new InvalidPathException("Invalid snapshot name: " + name);
    }
    namespace.limits().checkName(root, name);
  }

  private static void checkRoom(long existing, int limit, String setting) throws SnapshotException {
    if (existing >= limit) {
      throw new SnapshotException(
          "Failed to add snapshot: there are already %d snapshot(s), and %s is %d"
              .formatted(existing, setting, limit));
    }
  }
}
