package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.ListingIndex.Version;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.ListingWindow;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Lists a directory in a snapshot from its {@link ListingIndex}, where that is sure to be right.
 */
final class IndexedListing {
  private static final int ATTEMPTS = 2;
  private static final int FEWEST_ROWS_PER_SCAN = 64;

  private final UndoLogContext context;
  private final SnapshotView view;
  private final ListingIndex index;
  private boolean hasWindow;

  IndexedListing(UndoLogContext context, SnapshotView view, long directory) {
    this.context = context;
    this.view = view;
    this.index = new ListingIndex(context.afresh(), view.root(), directory);
  }

  /** Like {@link View#scan}; null if the index has no sure answer for this snapshot. */
  @Nullable List<Row<Inode>> scan(@Nullable Key after, int limit) throws StoreException {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
      ListingWindow window = index.windowAt(view.snapshot());
      hasWindow = window != null;
      if (window == null || !answers(window)) {
        return null;
      }
      List<Version> seen = seenIn(window, after, limit);
      // The window must be unchanged. That also catches a window that was older than the root's
      // indexing state, which was read after it.
      if (window.equals(index.windowStartingAt(window.getFirst()))) {
        List<Row<Inode>> rows = new ArrayList<>(seen.size());
        for (Version version : window.getHasFinalTimes() ? seen : refreshed(view, seen)) {
          if (version.inode() != null) {
            rows.add(new Row<>(version.entry(), version.inode()));
          }
        }
        return rows;
      }
    }
    return null;
  }

  /** Whether the last scan found a window, which means that the directory has a long history. */
  boolean hasWindow() {
    return hasWindow;
  }

  /**
   * Corrects the access times of a window's rows. A read sets a file's access time without an undo
   * record, so a {@link ListingIndex#LATEST} row may have an old one. Each row that differs from
   * the live entry is read again through the undo log.
   */
  static List<Version> refreshed(SnapshotView view, List<Version> stored) throws StoreException {
    Map<Key, Inode> doubtful = new LinkedHashMap<>();
    for (Version version : stored) {
      Inode inode = version.inode();
      if (version.tag() == ListingIndex.LATEST
          && inode != null
          && inode.getType() == InodeType.FILE) {
        doubtful.put(version.entry(), inode);
      }
    }
    view.live()
        .present(Tables.ENTRIES, List.copyOf(doubtful.keySet()))
        .forEach((entry, now) -> doubtful.remove(entry, Tables.visible(now)));
    Map<Key, Inode> logged = view.present(Tables.ENTRIES, List.copyOf(doubtful.keySet()));
    return stored.stream()
        .map(
            version ->
                doubtful.containsKey(version.entry())
                    ? new Version(version.entry(), version.tag(), logged.get(version.entry()))
                    : version)
        .toList();
  }

  /**
   * A window is extended only when its directory changes, so it also answers for later snapshots in
   * which nothing has changed.
   */
  private boolean answers(ListingWindow window) throws StoreException {
    long snapshot = view.snapshot();
    return snapshot <= window.getThrough()
        || (!window.getSealed()
            && snapshot <= ListingIndex.stateOf(context.tx(), view.root()).getThrough()
            && index.reaches(window, index.spans(), snapshot));
  }

  private List<Version> seenIn(ListingWindow window, @Nullable Key after, int limit)
      throws StoreException {
    List<Version> seen = new ArrayList<>();
    RowChange reached =
        after == null ? null : new RowChange(ListingIndex.LATEST, Tables.ENTRIES.row(after));
    Key decided = null;
    int size = Math.max(limit, FEWEST_ROWS_PER_SCAN);
    while (true) {
      List<Version> page = index.scan(window.getId(), reached, size);
      for (Version version : page) {
        if (version.tag() >= view.snapshot() && !version.entry().equals(decided)) {
          decided = version.entry();
          if (version.inode() != null && seen.size() < limit) {
            seen.add(version);
          }
        }
        reached = new RowChange(version.tag(), Tables.ENTRIES.row(version.entry()));
      }
      if (page.size() < size || seen.size() == limit) {
        return seen;
      }
    }
  }
}
