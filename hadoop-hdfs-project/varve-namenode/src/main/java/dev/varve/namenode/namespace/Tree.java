package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.Row;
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
 * Reads the namespace within one transaction, without locks, both live and under {@code .snapshot}.
 * A subtree that is being rolled back is read from the snapshot.
 */
public final class Tree implements UndoLogContext {
  private static final int MOST_LEVELS_PREFETCHED = 32;

  private final Transaction tx;
  private final Hints hints;
  private final Caller caller;
  private final PermissionChecker permissions;
  private final @Nullable ReadSet reads;
  private final View live;
  private final SnapshotCatalog catalog;
  private final Map<Long, Node> nodesById = new HashMap<>();
  private final Map<Key, SnapshotView> snapshotsRead = new HashMap<>();

  /** Without a read set, every row is read afresh and nothing is validated. */
  Tree(Transaction tx, @Nullable ReadSet reads, Hints hints, Caller caller) {
    this.tx = tx;
    this.hints = hints;
    this.caller = caller;
    this.permissions = new PermissionChecker(caller);
    this.reads = reads;
    this.live = reads == null ? new LiveView(tx, Visibility.SETTLED) : new ReaderView(tx);
    this.catalog = new SnapshotCatalog(tx);
  }

  /** A reader for the NameNode's own use in a plain transaction. It shares no cache with others. */
  public static Tree standalone(Transaction tx) {
    return new Tree(tx, null, new Hints(), Caller.SYSTEM);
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
  public View live() {
    return live;
  }

  @Override
  public SnapshotCatalog catalog() {
    return catalog;
  }

  /** A reader in the same transaction that caches no rows, and whose reads are not validated. */
  @Override
  public Tree afresh() {
    return new Tree(tx, null, hints, caller);
  }

  /** Resolves a path, and checks that the caller may traverse it. */
  public Lookup look(String src, Intent intent) throws IOException {
    return paths().resolve(src).traversed(permissions, intent);
  }

  /** Finds a file to read. As in Apache HDFS, its absence is reported before any permission. */
  public Node file(String src) throws IOException {
    Lookup lookup = paths().resolve(src);
    lookup.checkLinksAndFiles(Intent.TARGET).file();
    return lookup.traversed(permissions, Intent.TARGET).file();
  }

  /**
   * A directory's children in the order of their names, after the given name if it is not empty.
   */
  public List<Node> children(Node directory, String after, int limit) throws StoreException {
    // A walk cannot show one moment anyway, so its scans need not wait for commits.
    View view = isValidated(directory) ? new LiveView(tx, Visibility.COMMITTED) : directory.view();
    return paths().served(scan(view, directory, after, limit));
  }

  /**
   * Like {@link #children}, but the page is consistent. The directory must be the last inode of a
   * resolved path.
   */
  public List<Node> page(Node directory, String after, int limit) throws StoreException {
    if (reads == null || !isValidated(directory)) {
      return children(directory, after, limit);
    }
    return paths()
        .served(
            reads.page(
                directory,
                visibility -> scan(new LiveView(tx, visibility), directory, after, limit)));
  }

  /**
   * Restarts the read at its end if the directory's own row has changed. Call it before reading
   * that row.
   */
  public void expectSameDirectory(Node directory) throws StoreException {
    if (reads != null && isValidated(directory)) {
      reads.expectSameDirectory(directory);
    }
  }

  /**
   * Restarts the read at its end if a snapshot of the root has been taken, renamed or deleted
   * meanwhile.
   */
  public void expectSameSnapshots(Node root) {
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
  public Node at(Node root, Snapshot snapshot) {
    return root.at(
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

  /**
   * Finds a live inode by its id, unless it is in a detached tree. Waits if a rollback may be
   * moving it.
   */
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

  /** Like {@link #findInTree}, for an answer that rests on where the inode is. */
  @Nullable Node findForPath(long id) throws IOException {
    Node node = reads == null ? null : find(id);
    if (reads != null && node != null) {
      node.lineage().forEach(reads::expectUnmoved);
    }
    return findInTree(id);
  }

  /** Null for a reader whose reads are not validated. */
  @Nullable ReadSet reads() {
    return reads;
  }

  @Override
  public IndexHints indexHints() {
    return hints.forIndex();
  }

  @Override
  public @Nullable Cover coverOf(long inode) throws StoreException {
    Node node = find(inode);
    return node == null ? null : node.cover();
  }

  /** Returns the one object that stands for a live inode in this transaction. */
  Node liveNode(@Nullable Node parent, Key key, Inode inode) {
    return nodesById.computeIfAbsent(inode.getId(), id -> new Node(parent, key, inode, live));
  }

  /** Forgets the inodes that were found without locks, before any are locked. */
  void forgetNodes() {
    nodesById.clear();
  }

  void forget(Node erased) {
    nodesById.remove(erased.id());
  }

  /** Restarts the transaction if any row that the reads relied on has changed. */
  void validate() throws StoreException {
    requireNonNull(reads).validate();
  }

  private PathResolver paths() {
    return new PathResolver(this, hints);
  }

  private boolean isValidated(Node node) {
    return reads != null && node.view().equals(live);
  }

  private static List<Node> scan(View view, Node directory, String after, int limit)
      throws StoreException {
    Key from = after.isEmpty() ? null : Tables.entry(directory.id(), after);
    return view.scan(Tables.ENTRIES, directory.id(), from, limit).stream()
        .map(row -> new Node(directory, row.key(), row.value(), directory.view()))
        .toList();
  }
}
