package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Finds the snapshot roots beneath a locked directory. Each directory's row counts the roots
 * beneath it, so the search descends only where there are some.
 */
final class SnapshotRootSearch {
  static final int MAX_ROOTS = 100;
  private static final int PAGE_SIZE = 500;

  /** The most pages of children that are read while a lock is held. */
  private static final int MAX_PAGES = 32;

  private record Unvisited(long directory, long roots) {}

  private SnapshotRootSearch() {}

  /**
   * The ids of the snapshot roots; null if there are too many, or finding them takes too many
   * scans.
   *
   * @param onlyInheriting whether to leave out the roots beneath any lower directory that has a
   *     storage policy of its own, as the top's policy does not reach them
   */
  static @Nullable List<Long> findIfFew(RowView live, ResolvedInode top, boolean onlyInheriting)
      throws StoreException {
    long count = top.isDirectory() ? live.directory(top.id()).getSnapshotRoots() : 0;
    if (count > MAX_ROOTS) {
      return null;
    }
    List<Long> roots = new ArrayList<>();
    Deque<Unvisited> unvisited = new ArrayDeque<>(List.of(new Unvisited(top.id(), count)));
    int pages = 0;
    while (!unvisited.isEmpty()) {
      Unvisited next = unvisited.pop();
      Key after = null;
      for (long missing = next.roots; missing > 0; ) {
        if (++pages > MAX_PAGES) {
          return null;
        }
        List<Row<Inode>> page =
            live.scan(NamespaceTables.ENTRIES, next.directory, after, PAGE_SIZE);
        Map<Key, Directory> rows =
            live.readExisting(NamespaceTables.DIRECTORIES, directoriesIn(page));
        for (Row<Inode> entry : page) {
          Inode child = entry.value();
          if (child.getLive().getSnapshotCount() > 0) {
            roots.add(child.getId());
            missing--;
          }
          Directory row = rows.get(Key.of(child.getId()));
          long beneath = row == null ? 0 : row.getSnapshotRoots();
          missing -= beneath;
          if (beneath > 0 && (!onlyInheriting || child.getStoragePolicy() == 0)) {
            unvisited.push(new Unvisited(child.getId(), beneath));
          }
          after = entry.key();
        }
      }
    }
    return roots;
  }

  private static List<Key> directoriesIn(List<Row<Inode>> page) {
    return page.stream()
        .map(Row::value)
        .filter(child -> child.getType() == InodeType.DIRECTORY)
        .map(child -> Key.of(child.getId()))
        .toList();
  }
}
