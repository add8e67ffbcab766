package dev.varve.namenode.files;

import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import com.google.common.collect.SortedSetMultimap;
import com.google.common.collect.TreeMultimap;
import dev.varve.dal.Key;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.namespace.rows.Span;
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
public final class CorruptFiles {
  /** A missing block and the path of a file that has it, which may be in a snapshot. */
  public record Loss(long blockId, String path) {}

  private static final int BATCH = 2_000;

  /** Enough for the clones of a file. Further paths of the same block are not listed. */
  private static final int MOST_PATHS_PER_BLOCK = 100;

  private final Namespaces namespaces;
  private final Blocks blocks;

  public CorruptFiles(Namespaces namespaces, Blocks blocks) {
    this.namespaces = namespaces;
    this.blocks = blocks;
  }

  /**
   * The corrupt files beneath a path, in order of block id, for a limited number of blocks. A block
   * that no live file there has is listed under the snapshots that hold it. The result is empty
   * only at the end.
   *
   * @param afterBlock 0, or the last block of the page before
   */
  public List<Loss> page(HdfsPath within, long afterBlock, int mostBlocks) throws IOException {
    for (List<Long> lost = missing(afterBlock);
        !lost.isEmpty();
        lost = missing(lost.get(lost.size() - 1))) {
      SortedSetMultimap<Long, String> paths = TreeMultimap.create();
      Set<Long> ids = Set.copyOf(lost);
      findLive(ids, within, paths);
      findKept(Set.copyOf(Sets.difference(ids, paths.keySet())), within, paths);
      if (!paths.isEmpty()) {
        return paths.keySet().stream()
            .limit(mostBlocks)
            .flatMap(block -> paths.get(block).stream().map(path -> new Loss(block, path)))
            .toList();
      }
    }
    return List.of();
  }

  private List<Long> missing(long after) throws IOException {
    return namespaces.runner().read(tx -> blocks.missing(tx, after, BATCH));
  }

  private void findLive(Set<Long> ids, HdfsPath within, Multimap<Long, String> paths)
      throws IOException {
    namespaces
        .runner()
        .sweep(
            Tables.EXTENTS,
            row -> {
              long block = row.value().getBlockId();
              if (ids.contains(block)) {
                note(block, within, paths, tree -> livePath(tree, row.key().partition()));
              }
              return true;
            });
  }

  private void findKept(Set<Long> ids, HdfsPath within, Multimap<Long, String> paths)
      throws IOException {
    if (ids.isEmpty()) {
      return;
    }
    namespaces
        .runner()
        .sweep(
            UndoLog.RECORDS,
            row -> {
              LogRecord record = UndoLog.decode(row);
              FileExtent extent = record.extent();
              if (extent != null && ids.contains(extent.getBlockId())) {
                note(extent.getBlockId(), within, paths, tree -> keptPath(tree, record));
              }
              return true;
            });
  }

  private void note(
      long block,
      HdfsPath within,
      Multimap<Long, String> paths,
      Namespaces.Reading<Optional<HdfsPath>> finder)
      throws IOException {
    if (paths.get(block).size() < MOST_PATHS_PER_BLOCK) {
      namespaces
          .read(Caller.SYSTEM, finder)
          .filter(path -> path.startsWith(within))
          .ifPresent(path -> paths.put(block, path.toString()));
    }
  }

  private static Optional<HdfsPath> livePath(Tree tree, long file) throws IOException {
    Node node = tree.find(file);
    return node == null || !node.isInTree()
        ? Optional.empty()
        : Optional.of(HdfsPath.parse(node.path()));
  }

  /** The path of an undo record's file, in the newest snapshot that reads that undo record. */
  private static Optional<HdfsPath> keptPath(Tree tree, LogRecord record) throws IOException {
    List<Span> spans = record.undo().getSpansList();
    long newest = tree.catalog().newestIn(spans, record.change().tag() + 1);
    Node root = tree.find(spans.get(0).getRoot());
    Snapshot snapshot = root == null ? null : tree.catalog().byId(root.id(), newest);
    if (root == null || snapshot == null) {
      return Optional.empty();
    }
    Node then = tree.at(root, snapshot);
    // The undo record may belong to a deleted snapshot, and be about to be reclaimed.
    return Objects.equals(
            then.view().read(Tables.EXTENTS, record.change().row().key()), record.extent())
        ? pathIn(then, record.change().owner())
        : Optional.empty();
  }

  private static Optional<HdfsPath> pathIn(Node root, long file) throws IOException {
    Deque<String> names = new ArrayDeque<>();
    for (long next = file; next != root.id(); ) {
      Place place = root.view().read(Tables.PLACES, Key.of(next));
      if (place == null) {
        return Optional.empty();
      }
      names.push(place.getName().toStringUtf8());
      next = place.getParent();
    }
    return Optional.of(HdfsPath.parse(root.path()).resolve(List.copyOf(names)));
  }
}
