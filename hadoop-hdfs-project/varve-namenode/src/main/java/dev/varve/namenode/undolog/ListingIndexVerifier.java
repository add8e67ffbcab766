package dev.varve.namenode.undolog;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.ListedEntry;
import dev.varve.namenode.inode.rows.ListingWindow;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * Compares one directory's {@link ListingIndex} with the undo log, for {@code dfsadmin -verify}.
 */
public final class ListingIndexVerifier {
  private static final int PAGE_SIZE = 500;

  private final UndoLogContext context;
  private final long root;
  private final long directory;
  private final ListingIndex index;

  /** Takes the key of a row of {@link ListingIndex#WINDOWS} or {@link ListingIndex#ROWS}. */
  public ListingIndexVerifier(UndoLogContext context, Key key) {
    this.context = context;
    this.root = key.columns().nextLong();
    this.directory = key.partition();
    this.index = new ListingIndex(context, root, directory);
  }

  /**
   * Returns the problems of the window that starts at a snapshot. Its oldest and its newest
   * snapshot are listed in full.
   */
  public List<String> checkWindow(long first) throws StoreException {
    ListingWindow window = index.windowStartingAt(first);
    if (window == null) {
      return List.of();
    }
    List<String> problems = new ArrayList<>();
    if (!isClaimed(window.getClaimant(), window.getId())) {
      problems.add("has a window that no snapshot claims");
    }
    List<SnapshotIdRange> ranges = index.containingRanges();
    long oldest = context.catalog().oldestAfter(root, first - 1);
    long newest = context.catalog().newestIn(ranges, window.getThrough() + 1);
    for (long snapshot : new TreeSet<>(List.of(oldest, newest))) {
      if (snapshot >= first
          && snapshot <= newest
          && ContainingSnapshots.contains(ranges, snapshot)
          && !listsCorrectly(context.viewOf(root, snapshot))
          && exists(snapshot)) {
        problems.add("does not list what snapshot %d has".formatted(snapshot));
      }
    }
    return problems;
  }

  /**
   * Returns the problems of one row of a window. A row that has been removed meanwhile has none.
   *
   * @param beingReclaimed the snapshot root's deleted snapshots, whose jobs may be removing the
   *     row's window
   */
  public List<String> checkRow(Key key, Set<Long> beingReclaimed) throws StoreException {
    Key.ColumnReader columns = key.columns();
    columns.nextLong();
    long id = columns.nextLong();
    Key entry = columns.remainingAsKey(directory, 1);
    long tag = columns.nextLong();
    ListingWindow window = index.windowAt(id);
    boolean isFindable = (window != null && window.getId() == id) || isClaimed(id, id);
    for (long snapshot : beingReclaimed) {
      isFindable = isFindable || isClaimed(snapshot, id);
    }
    ListedEntry row = context.live().read(ListingIndex.ROWS, key);
    if (row == null) {
      return List.of();
    }
    if (!isFindable) {
      return List.of("has a row that belongs to no window");
    }
    boolean isWrong =
        tag != ListingIndex.LATEST
            && ContainingSnapshots.contains(index.containingRanges(), tag)
            && !equalIgnoringAccessTime(
                row.hasInode() ? row.getInode() : null,
                context.viewOf(root, tag).read(NamespaceTables.ENTRIES, entry))
            && exists(tag);
    return isWrong ? List.of("has an entry that snapshot %d has not".formatted(tag)) : List.of();
  }

  /**
   * Whether the index lists the entries that the undo log gives, and as many as the directory had.
   */
  private boolean listsCorrectly(SnapshotView view) throws StoreException {
    long listed = 0;
    List<Row<Inode>> page = List.of();
    do {
      Key after = page.isEmpty() ? null : page.get(PAGE_SIZE - 1).key();
      page = new IndexedListing(context, view, directory).scan(after, PAGE_SIZE);
      if (page == null) {
        return true; // The window keeps changing, so no reader uses it either.
      }
      List<@Nullable Inode> logged =
          view.readAll(NamespaceTables.ENTRIES, page.stream().map(Row::key).toList());
      for (int i = 0; i < page.size(); i++) {
        if (!equalIgnoringAccessTime(page.get(i).value(), logged.get(i))) {
          return false;
        }
      }
      listed += page.size();
    } while (page.size() == PAGE_SIZE);
    return listed == view.directory(directory).getChildCount();
  }

  private boolean isClaimed(long snapshot, long window) throws StoreException {
    return context.live().read(ListingIndex.CLAIMS, index.claimKey(snapshot, window)) != null;
  }

  private boolean exists(long snapshot) throws StoreException {
    return context.catalog().byId(root, snapshot) != null;
  }

  private static boolean equalIgnoringAccessTime(@Nullable Inode one, @Nullable Inode other) {
    if (one == null || other == null) {
      return Objects.equals(one, other);
    }
    return one.toBuilder().setAccessTime(other.getAccessTime()).build().equals(other);
  }
}
