package dev.varve.namenode.undolog;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.IndexingState;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.ListingWindow;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.WindowTask;
import dev.varve.namenode.inode.rows.WindowTask.Phase;
import dev.varve.namenode.undolog.ListingIndex.EntryVersion;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * One transaction's work on one directory's {@link ListingIndex}. It gives a directory with a long
 * history its first window, or extends the newest window from the earlier to the later of the two
 * snapshots that the {@link ListingIndexer} is passing between.
 *
 * <p>Either snapshot may be deleted between two transactions, and the work then starts over. That
 * is safe because a new window stays a draft until it is complete, and because a {@link
 * ListingIndex#LATEST} row changes only together with a row that keeps what the earlier snapshot
 * sees. Each name that was touched has an undo record, which the next attempt will come across
 * again.
 */
final class WindowBuilder {
  /**
   * A window has at most this many rows for each entry of its directory, plus twice {@code
   * minRecords}.
   */
  private static final int ROWS_PER_ENTRY = 3;

  private final UndoLogContext context;
  private final long root;
  private final long directory;
  private final long later;
  private final long indexedThrough;
  private final int minRecords;
  private final UndoLog log;
  private final ListingIndex index;
  private final WindowTask.Builder task;
  private ListingWindow.@Nullable Builder newest;
  private boolean isDone;

  /**
   * Resumes the work on the first of the state's directories, and writes its progress into that
   * state.
   */
  WindowBuilder(UndoLogContext context, long root, IndexingState.Builder state, int minRecords)
      throws StoreException {
    this.context = context;
    this.root = root;
    this.directory = state.getDirectories(0);
    this.later = state.getLater();
    this.indexedThrough = state.getThrough();
    this.minRecords = minRecords;
    this.log = new UndoLog(context.tx(), root);
    this.index = new ListingIndex(context, root, directory);
    this.task = state.getTaskBuilder();
    ListingWindow stored = index.windowAt(Long.MAX_VALUE);
    this.newest = stored == null ? null : stored.toBuilder();
    if (task.getPhase() != Phase.PLAN
        && (task.getSource() != (stored == null ? 0 : stored.getId())
            || context.catalog().byId(root, task.getSnapshot()) == null)) {
      task.clear();
    }
  }

  boolean isDone() {
    return isDone;
  }

  /** The snapshot that the work relies on, besides the two of the pass; 0 if there is none. */
  long snapshot() {
    return task.getSnapshot();
  }

  /** Handles at most {@code limit} rows, and returns how many. */
  int advance(int limit) throws StoreException {
    return switch (task.getPhase()) {
      case PLAN, UNRECOGNIZED -> plan();
      case CLEAR -> clear(limit);
      case COPY_RECORDS -> copyRecords(limit);
      case COPY_ENTRIES -> copyEntries(limit);
      case CARRY -> prepareSeal(limit);
      case APPLY -> apply(limit);
    };
  }

  private int plan() throws StoreException {
    List<SnapshotIdRange> ranges = index.containingRanges();
    long snapshot = context.catalog().newestIn(ranges, indexedThrough + 1);
    task.clear().setSnapshot(snapshot).setSource(newest == null ? 0 : newest.getId());
    if (newest != null && ranges.isEmpty()) {
      // A rollback may be bringing the directory back, so its changes must not go unnoticed.
      index.save(newest.setSealed(true));
    }
    if (snapshot == 0) {
      isDone = true;
    } else if (newest != null && index.isUpToDateAt(newest.build(), ranges, snapshot)) {
      planExtension(newest, ranges);
    } else if ((newest == null || newest.getThrough() < snapshot) && hasLongHistory()) {
      beginDraft(snapshot, newest == null ? 0 : newest.getThrough() + 1);
    } else {
      isDone = true;
    }
    return 0;
  }

  private void planExtension(ListingWindow.Builder window, List<SnapshotIdRange> ranges)
      throws StoreException {
    if (window.getThrough() >= later
        || snapshot() != context.catalog().newestThrough(root, indexedThrough)) {
      isDone = true;
    } else {
      enter(ContainingSnapshots.contains(ranges, later) ? Phase.APPLY : Phase.CARRY);
    }
  }

  /** Whether listing the directory without an index reads many more rows than it has entries. */
  private boolean hasLongHistory() throws StoreException {
    int tolerated = Math.min(minRecords + entriesIn(snapshot()) / 4, StoreLimits.MAX_SCAN_ROWS - 1);
    return log.scan(NamespaceTables.ENTRIES, directory, null, null, tolerated + 1).size()
        > tolerated;
  }

  private void beginDraft(long snapshot, long first) throws StoreException {
    task.setDraft(
        ListingWindow.newBuilder()
            .setId(snapshot)
            .setFirst(first)
            .setThrough(snapshot)
            .setFewestEntries(entriesIn(snapshot)));
    index.claim(snapshot, task.getDraftBuilder());
    enter(Phase.CLEAR);
  }

  private int clear(int limit) throws StoreException {
    int cleared = index.clear(task.getDraft().getId(), limit);
    if (cleared < limit) {
      enter(task.getDraft().getId() == later ? Phase.CARRY : Phase.COPY_RECORDS);
    }
    return cleared;
  }

  /**
   * A first window also serves all earlier snapshots. Their undo records may be removed meanwhile,
   * but none can be added.
   */
  private int copyRecords(int limit) throws StoreException {
    ListingWindow.Builder draft = task.getDraftBuilder();
    RowChange after = position();
    List<UndoRecord> records =
        after == null
            ? log.scan(NamespaceTables.ENTRIES, directory, null, null, limit)
            : log.scanAfter(after, limit);
    for (UndoRecord record : records) {
      RowChange change = record.change();
      if (change.tag() >= draft.getFirst() && change.tag() < snapshot()) {
        add(draft, change.row().key(), change.tag(), record.before(NamespaceTables.ENTRIES));
        draft.setFewestEntries(Math.max(0, draft.getFewestEntries() - 1));
      }
      task.setAfter(change.toBytes());
    }
    if (records.size() < limit) {
      enter(Phase.COPY_ENTRIES);
    }
    return records.size();
  }

  private int copyEntries(int limit) throws StoreException {
    RowChange after = position();
    SnapshotScanMerger<Inode> merger =
        new SnapshotScanMerger<>(viewOf(snapshot()), NamespaceTables.ENTRIES, directory);
    Key reached = merger.mergeNext(after == null ? null : after.row().key(), limit);
    for (Row<Inode> row : merger.rows()) {
      add(task.getDraftBuilder(), row.key(), ListingIndex.LATEST, row.value());
    }
    if (reached == null) {
      if (newest != null) {
        index.save(newest.setSealed(true));
      }
      newest = task.getDraft().toBuilder();
      index.save(newest);
      enter(Phase.PLAN);
      return merger.rows().size();
    }
    moveTo(reached, 0);
    return limit;
  }

  /**
   * Goes through a window that is about to be sealed: corrects its access times, and copies its
   * entries to the draft. There is no draft if the directory has left the snapshot root.
   */
  private int prepareSeal(int limit) throws StoreException {
    ListingWindow.Builder window = requireNonNull(newest);
    List<EntryVersion> page = index.scan(window.getId(), position(), limit);
    List<EntryVersion> fresh = IndexedListing.withCurrentAccessTimes(viewOf(snapshot()), page);
    for (int i = 0; i < page.size(); i++) {
      EntryVersion version = fresh.get(i);
      if (version.tag() == ListingIndex.LATEST && version.inode() != null) {
        if (!version.equals(page.get(i))) {
          index.put(window.getId(), version.entry(), version.tag(), version.inode());
        }
        if (task.hasDraft()) {
          add(task.getDraftBuilder(), version.entry(), version.tag(), version.inode());
        }
      }
      moveTo(version.entry(), version.tag());
    }
    if (page.size() < limit && task.hasDraft()) {
      enter(Phase.APPLY);
    } else if (page.size() < limit) {
      seal(window);
    }
    index.save(window);
    return page.size();
  }

  /**
   * Applies the changes between the two snapshots to the draft, or without one to the newest
   * window.
   */
  private int apply(int limit) throws StoreException {
    ListingWindow.Builder source = requireNonNull(newest);
    ListingWindow.Builder window = task.hasDraft() ? task.getDraftBuilder() : source;
    RowChange start = new RowChange(snapshot(), NamespaceTables.ENTRIES.rowId(Key.of(directory)));
    List<RowChange> changes =
        log.nextChangesOfInode(Objects.requireNonNullElse(position(), start), later, limit);
    window.setFewestEntries(Math.min(window.getFewestEntries(), entriesIn(later)));
    long maxRows = ROWS_PER_ENTRY * window.getFewestEntries() + 2L * minRecords;
    if (!task.hasDraft() && window.getRows() + 2L * changes.size() > maxRows) {
      beginDraft(later, later);
      return changes.size();
    }
    if (!changes.isEmpty()) {
      applyTo(window, log.recordsVisibleIn(snapshot(), changes));
      task.setAfter(changes.get(changes.size() - 1).toBytes());
    } else if (task.hasDraft()) {
      seal(source);
      index.save(window);
    } else {
      window.setThrough(later);
      isDone = true;
    }
    index.save(source);
    return changes.size();
  }

  private void applyTo(ListingWindow.Builder window, List<UndoRecord> records)
      throws StoreException {
    List<Key> entries = records.stream().map(record -> record.change().row().key()).toList();
    List<@Nullable Inode> stored = index.latest(window.getId(), entries);
    List<@Nullable Inode> after = viewOf(later).readAll(NamespaceTables.ENTRIES, entries);
    for (int i = 0; i < entries.size(); i++) {
      Inode was = records.get(i).before(NamespaceTables.ENTRIES);
      Inode now = after.get(i);
      if (Objects.equals(was, now) && Objects.equals(stored.get(i), now)) {
        continue;
      }
      if (snapshot() >= window.getFirst()) {
        add(window, entries.get(i), snapshot(), was);
      }
      index.put(window.getId(), entries.get(i), ListingIndex.LATEST, now);
      window.setRows(window.getRows() + (now == null ? 0 : 1) - (stored.get(i) == null ? 0 : 1));
    }
  }

  private void seal(ListingWindow.Builder window) {
    window
        .setSealed(true)
        .setHasFinalTimes(true)
        .setThrough(Math.max(window.getThrough(), snapshot()));
    isDone = true;
  }

  private void add(ListingWindow.Builder window, Key entry, long tag, @Nullable Inode inode)
      throws StoreException {
    index.put(window.getId(), entry, tag, inode);
    window.setRows(window.getRows() + 1);
  }

  private int entriesIn(long snapshot) throws StoreException {
    return viewOf(snapshot).directory(directory).getChildCount();
  }

  private SnapshotView viewOf(long snapshot) {
    return context.viewOf(root, snapshot);
  }

  private void enter(Phase phase) {
    task.setPhase(phase).clearAfter();
  }

  private @Nullable RowChange position() {
    return RowChange.fromBytes(task.getAfter());
  }

  private void moveTo(Key entry, long tag) {
    task.setAfter(new RowChange(tag, NamespaceTables.ENTRIES.rowId(entry)).toBytes());
  }
}
