package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.SnapshotView;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Resolves a path without locks for a {@link NamespaceReader}. It follows {@code .snapshot}, and
 * reads a subtree that is being rolled back from the snapshot.
 */
final class PathResolver {
  private final NamespaceReader reader;
  private final Transaction tx;
  private final InodeHintCache hints;
  private final @Nullable ReadSet reads;
  private final RowView live;
  private final SnapshotCatalog catalog;

  PathResolver(NamespaceReader reader, InodeHintCache hints) {
    this.reader = reader;
    this.tx = reader.tx();
    this.hints = hints;
    this.reads = reader.reads();
    this.live = reader.live();
    this.catalog = reader.catalog();
  }

  InodesInPath resolve(String src) throws IOException {
    ReservedPaths.PlainPath plain = ReservedPaths.toPlainPath(HdfsPath.parse(src), reader);
    return plain.confirm(resolve(plain.path()));
  }

  private InodesInPath resolve(HdfsPath path) throws StoreException {
    prefetch(path);
    Inode root = liveEntry(null, NamespaceTables.ROOT_ENTRY_KEY);
    if (root == null) {
      throw new StoreException("The store holds no file system");
    }
    int liveDepth = path.liveDepth();
    ResolvedInode node =
        traverse(
            new ResolvedInode(null, NamespaceTables.ROOT_ENTRY_KEY, root, live),
            liveDepth == 0 && !path.isLive());
    int depth = 0;
    while (depth < path.depth()) {
      boolean entersSnapshot = depth == liveDepth;
      ResolvedInode next =
          entersSnapshot ? snapshotOf(node, path, depth + 1) : child(node, path.names().get(depth));
      if (next == null) {
        break;
      }
      depth += entersSnapshot ? 2 : 1;
      node = traverse(next, depth == liveDepth && !path.isLive());
      if (depth == liveDepth && next.view() instanceof SnapshotView restoring) {
        showOwnSnapshots(next, restoring.root());
      }
    }
    return new InodesInPath(path, node, path.depth() - depth);
  }

  private @Nullable ResolvedInode snapshotOf(ResolvedInode root, HdfsPath path, int nameIndex)
      throws StoreException {
    Snapshot snapshot =
        nameIndex < path.depth() ? catalog.byName(root.id(), path.names().get(nameIndex)) : null;
    return snapshot == null ? null : reader.inSnapshot(root, snapshot);
  }

  private @Nullable ResolvedInode child(ResolvedInode parent, String name) throws StoreException {
    if (!parent.isDirectory() || !Inodes.fitsInKey(name)) {
      return null;
    }
    Key key = NamespaceTables.entryKey(parent.id(), name);
    boolean isLive = parent.view().equals(live);
    Inode inode =
        isLive ? liveEntry(parent, key) : parent.view().read(NamespaceTables.ENTRIES, key);
    if (isLive) {
      hints.update(key, inode);
    }
    return inode == null ? null : new ResolvedInode(parent, key, inode, parent.view());
  }

  private @Nullable Inode liveEntry(@Nullable ResolvedInode parent, Key key) throws StoreException {
    return reads == null ? live.read(NamespaceTables.ENTRIES, key) : reads.entry(parent, key);
  }

  /**
   * Gives an inode that was read from a rollback's snapshot its live state, so that the inode's own
   * snapshots stay visible.
   */
  private void showOwnSnapshots(ResolvedInode visible, long restoringRoot) throws StoreException {
    ResolvedInode now = reader.findById(visible.id());
    if (now != null && (now.isWithin(restoringRoot) || !now.hasPath())) {
      visible.changedTo(
          visible.inode().toBuilder().setLive(now.liveState().toBuilder().clearWriter()).build());
    }
  }

  private ResolvedInode traverse(ResolvedInode node, boolean onlyForItsSnapshots)
      throws StoreException {
    if (onlyForItsSnapshots) {
      return node;
    }
    if (reads != null && node.view().equals(live)) {
      reads.expectNoRollback(node);
    }
    return withRollbackView(node);
  }

  /** Replaces each snapshot root that is being rolled back with its version in the snapshot. */
  List<ResolvedInode> withRollbackView(List<ResolvedInode> nodes) throws StoreException {
    List<ResolvedInode> visible = new ArrayList<>(nodes.size());
    for (ResolvedInode node : nodes) {
      visible.add(withRollbackView(node));
    }
    return visible;
  }

  private ResolvedInode withRollbackView(ResolvedInode node) throws StoreException {
    long restoring = node.liveState().getRestoring();
    if (restoring == 0) {
      return node;
    }
    Snapshot snapshot = catalog.byId(node.id(), restoring);
    if (snapshot == null) {
      throw new RestartTransactionException();
    }
    ResolvedInode visible = node.inSnapshot(snapshot, reader.viewOf(node.id(), restoring), "");
    visible.changedTo(
        visible.inode().toBuilder().setLive(node.liveState().toBuilder().clearWriter()).build());
    return visible;
  }

  /**
   * Fetches in one round trip the entries whose keys the hints can guess, and the last directory's
   * own row.
   */
  private void prefetch(HdfsPath path) throws StoreException {
    List<RowId> rows =
        new ArrayList<>(List.of(NamespaceTables.ENTRIES.rowId(NamespaceTables.ROOT_ENTRY_KEY)));
    Long directory = NamespaceTables.ROOT_INODE_ID;
    for (String name : path.names().subList(0, path.liveDepth())) {
      if (directory == null || !Inodes.fitsInKey(name)) {
        break;
      }
      Key key = NamespaceTables.entryKey(directory, name);
      rows.add(NamespaceTables.ENTRIES.rowId(key));
      directory = hints.directoryAt(key);
    }
    if (directory != null && path.isLive()) {
      rows.add(NamespaceTables.DIRECTORIES.rowId(Key.of(directory)));
    }
    tx.prefetch(rows);
  }
}
