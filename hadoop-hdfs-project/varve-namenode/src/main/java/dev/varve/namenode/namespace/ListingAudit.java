package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.ListedEntry;
import dev.varve.namenode.namespace.rows.ListingWindow;
import dev.varve.namenode.namespace.rows.Span;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * Compares one directory's {@link ListingIndex} with the undo log, for {@code dfsadmin -verify}.
 */
public final class ListingAudit {
  private static final int PAGE = 500;

  private final UndoLogContext context;
  private final long root;
  private final long directory;
  private final ListingIndex index;

  /** Takes the key of a row of {@link ListingIndex#WINDOWS} or {@link ListingIndex#ROWS}. */
  public ListingAudit(UndoLogContext context, Key key) {
    this.context = context;
    this.root = key.columns().nextLong();
    this.directory = key.partition();
    this.index = new ListingIndex(context, root, directory);
  }

  /**
   * Returns the problems of the window that starts at a snapshot. Its oldest and its newest
   * snapshot are listed in full.
   */
  public List<String> faultsOfWindow(long first) throws StoreException {
    ListingWindow window = index.windowStartingAt(first);
    if (window == null) {
      return List.of();
    }
    List<String> faults = new ArrayList<>();
    if (!isClaimed(window.getClaimant(), window.getId())) {
      faults.add("has a window that no snapshot claims");
    }
    List<Span> spans = index.spans();
    long oldest = context.catalog().oldestAfter(root, first - 1);
    long newest = context.catalog().newestIn(spans, window.getThrough() + 1);
    for (long snapshot : new TreeSet<>(List.of(oldest, newest))) {
      if (snapshot >= first
          && snapshot <= newest
          && Cover.contains(spans, snapshot)
          && !listsRightly(context.viewOf(root, snapshot))
          && exists(snapshot)) {
        faults.add("does not list what snapshot %d has".formatted(snapshot));
      }
    }
    return faults;
  }

  /**
   * Returns the problems of one row of a window. A row that has been removed meanwhile has none.
   *
   * @param beingReclaimed the snapshot root's deleted snapshots, whose jobs may be removing the
   *     row's window
   */
  public List<String> faultsOfRow(Key key, Set<Long> beingReclaimed) throws StoreException {
    Key.Columns columns = key.columns();
    columns.nextLong();
    long id = columns.nextLong();
    Key entry = columns.restAsKey(directory, 1);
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
            && Cover.contains(index.spans(), tag)
            && !areAlike(
                row.hasInode() ? row.getInode() : null,
                context.viewOf(root, tag).read(Tables.ENTRIES, entry))
            && exists(tag);
    return isWrong ? List.of("has an entry that snapshot %d has not".formatted(tag)) : List.of();
  }

  /**
   * Whether the index lists the entries that the undo log gives, and as many as the directory had.
   */
  private boolean listsRightly(SnapshotView view) throws StoreException {
    long listed = 0;
    List<Row<Inode>> page = List.of();
    do {
      Key after = page.isEmpty() ? null : page.get(PAGE - 1).key();
      page = new IndexedListing(context, view, directory).scan(after, PAGE);
      if (page == null) {
        return true; // The window keeps changing, so no reader uses it either.
      }
      List<@Nullable Inode> logged =
          view.readAll(Tables.ENTRIES, page.stream().map(Row::key).toList());
      for (int i = 0; i < page.size(); i++) {
        if (!areAlike(page.get(i).value(), logged.get(i))) {
          return false;
        }
      }
      listed += page.size();
    } while (page.size() == PAGE);
    return listed == view.directory(directory).getChildCount();
  }

  private boolean isClaimed(long snapshot, long window) throws StoreException {
    return context.live().read(ListingIndex.CLAIMS, index.claimKey(snapshot, window)) != null;
  }

  private boolean exists(long snapshot) throws StoreException {
    return context.catalog().byId(root, snapshot) != null;
  }

  private static boolean areAlike(@Nullable Inode one, @Nullable Inode other) {
    if (one == null || other == null) {
      return Objects.equals(one, other);
    }
    return one.toBuilder().setAccessTime(other.getAccessTime()).build().equals(other);
  }
}
