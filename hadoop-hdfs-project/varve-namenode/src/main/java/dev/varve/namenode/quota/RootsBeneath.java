package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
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
final class RootsBeneath {
  static final int MOST_ROOTS = 100;
  private static final int PAGE = 500;

  /** The most pages of children that are read while a lock is held. */
  private static final int MOST_PAGES = 32;

  private record Unvisited(long directory, long roots) {}

  private RootsBeneath() {}

  /**
   * The ids of the snapshot roots; null if there are too many, or finding them takes too many
   * scans.
   *
   * @param onlyHeirs whether to leave out the roots beneath any lower directory that has a storage
   *     policy of its own, as the top's policy does not reach them
   */
  static @Nullable List<Long> ifFew(View live, Node top, boolean onlyHeirs) throws StoreException {
    long count = top.isDirectory() ? live.directory(top.id()).getSnapshotRoots() : 0;
    if (count > MOST_ROOTS) {
      return null;
    }
    List<Long> roots = new ArrayList<>();
    Deque<Unvisited> unvisited = new ArrayDeque<>(List.of(new Unvisited(top.id(), count)));
    int pages = 0;
    while (!unvisited.isEmpty()) {
      Unvisited next = unvisited.pop();
      Key after = null;
      for (long missing = next.roots; missing > 0; ) {
        if (++pages > MOST_PAGES) {
          return null;
        }
        List<Row<Inode>> page = live.scan(Tables.ENTRIES, next.directory, after, PAGE);
        Map<Key, Directory> rows = live.present(Tables.DIRECTORIES, directoriesIn(page));
        for (Row<Inode> entry : page) {
          Inode child = entry.value();
          if (child.getLive().getSnapshotCount() > 0) {
            roots.add(child.getId());
            missing--;
          }
          Directory row = rows.get(Key.of(child.getId()));
          long beneath = row == null ? 0 : row.getSnapshotRoots();
          missing -= beneath;
          if (beneath > 0 && (!onlyHeirs || child.getStoragePolicy() == 0)) {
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
