package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.snapshot.rows.ReclaimState;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import dev.varve.namenode.undolog.SnapshotCatalog;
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
public final class SnapshotManager {
  /** A single row, so that snapshot ids rise with time across all snapshot roots. */
  public static final Table<SnapshotCounter> COUNTER =
      Table.declare(290, "snapshot_counter", SnapshotCounter.parser());

  public static final Key COUNTER_KEY = Key.of(0);

  private static final DateTimeFormatter NAME_TIME_FORMAT =
      DateTimeFormatter.ofPattern("yyyyMMdd-HHmmss.SSS");

  private final JobLauncher jobs;
  private final int maxPerRoot;
  private final int maxInFileSystem;

  public SnapshotManager(Configuration conf, JobLauncher jobs) {
    this.jobs = jobs;
    this.maxPerRoot =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT_DEFAULT);
    this.maxInFileSystem =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT_DEFAULT);
  }

  public static void format(Transaction tx) throws StoreException {
    tx.insert(COUNTER, COUNTER_KEY, SnapshotCounter.getDefaultInstance());
  }

  public int maxPerRoot() {
    return maxPerRoot;
  }

  /**
   * The prefix followed by the current time, advanced until none of the root's snapshots has that
   * name.
   */
  public static String generateName(NamespaceWriter namespace, ResolvedInode root, String prefix)
      throws StoreException {
    for (long time = namespace.now(); ; time++) {
      String name =
          prefix
              + NAME_TIME_FORMAT.format(Instant.ofEpochMilli(time).atZone(ZoneId.systemDefault()));
      if (namespace.reader().catalog().byName(root.id(), name) == null) {
        return name;
      }
    }
  }

  public static void requireSnapshottable(ResolvedInode root) throws SnapshotException {
    if (!root.liveState().getSnapshottable()) {
      throw new SnapshotException("Directory is not a snapshottable directory: " + root.path());
    }
  }

  public static Snapshot getByName(NamespaceReader reader, ResolvedInode root, String name)
      throws IOException {
    requireSnapshottable(root);
    Snapshot snapshot = reader.catalog().byName(root.id(), name);
    if (snapshot == null) {
      throw new SnapshotException(
          "The snapshot %s does not exist for directory %s".formatted(name, root.path()));
    }
    return snapshot;
  }

  public static void allow(NamespaceWriter namespace, ResolvedInode root) throws StoreException {
    namespace.updateLive(root, live -> live.setSnapshottable(true));
    namespace
        .tx()
        .put(
            SnapshotCatalog.SNAPSHOTTABLE,
            SnapshotCatalog.snapshottableKey(root.id()),
            Empty.getDefaultInstance());
  }

  public static void disallow(NamespaceWriter namespace, ResolvedInode root) throws IOException {
    if (root.liveState().getSnapshotCount() > 0) {
      throw new SnapshotException(
          "The directory %s has snapshot(s). Please redo the operation after removing all the snapshots."
              .formatted(root.path()));
    }
    namespace.updateLive(root, LiveState.Builder::clearSnapshottable);
    SnapshotCatalog.removeSnapshottable(namespace.tx(), root.id());
  }

  /** Takes a snapshot. The same transaction must not change anything that the snapshot contains. */
  public Snapshot take(NamespaceWriter namespace, ResolvedInode root, String name)
      throws IOException {
    requireSnapshottable(root);
    checkName(namespace, root, name);
    if (namespace.reader().catalog().byName(root.id(), name) != null) {
      throw new SnapshotException(
          "Failed to add snapshot: there is already a snapshot with the same name \""
              + name
              + "\".");
    }
    SnapshotLimits.checkRootDepth("add snapshot", SnapshotLimits.depthOf(root));
    SubtreeFreezer.awaitNoneBeneath(namespace.reader(), root);
    Transaction tx = namespace.tx();
    SnapshotCounter counter = lockCounter(tx);
    int count = root.liveState().getSnapshotCount();
    checkLimit(count, maxPerRoot, DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT);
    checkLimit(
        counter.getExisting(),
        maxInFileSystem,
        DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_FILESYSTEM_LIMIT);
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
            .setRoot(NamespaceTables.withoutLiveState(root.inode()))
            .build();
    tx.put(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root.id(), id), snapshot);
    tx.put(SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root.id(), name), Int64Value.of(id));
    namespace.updateLive(
        root, live -> live.setSnapshotCount(count + 1).setNewestSnapshot(id).setLastTaken(id));
    namespace.countSnapshotRoots(root.parent(), count == 0 ? 1 : 0);
    return snapshot;
  }

  public static void rename(
      NamespaceWriter namespace, ResolvedInode root, String oldName, String newName)
      throws IOException {
    checkName(namespace, root, newName);
    Snapshot snapshot = getByName(namespace.reader(), root, oldName);
    if (oldName.equals(newName)) {
      return;
    }
    if (namespace.reader().catalog().byName(root.id(), newName) != null) {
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
  public void delete(NamespaceWriter namespace, ResolvedInode root, List<Snapshot> toDelete)
      throws IOException {
    if (toDelete.isEmpty()) {
      return;
    }
    Transaction tx = namespace.tx();
    SnapshotCounter counter = lockCounter(tx);
    tx.lockOrRestart(
        toDelete.stream().map(snapshot -> lockOf(root.id(), snapshot.getId())).toList());
    for (Snapshot snapshot : toDelete) {
      requireDeletable(root, snapshot);
      tx.delete(SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root.id(), snapshot.getId()));
      tx.delete(SnapshotCatalog.NAMES, SnapshotCatalog.nameKey(root.id(), snapshot.getName()));
      jobs.start(
          tx,
          ReclaimWorker.KIND,
          ReclaimState.newBuilder().setRoot(root.id()).setSnapshot(snapshot.getId()).build());
    }
    tx.put(
        COUNTER,
        COUNTER_KEY,
        counter.toBuilder().setExisting(counter.getExisting() - toDelete.size()).build());
    long newest =
        namespace.reader().catalog().listBefore(root.id(), Long.MAX_VALUE, 1).stream()
            .mapToLong(Snapshot::getId)
            .sum();
    namespace.updateLive(
        root,
        live ->
            live.setSnapshotCount(live.getSnapshotCount() - toDelete.size())
                .setNewestSnapshot(newest));
    namespace.countSnapshotRoots(root.parent(), newest == 0 ? -1 : 0);
  }

  public static void requireDeletable(ResolvedInode root, Snapshot snapshot)
      throws SnapshotException {
    String prefix =
        "Cannot delete snapshot %s from path %s: ".formatted(snapshot.getName(), root.path());
    if (snapshot.getHoldsCount() > 0) {
      throw new SnapshotException(
          prefix + "it is held by " + String.join(", ", snapshot.getHoldsList()));
    }
    if (snapshot.getJobsCount() > 0) {
      throw new SnapshotException(prefix + "it is being cloned by job " + snapshot.getJobs(0));
    }
  }

  /** Locks and changes a snapshot's row. The caller must ensure that the snapshot still exists. */
  public static void update(
      Transaction tx, long root, long id, UnaryOperator<Snapshot.Builder> change)
      throws StoreException {
    tx.lockOrRestart(List.of(lockOf(root, id)));
    Key key = SnapshotCatalog.key(root, id);
    tx.put(
        SnapshotCatalog.SNAPSHOTS,
        key,
        change
            .apply(requireNonNull(tx.getLocked(SnapshotCatalog.SNAPSHOTS, key)).toBuilder())
            .build());
  }

  /** The id that the next snapshot will get. It is above all ids so far, deleted ones included. */
  static long nextId(Transaction tx) throws StoreException {
    return lockCounter(tx).getLastId() + 1;
  }

  private static LockRequest lockOf(long root, long id) {
    return LockRequest.on(
        SnapshotCatalog.SNAPSHOTS, SnapshotCatalog.key(root, id), LockMode.EXCLUSIVE);
  }

  private static SnapshotCounter lockCounter(Transaction tx) throws StoreException {
    return requireNonNull(tx.lock(COUNTER, COUNTER_KEY, LockMode.EXCLUSIVE));
  }

  private static void checkName(NamespaceWriter namespace, ResolvedInode root, String name)
      throws IOException {
    if (name.isEmpty() || !DFSUtil.isValidNameForComponent(name)) {
      throw new InvalidPathException("Invalid snapshot name: " + name);
    }
    namespace.limits().checkName(root, name);
  }

  private static void checkLimit(long existing, int limit, String setting)
      throws SnapshotException {
    if (existing >= limit) {
      throw new SnapshotException(
          "Failed to add snapshot: there are already %d snapshot(s), and %s is %d"
              .formatted(existing, setting, limit));
    }
  }
}
