package dev.varve.namenode.undolog;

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
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.IndexingState;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.ListedEntry;
import dev.varve.namenode.inode.rows.ListingWindow;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Makes it cheap to list a directory in a snapshot when the directory has many more undo records
 * than entries. There is one index for each directory and snapshot root. It only caches what {@link
 * SnapshotScanMerger} works out, and may be absent.
 *
 * <p>The snapshots are divided into windows. For each name, a window has a {@link #LATEST} row with
 * the entry as the window's last snapshot has it, and tagged rows for what the entry was in its
 * earlier snapshots. A new window starts before the rows exceed a few times the directory's
 * entries. So a listing is one scan of about the size of its answer, and a window is copied only
 * after about as many changes as it has entries.
 */
public final class ListingIndex {
  /** How far each snapshot root has been indexed. Keyed by root. */
  public static final Table<IndexingState> STATES =
      Table.declare(530, "listing_states", IndexingState.parser());

  /** Keyed by directory, snapshot root and first snapshot, newest first. */
  public static final Table<ListingWindow> WINDOWS =
      Table.declare(535, "listing_windows", ListingWindow.parser());

  /** Keyed by directory, root, window id, name and tag. */
  public static final Table<ListedEntry> ROWS =
      Table.declare(540, "listing_rows", ListedEntry.parser());

  /**
   * Each window, finished or not, is claimed by one snapshot. Deleting that snapshot passes the
   * claim on or removes the window. Keyed by that snapshot, root, directory and window id; the
   * value is the window's first snapshot.
   */
  public static final Table<Int64Value> CLAIMS =
      Table.declare(545, "listing_claims", Int64Value.parser());

  /** The tag of the row that holds a name as the window's last snapshot has it. */
  static final long LATEST = Long.MAX_VALUE;

  /**
   * A row of a window: the entry as seen by the snapshots up to its tag that come after the same
   * name's previous row.
   */
  record EntryVersion(Key entry, long tag, @Nullable Inode inode) {}

  private final UndoLogContext context;
  private final Transaction tx;
  private final long root;
  private final long directory;

  ListingIndex(UndoLogContext context, long root, long directory) {
    this.context = context;
    this.tx = context.tx();
    this.root = root;
    this.directory = directory;
  }

  /** How far a snapshot root has been indexed; the default instance if not at all. */
  static IndexingState stateOf(Transaction tx, long root) throws StoreException {
    return Objects.requireNonNullElse(
        tx.readSettled(STATES, Key.of(root)), IndexingState.getDefaultInstance());
  }

  /**
   * Takes the locks for a transaction that has changed a snapshot root's indexes, and stores the
   * new state. The transaction restarts if a snapshot that it relied on has been deleted, or if
   * another transaction has changed those indexes meanwhile.
   *
   * @param after null to remove the root's state
   */
  static void commit(
      UndoLogContext context,
      long root,
      Set<Long> snapshots,
      IndexingState before,
      @Nullable IndexingState after)
      throws StoreException {
    Transaction tx = context.tx();
    context
        .catalog()
        .lockAgainstDeletion(snapshots.stream().map(id -> SnapshotCatalog.key(root, id)).toList());
    Key key = Key.of(root);
    tx.lockOrRestart(List.of(LockRequest.on(STATES, key, LockMode.EXCLUSIVE)));
    IndexingState stored = tx.getLocked(STATES, key);
    if (!before.equals(Objects.requireNonNullElse(stored, IndexingState.getDefaultInstance()))) {
      throw new RestartTransactionException();
    }
    if (after == null) {
      tx.delete(STATES, key);
      return;
    }
    IndexingState next = after.toBuilder().setVersion(before.getVersion() + 1).build();
    if (stored == null) {
      tx.insert(STATES, key, next);
    } else {
      tx.put(STATES, key, next);
    }
  }

  /** The last window that starts at or before the snapshot. */
  @Nullable ListingWindow windowAt(long snapshot) throws StoreException {
    List<Row<ListingWindow>> found =
        tx.scanAll(WINDOWS, List.of(windowsFrom(snapshot)), Visibility.SETTLED).get(0);
    return found.isEmpty() ? null : found.get(0).value();
  }

  KeyRange windowsFrom(long snapshot) {
    return KeyRange.prefix(Key.of(directory).add(root), 1).startingAt(windowKey(snapshot));
  }

  @Nullable ListingWindow windowStartingAt(long first) throws StoreException {
    return tx.readSettled(WINDOWS, windowKey(first));
  }

  /** Stores a window after a change to it or to its rows. */
  void save(ListingWindow.Builder window) throws StoreException {
    tx.put(
        WINDOWS, windowKey(window.getFirst()), window.setVersion(window.getVersion() + 1).build());
  }

  void remove(ListingWindow window) throws StoreException {
    tx.delete(WINDOWS, windowKey(window.getFirst()));
  }

  /**
   * The snapshot root's snapshots that contain the directory, even if the directory has been
   * deleted.
   */
  List<SnapshotIdRange> containingRanges() throws StoreException {
    ContainingSnapshots containing = context.containingSnapshotsOf(directory);
    if (containing != null) {
      return containing.rangesOf(root);
    }

    Tombstone tombstone = context.live().read(NamespaceTables.TOMBSTONES, Key.of(directory));
    return tombstone == null
        ? List.of()
        : tombstone.getCarriedList().stream().filter(range -> range.getRoot() == root).toList();
  }

  /**
   * Whether the indexer would have noticed any change to the directory between the window's end and
   * a snapshot that it has already passed. That is so if the directory has stayed beneath the
   * snapshot root since a snapshot of the window's time that still exists. While it is elsewhere,
   * its changes get old tags or no undo records at all.
   */
  boolean isUpToDateAt(ListingWindow window, List<SnapshotIdRange> ranges, long snapshot)
      throws StoreException {
    List<SnapshotIdRange> rangeOfSnapshot =
        ranges.stream()
            .filter(range -> ContainingSnapshots.contains(List.of(range), snapshot))
            .toList();
    return !window.getSealed()
        && context.catalog().newestIn(rangeOfSnapshot, window.getThrough() + 1) != 0;
  }

  /**
   * A window's rows, in the order of their names and tags.
   *
   * @param after null to start with the first
   */
  List<EntryVersion> scan(long window, @Nullable RowChange after, int limit) throws StoreException {
    KeyRange range = KeyRange.prefix(rowsOf(window), limit);
    if (after != null) {
      range = range.after(rowKey(window, after.row().key(), after.tag()));
    }
    List<EntryVersion> versions = new ArrayList<>();
    for (Row<ListedEntry> row : tx.scanAll(ROWS, List.of(range), Visibility.SETTLED).get(0)) {
      Key.ColumnReader columns = row.key().columns();
      columns.nextLong();
      columns.nextLong();
      Key entry = columns.remainingAsKey(directory, 1);
      versions.add(new EntryVersion(entry, columns.nextLong(), inodeOf(row.value())));
    }
    return versions;
  }

  /** What the window's {@link #LATEST} rows say of the names. */
  List<@Nullable Inode> latest(long window, List<Key> entries) throws StoreException {
    List<Key> keys = entries.stream().map(entry -> rowKey(window, entry, LATEST)).toList();
    List<@Nullable Inode> inodes = new ArrayList<>();
    for (ListedEntry row : context.live().readAll(ROWS, keys)) {
      inodes.add(inodeOf(row));
    }
    return inodes;
  }

  /** Writes a row of a window. A name that is not in use has no {@link #LATEST} row. */
  void put(long window, Key entry, long tag, @Nullable Inode inode) throws StoreException {
    Key key = rowKey(window, entry, tag);
    if (inode != null) {
      tx.put(ROWS, key, ListedEntry.newBuilder().setInode(inode).build());
    } else if (tag == LATEST) {
      tx.delete(ROWS, key);
    } else {
      tx.put(ROWS, key, ListedEntry.getDefaultInstance());
    }
  }

  /** Removes at most {@code limit} of a window's rows, and returns how many. */
  int clear(long window, int limit) throws StoreException {
    List<EntryVersion> versions = scan(window, null, limit);
    for (EntryVersion version : versions) {
      tx.delete(ROWS, rowKey(window, version.entry, version.tag));
    }
    return versions.size();
  }

  void claim(long snapshot, ListingWindow.Builder window) throws StoreException {
    window.setClaimant(snapshot);
    tx.put(CLAIMS, claimKey(snapshot, window.getId()), Int64Value.of(window.getFirst()));
  }

  Key claimKey(long snapshot, long window) {
    return Key.of(snapshot).add(root).add(directory).add(window);
  }

  private Key windowKey(long first) {
    return Key.of(directory).add(root).add(-first);
  }

  private Key rowsOf(long window) {
    return Key.of(directory).add(root).add(window);
  }

  private Key rowKey(long window, Key entry, long tag) {
    return rowsOf(window).addColumnsOf(entry).add(tag);
  }

  private static @Nullable Inode inodeOf(@Nullable ListedEntry row) {
    return row != null && row.hasInode() ? row.getInode() : null;
  }
}
