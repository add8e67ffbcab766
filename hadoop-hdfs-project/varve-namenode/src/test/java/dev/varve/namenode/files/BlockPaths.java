package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import com.google.common.collect.TreeMultimap;
import dev.varve.dal.Row;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.files.BlockPathFinder.Scope;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.ExtentReferences;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/**
 * Compares the way from a block to its files with a sweep of all extents and a walk of all paths.
 */
public final class BlockPaths {
  private static final int ALL = 2_000;

  private final Multimap<Long, String> live = TreeMultimap.create();
  private final Multimap<Long, String> inSnapshots = TreeMultimap.create();

  private BlockPaths() {}

  /** No job may be running. */
  public static void assertLookupIsExact(SimulatedCluster cluster) throws IOException {
    assertIndexEqualsSweep(cluster);
    assertPathsEqualWalk(cluster);
  }

  static void assertPathsEqualWalk(SimulatedCluster cluster) throws IOException {
    BlockPaths walked =
        cluster
            .namespaceRunner()
            .read(
                Caller.SYSTEM,
                reader -> {
                  BlockPaths paths = new BlockPaths();
                  paths.walk(reader, reader.findById(NamespaceTables.ROOT_INODE_ID), true);
                  return paths;
                });
    assertThat(find(cluster, Scope.LIVE)).as("live paths").isEqualTo(walked.live);
    assertThat(find(cluster, Scope.SNAPSHOTS))
        .as("paths in snapshots")
        .isEqualTo(walked.inSnapshots);

    Multimap<Long, String> saved = find(cluster, Scope.SAVED);
    assertThat(walked.inSnapshots.entries()).containsAll(saved.entries());
    assertThat(saved.keySet())
        .as("blocks with saved extents")
        .containsAll(Sets.difference(walked.inSnapshots.keySet(), walked.live.keySet()));
  }

  static BlockPathFinder finder(SimulatedCluster cluster) {
    return new BlockPathFinder(cluster.namespaceRunner(), index(cluster));
  }

  static BlockReferenceIndex index(SimulatedCluster cluster) {
    return cluster.blockService().blockManager().referenceIndex();
  }

  private static void assertIndexEqualsSweep(SimulatedCluster cluster) throws IOException {
    List<BlockReference> swept = new ArrayList<>();
    ExtentReferences.sweepLive(cluster.runner(), swept::add);
    ExtentReferences.sweepSaved(cluster.runner(), swept::add);
    List<BlockReference> indexed = new ArrayList<>();
    index(cluster).forEach(allBlocks(cluster), block -> true, indexed::addAll);
    assertThat(indexed).containsExactlyInAnyOrderElementsOf(swept);
  }

  private static Multimap<Long, String> find(SimulatedCluster cluster, Scope scope)
      throws IOException {
    Multimap<Long, String> paths = TreeMultimap.create();
    finder(cluster)
        .find(
            allBlocks(cluster),
            HdfsPath.ROOT,
            scope,
            (block, path) -> {
              assertThat(paths.put(block, path)).as("%s is new for block %d", path, block).isTrue();
              return true;
            });
    return paths;
  }

  private static List<Long> allBlocks(SimulatedCluster cluster) throws IOException {
    List<Long> ids = new ArrayList<>();
    BlockTable.forEachBlock(cluster.runner(), (id, row) -> ids.add(id));
    return ids;
  }

  private void walk(NamespaceReader reader, ResolvedInode node, boolean isLive) throws IOException {
    for (Row<FileExtent> extent : Extents.page(node, 0, node.inode().getExtentCount())) {
      (isLive ? live : inSnapshots).put(extent.value().getBlockId(), node.path());
    }
    if (node.isDirectory()) {
      for (ResolvedInode child : reader.children(node, "", ALL)) {
        walk(reader, child, isLive);
      }
    }
    if (isLive && node.liveState().getSnapshotCount() > 0) {
      for (Snapshot snapshot : reader.catalog().listBefore(node.id(), Long.MAX_VALUE, ALL)) {
        walk(reader, reader.inSnapshot(node, snapshot), false);
      }
    }
  }
}
