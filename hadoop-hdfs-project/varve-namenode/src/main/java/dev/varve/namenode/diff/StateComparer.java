package dev.varve.namenode.diff;

import com.google.common.collect.Lists;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.files.Extents;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.BiPredicate;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The two states that a diff compares, and the undo log of their snapshot root. It finds out
 * whether one inode differs between them.
 *
 * @param from the id of the earlier snapshot
 * @param until the id of the later snapshot, or {@link SnapshotDiffer#CURRENT_STATE_ID}
 */
record StateComparer(UndoLog log, long from, long until, SubtreeState earlier, SubtreeState later) {
  private static final int FIRST_PAGE_SIZE = 8;
  private static final int MAX_PAGE_SIZE = 500;

  /**
   * Extents come last. The order decides which row reports an inode, so it must not change between
   * the pages of a diff, which NameNodes of different releases may serve.
   */
  private static final List<PerInodeTable<?>> TABLES =
      PerInodeTable.all().stream()
          .sorted(Comparator.comparing(table -> table.kind() == PerInodeTable.Kind.BLOCK_LIST))
          .toList();

  /** Whether the row was written between the two states, even if it ended up with its old value. */
  boolean wasWritten(RowId row) throws StoreException {
    return log.firstSince(from, List.of(row))
        .get(0)
        .filter(record -> record.change().tag() < until)
        .isPresent();
  }

  /**
   * Whether an inode's directory entry differs, or for a directory its row in the directories
   * table. Access times are ignored.
   */
  boolean attributesDiffer(DiffNode before, DiffNode after, boolean compareTimes)
      throws StoreException {
    if (!comparedFields(before.inode(), compareTimes)
        .equals(comparedFields(after.inode(), compareTimes))) {
      return true;
    }
    return before.isDirectory()
        && !directoryRow(earlier, before, compareTimes)
            .equals(directoryRow(later, after, compareTimes));
  }

  /**
   * The first of an inode's rows that differs: a row of a {@link PerInodeTable}, or a child's name
   * that now belongs to another inode or to none. The inode must have the same row counts in both
   * states.
   */
  Optional<RowId> firstDifferingRow(DiffNode owner) throws StoreException {
    for (PerInodeTable<?> table : TABLES) {
      Optional<RowId> found = firstDifferingRow(owner, table);
      if (found.isPresent()) {
        return found;
      }
    }
    return owner.isDirectory() ? firstDifferingChild(owner.id()) : Optional.empty();
  }

  private Optional<RowId> firstDifferingRow(DiffNode owner, PerInodeTable<?> table)
      throws StoreException {
    return switch (table.kind()) {
      case BLOCK_LIST ->
          owner.isDirectory()
              ? Optional.empty()
              : firstDiffering(NamespaceTables.EXTENTS, owner.id(), Extents::equalIgnoringCopies);
      case METADATA ->
          table.rowCount(owner.inode()) == 0
              ? Optional.empty()
              : firstDiffering(table.table(), owner.id(), Objects::equals);
    };
  }

  static long idOf(@Nullable Inode inode) {
    return inode == null ? 0 : inode.getId();
  }

  private <V extends MessageLite> Optional<RowId> firstDiffering(
      Table<V> table, long owner, BiPredicate<@Nullable V, @Nullable V> same)
      throws StoreException {
    List<Long> tags = null;
    Key after = null;
    for (int limit = FIRST_PAGE_SIZE; ; limit = Math.min(MAX_PAGE_SIZE, 2 * limit)) {
      List<RowChange> page =
          tags == null
              ? Lists.transform(log.scan(table, owner, after, null, limit), UndoRecord::change)
              : log.firstChanges(table, owner, tags, after, null, limit);
      List<Key> keys = page.stream().map(change -> change.row().key()).distinct().toList();
      Optional<RowId> found = firstDifferingAmong(table, keys, same);
      if (found.isPresent() || page.size() < limit) {
        return found;
      }
      if (after == null) {
        // The history is long, so read only the changes between the two states if they have few
        // tags. Keys come in the same order either way.
        tags = log.tagsIfFew(owner, from, until);
      }
      after = keys.get(keys.size() - 1);
    }
  }

  /**
   * Searches by tag, because a directory may have a great many undo records from before or after
   * the two states.
   */
  private Optional<RowId> firstDifferingChild(long directory) throws StoreException {
    RowChange reached = new RowChange(from, NamespaceTables.ENTRIES.rowId(Key.of(directory)));
    for (int limit = 4; ; limit = Math.min(MAX_PAGE_SIZE, 2 * limit)) {
      List<RowChange> page = log.nextChangesOfInode(reached, until, limit);
      if (page.isEmpty()) {
        return Optional.empty();
      }
      Optional<RowId> found =
          firstDifferingAmong(
              NamespaceTables.ENTRIES,
              page.stream().map(change -> change.row().key()).toList(),
              (before, after) -> idOf(before) == idOf(after));
      if (found.isPresent()) {
        return found;
      }
      reached = page.get(page.size() - 1);
    }
  }

  private <V extends MessageLite> Optional<RowId> firstDifferingAmong(
      Table<V> table, List<Key> keys, BiPredicate<@Nullable V, @Nullable V> same)
      throws StoreException {
    List<@Nullable V> before = earlier.view().readAll(table, keys);
    List<@Nullable V> after = later.view().readAll(table, keys);
    return IntStream.range(0, keys.size())
        .filter(i -> !same.test(before.get(i), after.get(i)))
        .mapToObj(i -> table.rowId(keys.get(i)))
        .findFirst();
  }

  private static Inode comparedFields(Inode inode, boolean compareTimes) {
    Inode.Builder compared = NamespaceTables.withoutLiveState(inode).toBuilder().clearAccessTime();
    return (compareTimes ? compared : compared.clearModificationTime()).build();
  }

  private static Directory directoryRow(
      SubtreeState state, DiffNode directory, boolean compareTimes) throws StoreException {
    Directory row = state.view().directory(directory.id());
    return NamespaceTables.withoutLiveState(
        compareTimes ? row : row.toBuilder().clearModificationTime().build());
  }
}
