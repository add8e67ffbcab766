package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Resolves a path without locks for a {@link Tree}. It follows {@code .snapshot}, and reads a
 * subtree that is being rolled back from the snapshot.
 */
final class PathResolver {
  private final Tree tree;
  private final Transaction tx;
  private final Hints hints;
  private final @Nullable ReadSet reads;
  private final View live;
  private final SnapshotCatalog catalog;

  PathResolver(Tree tree, Hints hints) {
    this.tree = tree;
    this.tx = tree.tx();
    this.hints = hints;
    this.reads = tree.reads();
    this.live = tree.live();
    this.catalog = tree.catalog();
  }

  Lookup resolve(String src) throws IOException {
    ReservedPaths.Plain plain = ReservedPaths.plain(HdfsPath.parse(src), tree);
    return plain.confirm(resolve(plain.path()));
  }

  private Lookup resolve(HdfsPath path) throws StoreException {
    prefetch(path);
    Inode root = liveEntry(null, Tables.ROOT_ENTRY);
    if (root == null) {
      throw new StoreException("The store holds no file system");
    }
    int liveDepth = path.liveDepth();
    Node node =
        passed(new Node(null, Tables.ROOT_ENTRY, root, live), liveDepth == 0 && !path.isLive());
    int depth = 0;
    while (depth < path.depth()) {
      boolean entersSnapshot = depth == liveDepth;
      Node next =
          entersSnapshot ? snapshotOf(node, path, depth + 1) : child(node, path.names().get(depth));
      if (next == null) {
        break;
      }
      depth += entersSnapshot ? 2 : 1;
      node = passed(next, depth == liveDepth && !path.isLive());
      if (depth == liveDepth && next.view() instanceof SnapshotView restoring) {
        showOwnSnapshots(next, restoring.root());
      }
    }
    return new Lookup(path, node, path.depth() - depth);
  }

  private @Nullable Node snapshotOf(Node root, HdfsPath path, int nameIndex) throws StoreException {
    Snapshot snapshot =
        nameIndex < path.depth() ? catalog.byName(root.id(), path.names().get(nameIndex)) : null;
    return snapshot == null ? null : tree.at(root, snapshot);
  }

  private @Nullable Node child(Node parent, String name) throws StoreException {
    if (!parent.isDirectory() || !Inodes.fitsInKey(name)) {
      return null;
    }
    Key key = Tables.entry(parent.id(), name);
    boolean isLive = parent.view().equals(live);
    Inode inode = isLive ? liveEntry(parent, key) : parent.view().read(Tables.ENTRIES, key);
    if (isLive) {
      hints.learn(key, inode);
    }
    return inode == null ? null : new Node(parent, key, inode, parent.view());
  }

  private @Nullable Inode liveEntry(@Nullable Node parent, Key key) throws StoreException {
    return reads == null ? live.read(Tables.ENTRIES, key) : reads.entry(parent, key);
  }

  /**
   * An inode that is read from a rollback's snapshot takes its live state along, so that its own
   * snapshots stay visible.
   */
  private void showOwnSnapshots(Node served, long restoringRoot) throws StoreException {
    Node now = tree.find(served.id());
    if (now != null && (now.isWithin(restoringRoot) || !now.isInTree())) {
      served.changedTo(
          served.inode().toBuilder().setLive(now.live().toBuilder().clearWriter()).build());
    }
  }

  private Node passed(Node node, boolean onlyForItsSnapshots) throws StoreException {
    if (onlyForItsSnapshots) {
      return node;
    }
    if (reads != null && node.view().equals(live)) {
      reads.expectNoRollback(node);
    }
    return served(node);
  }

  /** Replaces each snapshot root that is being rolled back with its version in the snapshot. */
  List<Node> served(List<Node> nodes) throws StoreException {
    List<Node> served = new ArrayList<>(nodes.size());
    for (Node node : nodes) {
      served.add(served(node));
    }
    return served;
  }

  private Node served(Node node) throws StoreException {
    long restoring = node.live().getRestoring();
    if (restoring == 0) {
      return node;
    }
    Snapshot snapshot = catalog.byId(node.id(), restoring);
    if (snapshot == null) {
      throw new Restart();
    }
    Node served = node.at(snapshot, tree.viewOf(node.id(), restoring), "");
    served.changedTo(
        served.inode().toBuilder().setLive(node.live().toBuilder().clearWriter()).build());
    return served;
  }

  /**
   * Fetches in one round trip the entries whose keys the hints can guess, and the last directory's
   * own row.
   */
  private void prefetch(HdfsPath path) throws StoreException {
    List<RowId> rows = new ArrayList<>(List.of(Tables.ENTRIES.row(Tables.ROOT_ENTRY)));
    Long directory = Tables.ROOT_ID;
    for (String name : path.names().subList(0, path.liveDepth())) {
      if (directory == null || !Inodes.fitsInKey(name)) {
        break;
      }
      Key key = Tables.entry(directory, name);
      rows.add(Tables.ENTRIES.row(key));
      directory = hints.directoryAt(key);
    }
    if (directory != null && path.isLive()) {
      rows.add(Tables.DIRECTORIES.row(Key.of(directory)));
    }
    tx.prefetch(rows);
  }
}
