package dev.varve.namenode.files;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.TreeSet;
import org.apache.hadoop.fs.ParentNotDirectoryException;
import org.apache.hadoop.fs.UnresolvedLinkException;
import org.apache.hadoop.security.AccessControlException;

/** Collects the ids of the blocks beneath a path, and gives up if that takes too many rows. */
final class SubtreeBlocks {
  private static final int PAGE_SIZE = 1_000;

  /** A scan is a round trip, and counts as this many rows. */
  private static final int SCAN_COST = 10;

  private final NamespaceReader reader;
  private final BlockPathFinder.Scope scope;
  private final NavigableSet<Long> blocks = new TreeSet<>();
  private final Deque<ResolvedInode> directories = new ArrayDeque<>();
  private final ListMultimap<RowView, Key> extents = ArrayListMultimap.create();
  private long budget;

  private SubtreeBlocks(NamespaceReader reader, BlockPathFinder.Scope scope, long budget) {
    this.reader = reader;
    this.scope = scope;
    this.budget = budget;
  }

  /**
   * Returns at least the blocks with a path within {@code top} that is live or in the scope;
   * nothing if it has given up.
   */
  static Optional<NavigableSet<Long>> collect(
      NamespaceReader reader, HdfsPath top, BlockPathFinder.Scope scope, long maxRows)
      throws IOException {
    if (!top.isLive() && top.liveDepth() == top.depth() - 1) {
      return Optional.empty(); // A .snapshot directory is no inode.
    }
    ResolvedInode node;
    try {
      node = reader.resolve(top.toString(), ResolveMode.NO_FOLLOW_LINK).existingInode();
    } catch (FileNotFoundException
        | ParentNotDirectoryException
        | UnresolvedLinkException
        | AccessControlException noSuchPath) {
      return Optional.of(new TreeSet<>());
    }
    reader.beginLongRead();
    SubtreeBlocks walk = new SubtreeBlocks(reader, scope, maxRows);
    return walk.walk(node) ? Optional.of(walk.blocks) : Optional.empty();
  }

  private boolean walk(ResolvedInode top) throws StoreException {
    visit(top);
    while (budget >= 0 && !directories.isEmpty()) {
      list(directories.remove());
    }
    if (budget < 0) {
      return false;
    }
    for (RowView view : extents.keySet()) {
      for (List<Key> page : Lists.partition(extents.get(view), PAGE_SIZE)) {
        view.readExisting(NamespaceTables.EXTENTS, page)
            .values()
            .forEach(extent -> blocks.add(extent.getBlockId()));
      }
    }
    return true;
  }

  private void list(ResolvedInode directory) throws StoreException {
    List<ResolvedInode> page = List.of();
    do {
      page =
          reader.children(
              directory, page.isEmpty() ? "" : page.get(page.size() - 1).name(), PAGE_SIZE);
      for (ResolvedInode child : page) {
        visit(child);
      }
    } while (budget >= 0 && page.size() == PAGE_SIZE);
  }

  private void visit(ResolvedInode node) throws StoreException {
    budget -= 1L + node.inode().getExtentCount();
    if (budget < 0) {
      return;
    }
    if (node.isDirectory()) {
      // Its scan is paid for now, since a queued directory takes far more heap than a block id.
      budget -= SCAN_COST;
      directories.add(node);
    }
    for (int index = 0; index < node.inode().getExtentCount(); index++) {
      extents.put(node.view(), NamespaceTables.extentKey(node.id(), index));
    }
    if (node.liveState().getSnapshotCount() > 0) {
      switch (scope) {
        case LIVE -> {}
        case SAVED -> addSavedExtents(new UndoLog(reader.tx(), node.id()));
        // Snapshots also read the live extents of files that have moved out.
        case SNAPSHOTS -> budget = -1;
      }
    }
  }

  private void addSavedExtents(UndoLog log) throws StoreException {
    for (int partition = 0; partition < UndoLog.PARTITIONS && budget >= 0; partition++) {
      List<RowChange> page = List.of();
      do {
        page =
            log.changes(
                partition,
                0,
                Long.MAX_VALUE,
                page.isEmpty() ? null : page.get(page.size() - 1),
                PAGE_SIZE);
        budget -= SCAN_COST + page.size();
        for (UndoRecord record :
            log.recordsOf(
                page.stream()
                    .filter(change -> change.row().table() == NamespaceTables.EXTENTS)
                    .toList())) {
          FileExtent extent = record.extent();
          if (extent != null) {
            blocks.add(extent.getBlockId());
          }
        }
      } while (budget >= 0 && page.size() == PAGE_SIZE);
    }
  }
}
