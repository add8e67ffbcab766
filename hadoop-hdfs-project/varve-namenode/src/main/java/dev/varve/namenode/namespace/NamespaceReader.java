package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.CachingLiveView;
import dev.varve.namenode.inode.LiveView;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.undolog.ContainingSnapshots;
import dev.varve.namenode.undolog.ListingIndexHints;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.SnapshotView;
import dev.varve.namenode.undolog.UndoLogContext;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.jspecify.annotations.Nullable;

/**
 * Reads the namespace within one transaction, without locks, both live and under {@code .snapshot}.
 * A subtree that is being rolled back is read from the snapshot.
 */
public final class NamespaceReader implements UndoLogContext {
  private static final int MAX_LEVELS_PREFETCHED = 32;

  private final Transaction tx;
  private final InodeHintCache hints;
  private final Caller caller;
  private final PermissionChecker permissions;
  private final @Nullable ReadSet reads;
  private final RowView live;
  private final SnapshotCatalog catalog;
  private final Map<Long, ResolvedInode> inodesById = new HashMap<>();
  private final Map<Key, SnapshotView> snapshotsRead = new HashMap<>();

  /** Without a read set, every row is read afresh and nothing is validated. */
  NamespaceReader(Transaction tx, @Nullable ReadSet reads, InodeHintCache hints, Caller caller) {
    this.tx = tx;
    this.hints = hints;
    this.caller = caller;
    this.permissions = new PermissionChecker(caller);
    this.reads = reads;
    this.live = reads == null ? new LiveView(tx, Visibility.SETTLED) : new CachingLiveView(tx);
    this.catalog = new SnapshotCatalog(tx);
  }

  /** A reader for the NameNode's own use in a plain transaction. It shares no cache with others. */
  public static NamespaceReader standalone(Transaction tx) {
    return new NamespaceReader(tx, null, new InodeHintCache(), Caller.SYSTEM);
  }

  @Override
  public Transaction tx() {
    return tx;
  }

  public Caller caller() {
    return caller;
  }

  public PermissionChecker permissions() {
    return permissions;
  }

  @Override
  public RowView live() {
    return live;
  }

  @Override
  public SnapshotCatalog catalog() {
    return catalog;
  }

  /** A reader in the same transaction that caches no rows, and whose reads are not validated. */
  @Override
  public NamespaceReader uncached() {
    return new NamespaceReader(tx, null, hints, caller);
  }

  /** Resolves a path, and checks that the caller may traverse it. */
  public InodesInPath resolve(String src, ResolveMode resolveMode) throws IOException {
    return pathResolver().resolve(src).checkTraverse(permissions, resolveMode);
  }

  /** Finds a file to read. As in Apache HDFS, its absence is reported before any permission. */
  public ResolvedInode resolveFile(String src) throws IOException {
    InodesInPath resolved = pathResolver().resolve(src);
    resolved.checkLinksAndFiles(ResolveMode.FOLLOW_LINK).existingFile();
    return resolved.checkTraverse(permissions, ResolveMode.FOLLOW_LINK).existingFile();
  }

  /**
   * A directory's children in the order of their names, after the given name if it is not empty.
   */
  public List<ResolvedInode> children(ResolvedInode directory, String after, int limit)
      throws StoreException {
    // A walk cannot show one moment anyway, so its scans need not wait for commits.
    RowView view =
        isValidated(directory) ? new LiveView(tx, Visibility.COMMITTED) : directory.view();
    return pathResolver().withRollbackView(scan(view, directory, after, limit));
  }

  /**
   * Like {@link #children}, but the page is consistent. The directory must be the last inode of a
   * resolved path.
   */
  public List<ResolvedInode> consistentChildren(ResolvedInode directory, String after, int limit)
      throws StoreException {
    if (reads == null || !isValidated(directory)) {
      return children(directory, after, limit);
    }
    return pathResolver()
        .withRollbackView(
            reads.page(
                directory,
                visibility -> scan(new LiveView(tx, visibility), directory, after, limit)));
  }

  /**
   * Restarts the read at its end if the directory's own row has changed. Call it before reading
   * that row.
   */
  public void expectSameDirectory(ResolvedInode directory) throws StoreException {
    if (reads != null && isValidated(directory)) {
      reads.expectSameDirectory(directory);
    }
  }

  /**
   * Restarts the read at its end if a snapshot of the root has been taken, renamed or deleted
   * meanwhile.
   */
  public void expectSameSnapshots(ResolvedInode root) {
    if (reads != null) {
      reads.expectSameSnapshots(root);
    }
  }

  /**
   * Validates what has been read so far, so that a later change to those rows does not restart the
   * slow work that follows.
   */
  public void validateSoFar() throws StoreException {
    if (reads != null) {
      reads.validate();
      reads.forgetContents();
    }
  }

  /**
   * Says that long work follows, for which the read must not fall back to locks. Call it after
   * resolving the path.
   */
  public void beginLongRead() {
    if (reads != null) {
      reads.beginWalk();
    }
  }

  /** Whether the read has restarted so often that it now takes locks, which hold writers up. */
  public boolean takesLocks() {
    return reads != null && reads.takesLocks();
  }

  /** A snapshot root as one of its snapshots has it. */
  public ResolvedInode inSnapshot(ResolvedInode root, Snapshot snapshot) {
    return root.inSnapshot(
        snapshot,
        viewOf(root.id(), snapshot.getId()),
        "/" + HdfsConstants.DOT_SNAPSHOT_DIR + "/" + snapshot.getName());
  }

  @Override
  public SnapshotView viewOf(long root, long snapshot) {
    Key key = SnapshotCatalog.key(root, snapshot);
    if (reads != null && !snapshotsRead.containsKey(key)) {
      reads.expectSnapshot(key);
    }
    return snapshotsRead.computeIfAbsent(key, same -> new SnapshotView(this, root, snapshot));
  }

  /** Finds a live inode by its id, even in a detached tree. */
  public @Nullable ResolvedInode findById(long id) throws StoreException {
    Map<Long, Row<Inode>> upwards = new LinkedHashMap<>();
    long next = id;
    while (next >= NamespaceTables.ROOT_INODE_ID && !inodesById.containsKey(next)) {
      InodeLocation location = live.read(NamespaceTables.LOCATIONS, Key.of(next));
      if (location == null && next == id) {
        return null;
      }
      Inode inode =
          location == null
              ? null
              : live.read(NamespaceTables.ENTRIES, NamespaceTables.entryKey(location));
      if (location == null || inode == null || inode.getId() != next || upwards.containsKey(next)) {
        throw new RestartTransactionException(); // Something on the way up has just moved.
      }
      upwards.put(next, new Row<>(NamespaceTables.entryKey(location), inode));
      next = location.getParent();
    }
    ResolvedInode node = inodesById.get(next);
    for (Row<Inode> row : Lists.reverse(new ArrayList<>(upwards.values()))) {
      hints.update(row.key(), row.value());
      node = liveInode(node, row.key(), row.value());
    }
    return node;
  }

  /**
   * Reads what {@link #findById} needs for all the inodes, in two round trips for each level above.
   */
  public void prefetchInodes(Collection<Long> ids) throws StoreException {
    prefetchInodes(ids, MAX_LEVELS_PREFETCHED);
  }

  private void prefetchInodes(Collection<Long> ids, int levels) throws StoreException {
    List<Key> unknown =
        ids.stream().distinct().filter(id -> !inodesById.containsKey(id)).map(Key::of).toList();
    List<@Nullable InodeLocation> locations = live.readAll(NamespaceTables.LOCATIONS, unknown);
    List<Long> placed = new ArrayList<>();
    List<Key> entries = new ArrayList<>();
    for (int i = 0; i < unknown.size(); i++) {
      InodeLocation location = locations.get(i);
      if (location != null && location.getParent() >= NamespaceTables.ROOT_INODE_ID) {
        placed.add(unknown.get(i).partition());
        entries.add(NamespaceTables.entryKey(location));
      }
    }
    List<@Nullable Inode> inodes = live.readAll(NamespaceTables.ENTRIES, entries);
    List<Long> parents = entries.stream().map(Key::partition).distinct().toList();
    if (parents.size() > 1 && levels > 1) {
      prefetchInodes(parents, levels - 1);
    }
    for (int i = 0; i < entries.size(); i++) {
      Inode inode = inodes.get(i);
      ResolvedInode parent = findById(entries.get(i).partition());
      if (parent != null && inode != null && inode.getId() == placed.get(i)) {
        liveInode(parent, entries.get(i), inode);
      }
    }
  }

  /**
   * Finds a live inode by its id, unless it is in a detached tree.
   *
   * @throws FrozenException if a directory above it is being rolled back, which may move it
   */
  public @Nullable ResolvedInode findWithPath(long id) throws IOException {
    ResolvedInode node = findById(id);
    if (node == null) {
      return null;
    }
    for (ResolvedInode above : node.pathInodes()) {
      boolean isRollingBack = above.liveState().getRestoring() != 0 && above.id() != id;
      if (isRollingBack) {
        throw new FrozenException(above.liveState().getFrozenBy());
      }
    }
    return node.hasPath() ? node : null;
  }

  /**
   * Like {@link #findWithPath}, but also restarts the read at its end if the inode or a directory
   * above it has moved.
   */
  @Nullable ResolvedInode findWithValidatedPath(long id) throws IOException {
    ResolvedInode node = reads == null ? null : findById(id);
    if (reads != null && node != null) {
      node.pathInodes().forEach(reads::expectUnmoved);
    }
    return findWithPath(id);
  }

  /** Null for a reader whose reads are not validated. */
  @Nullable ReadSet reads() {
    return reads;
  }

  @Override
  public ListingIndexHints indexHints() {
    return hints.indexHints();
  }

  @Override
  public @Nullable ContainingSnapshots containingSnapshotsOf(long inode) throws StoreException {
    ResolvedInode node = findById(inode);
    return node == null ? null : node.containingSnapshots();
  }

  /** Returns the one object that stands for a live inode in this transaction. */
  ResolvedInode liveInode(@Nullable ResolvedInode parent, Key key, Inode inode) {
    return inodesById.computeIfAbsent(
        inode.getId(), id -> new ResolvedInode(parent, key, inode, live));
  }

  /** Forgets the inodes that were found without locks, before any are locked. */
  void forgetInodes() {
    inodesById.clear();
  }

  void forget(ResolvedInode removed) {
    inodesById.remove(removed.id());
  }

  /** Restarts the transaction if any row that the reads relied on has changed. */
  void validate() throws StoreException {
    requireNonNull(reads).validate();
  }

  private PathResolver pathResolver() {
    return new PathResolver(this, hints);
  }

  private boolean isValidated(ResolvedInode node) {
    return reads != null && node.view().equals(live);
  }

  private static List<ResolvedInode> scan(
      RowView view, ResolvedInode directory, String after, int limit) throws StoreException {
    Key from = after.isEmpty() ? null : NamespaceTables.entryKey(directory.id(), after);
    return view.scan(NamespaceTables.ENTRIES, directory.id(), from, limit).stream()
        .map(row -> new ResolvedInode(directory, row.key(), row.value(), directory.view()))
        .toList();
  }
}
