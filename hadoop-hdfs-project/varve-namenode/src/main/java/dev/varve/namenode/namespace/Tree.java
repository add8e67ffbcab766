package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Restart;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Snapshot;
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
 * One transaction's way to read the tree without locks, now and under {@code .snapshot}. What lies
 * beneath a root that is being rolled back is served from the snapshot.
 */
public final class Tree {
  private static final int MOST_LEVELS_PREFETCHED = 32;

  private final Transaction tx;
  private final Hints hints;
  private final Caller caller;
  private final View live;
  private final SnapshotCatalog catalog;
  private final Map<Long, Node> nodesById = new HashMap<>();
  private final Map<Key, SnapshotView> snapshotsRead = new HashMap<>();
  private final Map<Key, Inode> rootsPassed = new HashMap<>();

  Tree(Transaction tx, Visibility visibility, Hints hints, Caller caller) {
    this.tx = tx;
    this.hints = hints;
    this.caller = caller;
    this.live = new LiveView(tx, visibility);
    this.catalog = new SnapshotCatalog(tx);
  }

  public Transaction tx() {
    return tx;
  }

  public Caller caller() {
    return caller;
  }

  public View live() {
    return live;
  }

  public SnapshotCatalog catalog() {
    return catalog;
  }

  /** A tree in the same transaction that remembers nothing, and that nobody validates. */
  public Tree afresh() {
    return new Tree(tx, Visibility.SETTLED, hints, caller);
  }

  /** Resolves a path for the caller. */
  public Lookup look(String src, Intent intent) throws IOException {
    return resolve(src).traversed(caller, intent);
  }

  /** Finds a file to read. As in Apache HDFS, its absence is reported before any permission. */
  public Node file(String src) throws IOException {
    Lookup lookup = resolve(src);
    lookup.traversed(Caller.SYSTEM, Intent.TARGET).file();
    return lookup.traversed(caller, Intent.TARGET).file();
  }

  /**
   * A directory's children in the order of their names, after the given name if it is not empty.
   */
  public List<Node> children(Node directory, String after, int limit) throws StoreException {
    Key from = after.isEmpty() ? null : Tables.entry(directory.id(), after);
    List<Node> children = new ArrayList<>();
    for (Row<Inode> row : directory.view().scan(Tables.ENTRIES, directory.id(), from, limit)) {
      children.add(served(new Node(directory, row.key(), row.value(), directory.view())));
    }
    return children;
  }

  /** A root as one of its snapshots has it. */
  public Node at(Node root, Snapshot snapshot) {
    return root.at(
        snapshot,
        viewOf(root.id(), snapshot.getId()),
        "/" + HdfsConstants.DOT_SNAPSHOT_DIR + "/" + snapshot.getName());
  }

  public SnapshotView viewOf(long root, long snapshot) {
    return snapshotsRead.computeIfAbsent(
        SnapshotCatalog.key(root, snapshot), key -> new SnapshotView(tx, root, snapshot));
  }

  /** Finds a live inode, which may be in a hidden tree. */
  public @Nullable Node find(long id) throws StoreException {
    Map<Long, Row<Inode>> upwards = new LinkedHashMap<>();
    long next = id;
    while (next >= Tables.ROOT_ID && !nodesById.containsKey(next)) {
      Place place = live.read(Tables.PLACES, Key.of(next));
      if (place == null && next == id) {
        return null;
      }
      Inode inode = place == null ? null : live.read(Tables.ENTRIES, Tables.entry(place));
      if (place == null || inode == null || inode.getId() != next || upwards.containsKey(next)) {
        throw new Restart(); // Something on the way up has just moved.
      }
      upwards.put(next, new Row<>(Tables.entry(place), inode));
      next = place.getParent();
    }
    Node node = nodesById.get(next);
    for (Row<Inode> row : Lists.reverse(new ArrayList<>(upwards.values()))) {
      hints.learn(row.key(), row.value());
      node = liveNode(node, row.key(), row.value());
    }
    return node;
  }

  /** Reads what {@link #find} needs for all the inodes, in two round trips for each level above. */
  public void prefetchInodes(Collection<Long> ids) throws StoreException {
    prefetchInodes(ids, MOST_LEVELS_PREFETCHED);
  }

  private void prefetchInodes(Collection<Long> ids, int levels) throws StoreException {
    List<Key> unknown =
        ids.stream().distinct().filter(id -> !nodesById.containsKey(id)).map(Key::of).toList();
    List<@Nullable Place> places = live.readAll(Tables.PLACES, unknown);
    List<Long> placed = new ArrayList<>();
    List<Key> entries = new ArrayList<>();
    for (int i = 0; i < unknown.size(); i++) {
      Place place = places.get(i);
      if (place != null && place.getParent() >= Tables.ROOT_ID) {
        placed.add(unknown.get(i).partition());
        entries.add(Tables.entry(place));
      }
    }
    List<@Nullable Inode> inodes = live.readAll(Tables.ENTRIES, entries);
    List<Long> parents = entries.stream().map(Key::partition).distinct().toList();
    if (parents.size() > 1 && levels > 1) {
      prefetchInodes(parents, levels - 1);
    }
    for (int i = 0; i < entries.size(); i++) {
      Inode inode = inodes.get(i);
      Node parent = find(entries.get(i).partition());
      if (parent != null && inode != null && inode.getId() == placed.get(i)) {
        liveNode(parent, entries.get(i), inode);
      }
    }
  }

  /** Finds a live inode that has a path. One that a rollback may be moving has to be waited for. */
  public @Nullable Node findInTree(long id) throws IOException {
    Node node = find(id);
    if (node == null) {
      return null;
    }
    for (Node above : node.lineage()) {
      boolean unsettled = above.live().getRestoring() != 0 && above.id() != id;
      if (unsettled) {
        throw new FrozenException(above.live().getFrozenBy());
      }
    }
    return node.isInTree() ? node : null;
  }

  /** The one node of a live inode in this transaction. */
  Node liveNode(@Nullable Node parent, Key key, Inode inode) {
    return nodesById.computeIfAbsent(inode.getId(), id -> new Node(parent, key, inode, live));
  }

  /** Forgets the nodes that were found without locks, before any are locked. */
  void forgetNodes() {
    nodesById.clear();
  }

  void forget(Node erased) {
    nodesById.remove(erased.id());
  }

  /** Starts again if a snapshot that was read has gone, or a rollback began during the reads. */
  void validate() throws StoreException {
    View now = new LiveView(tx, Visibility.SETTLED);
    for (List<Key> snapshots :
        Lists.partition(List.copyOf(snapshotsRead.keySet()), Limits.MAX_SCAN_ROWS)) {
      if (now.readAll(SnapshotCatalog.SNAPSHOTS, snapshots).contains(null)) {
        throw new Restart();
      }
    }
    for (List<Key> roots :
        Lists.partition(List.copyOf(rootsPassed.keySet()), Limits.MAX_SCAN_ROWS)) {
      List<@Nullable Inode> inodes = now.readAll(Tables.ENTRIES, roots);
      for (int i = 0; i < roots.size(); i++) {
        Inode inode = inodes.get(i);
        if (inode == null
            || inode.getLive().getRollbacks()
                != requireNonNull(rootsPassed.get(roots.get(i))).getLive().getRollbacks()) {
          throw new Restart();
        }
      }
    }
  }

  private Lookup resolve(String src) throws IOException {
    ReservedPaths.Plain plain = ReservedPaths.plain(HdfsPath.parse(src), this);
    return plain.confirm(resolve(plain.path()));
  }

  private Lookup resolve(HdfsPath path) throws StoreException {
    prefetch(path);
    Inode root = live.read(Tables.ENTRIES, Tables.ROOT_ENTRY);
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
    return snapshot == null ? null : at(root, snapshot);
  }

  private @Nullable Node child(Node parent, String name) throws StoreException {
    if (!parent.isDirectory() || !NamespaceLimits.fitsInKey(name)) {
      return null;
    }
    Key key = Tables.entry(parent.id(), name);
    Inode inode = parent.view().read(Tables.ENTRIES, key);
    if (parent.view().equals(live)) {
      hints.learn(key, inode);
    }
    return inode == null ? null : new Node(parent, key, inode, parent.view());
  }

  /** An inode that is served from the snapshot being restored still has its own snapshots. */
  private void showOwnSnapshots(Node served, long restoringRoot) throws StoreException {
    Node now = find(served.id());
    if (now != null && (now.isWithin(restoringRoot) || !now.isInTree())) {
      served.changedTo(
          served.inode().toBuilder().setLive(now.live().toBuilder().clearWriter()).build());
    }
  }

  private Node passed(Node node, boolean onlyForItsSnapshots) throws StoreException {
    if (onlyForItsSnapshots) {
      return node;
    }
    if (node.live().getSnapshotCount() > 0) {
      rootsPassed.put(node.key(), node.inode());
    }
    return served(node);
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
    Node served = node.at(snapshot, viewOf(node.id(), restoring), "");
    served.changedTo(
        served.inode().toBuilder().setLive(node.live().toBuilder().clearWriter()).build());
    return served;
  }

  /** Fetches the entries that the hints foresee, and the last one's directory row. */
  private void prefetch(HdfsPath path) throws StoreException {
    List<RowId> rows = new ArrayList<>(List.of(Tables.ENTRIES.row(Tables.ROOT_ENTRY)));
    Long directory = Tables.ROOT_ID;
    for (String name : path.names().subList(0, path.liveDepth())) {
      if (directory == null || !NamespaceLimits.fitsInKey(name)) {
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
