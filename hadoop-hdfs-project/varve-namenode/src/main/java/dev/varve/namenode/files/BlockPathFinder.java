package dev.varve.namenode.files;

import com.google.common.collect.Collections2;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.ExtentReferences;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;

/**
 * Finds the paths of the files that have given blocks. The {@link BlockReferenceIndex} names their
 * extents. Until it is complete, each call sweeps all extents or all undo records instead.
 */
public final class BlockPathFinder {
  /** Which of a block's paths to find. */
  public enum Scope {
    LIVE,
    /** For each extent that an undo log has saved, its path in the newest snapshot that has it. */
    SAVED,
    /** Its paths in every snapshot. */
    SNAPSHOTS
  }

  /** Receives the paths, in no particular order and outside any transaction. */
  public interface Visitor {
    /** Returns whether more paths of this block are wanted. */
    boolean visit(long blockId, String path) throws IOException;
  }

  private record LivePath(long blockId, HdfsPath path) {}

  private static final int PAGE_SIZE = StoreLimits.MAX_SCAN_ROWS;

  private final NamespaceRunner namespaceRunner;
  private final BlockReferenceIndex index;

  public BlockPathFinder(NamespaceRunner namespaceRunner, BlockReferenceIndex index) {
    this.namespaceRunner = namespaceRunner;
    this.index = index;
  }

  /** Whether the cost of a search follows the blocks asked for, and not the file system's size. */
  public boolean isIndexed() throws IOException {
    return namespaceRunner.runner().read(BlockReferenceIndexer::isComplete);
  }

  /** The path of a live file, unless it has none. */
  public Optional<HdfsPath> pathOf(long file) throws IOException {
    return namespaceRunner.read(Caller.SYSTEM, reader -> pathOf(reader, file));
  }

  /** Visits those paths of the blocks that start with {@code within}. */
  public void find(Collection<Long> blockIds, HdfsPath within, Scope scope, Visitor visitor)
      throws IOException {
    if (blockIds.isEmpty()) {
      return;
    }
    Search search = new Search(blockIds, within, scope, visitor);
    if (isIndexed()) {
      index.forEach(
          blockIds,
          search.wanted::contains,
          page -> {
            for (BlockReference reference : page) {
              search.add(reference);
            }
            search.flush();
          });
      return;
    }
    if (scope != Scope.SAVED) {
      ExtentReferences.sweepLive(namespaceRunner.runner(), search::add);
    }
    if (scope != Scope.LIVE) {
      ExtentReferences.sweepSaved(namespaceRunner.runner(), search::add);
    }
    search.flush();
  }

  static Optional<HdfsPath> pathOf(NamespaceReader reader, long inode) throws IOException {
    ResolvedInode node = reader.findById(inode);
    return node == null || !node.hasPath()
        ? Optional.empty()
        : Optional.of(HdfsPath.parse(node.path()));
  }

  /** Gathers references, and turns a page of them into paths at a time. */
  private final class Search {
    private final Set<Long> wanted;
    private final HdfsPath within;
    private final Scope scope;
    private final Visitor visitor;
    private final List<BlockReference> page = new ArrayList<>();

    Search(Collection<Long> blockIds, HdfsPath within, Scope scope, Visitor visitor) {
      this.wanted = new HashSet<>(blockIds);
      this.within = within;
      this.scope = scope;
      this.visitor = visitor;
    }

    void add(BlockReference reference) throws IOException {
      if (wanted.contains(reference.blockId())
          && scope != (reference.isLive() ? Scope.SAVED : Scope.LIVE)) {
        page.add(reference);
      }
      if (page.size() == PAGE_SIZE) {
        flush();
      }
    }

    void flush() throws IOException {
      if (page.isEmpty()) {
        return;
      }
      if (scope == Scope.LIVE) {
        for (LivePath found : namespaceRunner.read(Caller.SYSTEM, this::livePaths)) {
          offer(found.blockId, found.path);
        }
      } else {
        SnapshotPathSearch snapshots =
            new SnapshotPathSearch(namespaceRunner, within, scope == Scope.SNAPSHOTS);
        snapshots.start(page);
        while (snapshots.hasNext()) {
          for (Map.Entry<Long, HdfsPath> found : snapshots.next(wanted::contains).entries()) {
            offer(found.getKey(), found.getValue());
          }
        }
      }
      page.clear();
    }

    private List<LivePath> livePaths(NamespaceReader reader) throws IOException {
      Set<BlockReference> existing = ExtentReferences.existing(reader.tx(), page);
      reader.prefetchInodes(Collections2.transform(existing, each -> each.extent().getFile()));
      List<LivePath> paths = new ArrayList<>();
      for (BlockReference reference : existing) {
        pathOf(reader, reference.extent().getFile())
            .ifPresent(path -> paths.add(new LivePath(reference.blockId(), path)));
      }
      return paths;
    }

    private void offer(long blockId, HdfsPath path) throws IOException {
      if (path.startsWith(within)
          && wanted.contains(blockId)
          && !visitor.visit(blockId, path.toString())) {
        wanted.remove(blockId);
      }
    }
  }
}
