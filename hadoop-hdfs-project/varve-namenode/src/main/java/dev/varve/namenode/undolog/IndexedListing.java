package dev.varve.namenode.undolog;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.ListingWindow;
import dev.varve.namenode.undolog.ListingIndex.EntryVersion;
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
  private static final int MIN_ROWS_PER_SCAN = 64;

  private final UndoLogContext context;
  private final SnapshotView view;
  private final ListingIndex index;
  private boolean hasWindow;

  IndexedListing(UndoLogContext context, SnapshotView view, long directory) {
    this.context = context;
    this.view = view;
    this.index = new ListingIndex(context.uncached(), view.root(), directory);
  }

  /** Like {@code RowView.scan}; null if the index has no sure answer for this snapshot. */
  @Nullable List<Row<Inode>> scan(@Nullable Key after, int limit) throws StoreException {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
      ListingWindow window = index.windowAt(view.snapshot());
      hasWindow = window != null;
      if (window == null || !coversSnapshot(window)) {
        return null;
      }
      List<EntryVersion> seen = rowsVisibleIn(window, after, limit);
      // The window must be unchanged. That also catches a window that was older than the root's
      // indexing state, which was read after it.
      if (window.equals(index.windowStartingAt(window.getFirst()))) {
        List<Row<Inode>> rows = new ArrayList<>(seen.size());
        for (EntryVersion version :
            window.getHasFinalTimes() ? seen : withCurrentAccessTimes(view, seen)) {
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
  static List<EntryVersion> withCurrentAccessTimes(SnapshotView view, List<EntryVersion> stored)
      throws StoreException {
    Map<Key, Inode> doubtful = new LinkedHashMap<>();
    for (EntryVersion version : stored) {
      Inode inode = version.inode();
      if (version.tag() == ListingIndex.LATEST
          && inode != null
          && inode.getType() == InodeType.FILE) {
        doubtful.put(version.entry(), inode);
      }
    }
    view.live()
        .readExisting(NamespaceTables.ENTRIES, List.copyOf(doubtful.keySet()))
        .forEach((entry, now) -> doubtful.remove(entry, NamespaceTables.withoutLiveState(now)));
    Map<Key, Inode> logged =
        view.readExisting(NamespaceTables.ENTRIES, List.copyOf(doubtful.keySet()));
    return stored.stream()
        .map(
            version ->
                doubtful.containsKey(version.entry())
                    ? new EntryVersion(version.entry(), version.tag(), logged.get(version.entry()))
                    : version)
        .toList();
  }

  /**
   * A window is extended only when its directory changes, so it also answers for later snapshots in
   * which nothing has changed.
   */
  private boolean coversSnapshot(ListingWindow window) throws StoreException {
    long snapshot = view.snapshot();
    return snapshot <= window.getThrough()
        || (!window.getSealed()
            && snapshot <= ListingIndex.stateOf(context.tx(), view.root()).getThrough()
            && index.isUpToDateAt(window, index.containingRanges(), snapshot));
  }

  private List<EntryVersion> rowsVisibleIn(ListingWindow window, @Nullable Key after, int limit)
      throws StoreException {
    List<EntryVersion> seen = new ArrayList<>();
    RowChange reached =
        after == null
            ? null
            : new RowChange(ListingIndex.LATEST, NamespaceTables.ENTRIES.rowId(after));
    Key decided = null;
    int size = Math.max(limit, MIN_ROWS_PER_SCAN);
    while (true) {
      List<EntryVersion> page = index.scan(window.getId(), reached, size);
      for (EntryVersion version : page) {
        if (version.tag() >= view.snapshot() && !version.entry().equals(decided)) {
          decided = version.entry();
          if (version.inode() != null && seen.size() < limit) {
            seen.add(version);
          }
        }
        reached = new RowChange(version.tag(), NamespaceTables.ENTRIES.rowId(version.entry()));
      }
      if (page.size() < size || seen.size() == limit) {
        return seen;
      }
    }
  }
}
