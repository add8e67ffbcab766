package dev.varve.namenode.files;

import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import com.google.common.collect.SortedSetMultimap;
import com.google.common.collect.TreeMultimap;
import dev.varve.dal.Key;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;

/**
 * Finds the files that have missing blocks, which are blocks without a healthy replica. A block
 * does not record its files, so each batch of missing blocks costs one sweep of all extents. While
 * no block is missing, a listing costs one read.
 */
public final class CorruptFileFinder {
  /** A missing block and the path of a file that has it, which may be in a snapshot. */
  public record CorruptFileBlock(long blockId, String path) {}

  private static final int BATCH_SIZE = 2_000;

  /** Enough for the clones of a file. Further paths of the same block are not listed. */
  private static final int MAX_PATHS_PER_BLOCK = 100;

  private final NamespaceRunner namespaceRunner;
  private final BlockManager blockManager;

  public CorruptFileFinder(NamespaceRunner namespaceRunner, BlockManager blockManager) {
    this.namespaceRunner = namespaceRunner;
    this.blockManager = blockManager;
  }

  /**
   * The corrupt files beneath a path, in order of block id, for a limited number of blocks. A block
   * that no live file there has is listed under the snapshots that hold it. The result is empty
   * only at the end.
   *
   * @param afterBlock 0, or the last block of the page before
   */
  public List<CorruptFileBlock> page(HdfsPath within, long afterBlock, int maxBlocks)
      throws IOException {
    for (List<Long> missing = missingBlocks(afterBlock);
        !missing.isEmpty();
        missing = missingBlocks(missing.get(missing.size() - 1))) {
      SortedSetMultimap<Long, String> paths = TreeMultimap.create();
      Set<Long> ids = Set.copyOf(missing);
      findLive(ids, within, paths);
      findInSnapshots(Set.copyOf(Sets.difference(ids, paths.keySet())), within, paths);
      if (!paths.isEmpty()) {
        return paths.keySet().stream()
            .limit(maxBlocks)
            .flatMap(
                block -> paths.get(block).stream().map(path -> new CorruptFileBlock(block, path)))
            .toList();
      }
    }
    return List.of();
  }

  private List<Long> missingBlocks(long after) throws IOException {
    return namespaceRunner.runner().read(tx -> blockManager.missingBlocks(tx, after, BATCH_SIZE));
  }

  private void findLive(Set<Long> ids, HdfsPath within, Multimap<Long, String> paths)
      throws IOException {
    namespaceRunner
        .runner()
        .forEachRow(
            NamespaceTables.EXTENTS,
            row -> {
              long block = row.value().getBlockId();
              if (ids.contains(block)) {
                addPath(block, within, paths, reader -> livePath(reader, row.key().partition()));
              }
              return true;
            });
  }

  private void findInSnapshots(Set<Long> ids, HdfsPath within, Multimap<Long, String> paths)
      throws IOException {
    if (ids.isEmpty()) {
      return;
    }
    namespaceRunner
        .runner()
        .forEachRow(
            UndoLog.RECORDS,
            row -> {
              UndoRecord record = UndoLog.decode(row);
              FileExtent extent = record.extent();
              if (extent != null && ids.contains(extent.getBlockId())) {
                addPath(extent.getBlockId(), within, paths, reader -> snapshotPath(reader, record));
              }
              return true;
            });
  }

  private void addPath(
      long block,
      HdfsPath within,
      Multimap<Long, String> paths,
      NamespaceRunner.ReadBody<Optional<HdfsPath>> finder)
      throws IOException {
    if (paths.get(block).size() < MAX_PATHS_PER_BLOCK) {
      namespaceRunner
          .read(Caller.SYSTEM, finder)
          .filter(path -> path.startsWith(within))
          .ifPresent(path -> paths.put(block, path.toString()));
    }
  }

  private static Optional<HdfsPath> livePath(NamespaceReader reader, long file) throws IOException {
    ResolvedInode node = reader.findById(file);
    return node == null || !node.hasPath()
        ? Optional.empty()
        : Optional.of(HdfsPath.parse(node.path()));
  }

  /** The path of an undo record's file, in the newest snapshot that reads that undo record. */
  private static Optional<HdfsPath> snapshotPath(NamespaceReader reader, UndoRecord record)
      throws IOException {
    List<SnapshotIdRange> ranges = record.undo().getSpansList();
    long newest = reader.catalog().newestIn(ranges, record.change().tag() + 1);
    ResolvedInode root = reader.findById(ranges.get(0).getRoot());
    Snapshot snapshot = root == null ? null : reader.catalog().byId(root.id(), newest);
    if (root == null || snapshot == null) {
      return Optional.empty();
    }
    ResolvedInode rootInSnapshot = reader.inSnapshot(root, snapshot);
    // The undo record may belong to a deleted snapshot, and be about to be reclaimed.
    return Objects.equals(
            rootInSnapshot.view().read(NamespaceTables.EXTENTS, record.change().row().key()),
            record.extent())
        ? pathIn(rootInSnapshot, record.change().owner())
        : Optional.empty();
  }

  private static Optional<HdfsPath> pathIn(ResolvedInode root, long file) throws IOException {
    Deque<String> names = new ArrayDeque<>();
    for (long next = file; next != root.id(); ) {
      InodeLocation location = root.view().read(NamespaceTables.LOCATIONS, Key.of(next));
      if (location == null) {
        return Optional.empty();
      }
      names.push(location.getName().toStringUtf8());
      next = location.getParent();
    }
    return Optional.of(HdfsPath.parse(root.path()).resolve(List.copyOf(names)));
  }
}
