package dev.varve.namenode.http.fsck;

import com.google.common.collect.ImmutableSortedSet;
import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.primitives.Longs;
import dev.varve.namenode.files.BlockPathFinder;
import dev.varve.namenode.files.BlockPathFinder.Scope;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.http.fsck.FsckBlock.FsckReplica;
import dev.varve.namenode.namespace.HdfsPath;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import java.util.regex.Matcher;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/**
 * Serves {@code -list-corruptfileblocks} and {@code -blockId}. The index of block references leads
 * to the files. The tree is walked instead while that index is incomplete, and for a path in a
 * snapshot or under {@code /.reserved}.
 */
final class BlockFileFinder {
  private final ClientProtocol clientProtocol;
  private final CorruptFileFinder corruptFileFinder;
  private final BlockPathFinder pathFinder;
  private final ReplicaLookup replicaLookup;
  private final FsckOutput output;

  BlockFileFinder(
      ClientProtocol clientProtocol,
      CorruptFileFinder corruptFileFinder,
      ReplicaLookup replicaLookup,
      FsckOutput output) {
    this.corruptFileFinder = corruptFileFinder;
    this.pathFinder = corruptFileFinder.pathFinder();
    this.clientProtocol = clientProtocol;
    this.replicaLookup = replicaLookup;
    this.output = output;
  }

  /**
   * Prints a line for each missing or corrupt block of each file under a path, and returns the
   * number of lines.
   */
  long listLostBlocks(String top, boolean withSnapshots) throws IOException {
    AtomicLong count = new AtomicLong();
    BlockPathFinder.Visitor printer =
        (id, path) -> {
          output.println(new Block(id).getBlockName() + "\t" + FsckOutput.escape(path));
          output.keepAlive();
          count.incrementAndGet();
          return true;
        };
    if (canUseIndex(top)) {
      lookUpLostBlocks(HdfsPath.parse(top), withSnapshots, printer);
    } else {
      walkForLostBlocks(top, withSnapshots, printer);
    }
    return count.get();
  }

  private boolean canUseIndex(String top) throws IOException {
    return !FsckWalker.isInSnapshot(top)
        && !top.startsWith(HdfsConstants.DOT_RESERVED_PATH_PREFIX)
        && pathFinder.isIndexed();
  }

  private void lookUpLostBlocks(
      HdfsPath top, boolean withSnapshots, BlockPathFinder.Visitor printer) throws IOException {
    CorruptFileFinder.MissingBlocks missing =
        corruptFileFinder.missingBlocks(top, withSnapshots ? Scope.SNAPSHOTS : Scope.LIVE);
    while (missing.hasNext()) {
      output.keepAlive();
      Set<Long> lost =
          ImmutableSortedSet.copyOf(
              Maps.filterValues(replicaLookup.replicasOf(missing.next()), FsckBlock::isLost)
                  .keySet());
      pathFinder.find(lost, top, Scope.LIVE, printer);
      if (withSnapshots) {
        pathFinder.find(lost, top, Scope.SNAPSHOTS, printer);
      }
    }
  }

  private void walkForLostBlocks(String top, boolean withSnapshots, BlockPathFinder.Visitor printer)
      throws IOException {
    FsckWalker.Visitor lister =
        (path, entry) -> {
          for (FsckBlock fsckBlock : replicaLookup.replicasOf(entry).values()) {
            if (fsckBlock.isLost()) {
              printer.visit(fsckBlock.details().id(), path);
            }
          }
          return true;
        };
    new FsckWalker(clientProtocol, replicaLookup, output, withSnapshots, lister).walk(top);
  }

  /** Describes the named blocks, each with a file under the path that has it. */
  void describe(List<String> names, String top) throws IOException {
    Map<Long, FsckBlock> blocks =
        replicaLookup.replicasOf(
            names.stream().map(BlockFileFinder::idOf).flatMap(Optional::stream).toList());
    Map<Long, String> paths =
        canUseIndex(top)
            ? lookUpFiles(blocks, HdfsPath.parse(top))
            : walkForFiles(blocks.keySet(), top);
    for (String name : names) {
      Optional<Long> id = idOf(name);
      FsckBlock fsckBlock = id.map(blocks::get).orElse(null);
      if (id.isEmpty()) {
        output.println("Incorrect blockId format: " + FsckOutput.escape(name));
      } else if (fsckBlock == null) {
        output.println("\nBlock " + name + " does not exist");
      } else {
        describe(name, paths.getOrDefault(id.get(), "no file under " + top), fsckBlock);
      }
    }
  }

  /** Prefers a live file to a snapshot. */
  private Map<Long, String> lookUpFiles(Map<Long, FsckBlock> blocks, HdfsPath top)
      throws IOException {
    Map<Long, String> paths = new HashMap<>();
    // A block that is being written has no extent until its writer reports a length.
    for (FsckBlock block : blocks.values()) {
      if (block.details().writer() != 0) {
        pathFinder
            .pathOf(block.details().writer())
            .filter(path -> path.startsWith(top))
            .ifPresent(path -> paths.put(block.details().id(), path.toString()));
      }
    }
    for (Scope scope : List.of(Scope.LIVE, Scope.SNAPSHOTS)) {
      pathFinder.find(
          List.copyOf(Sets.difference(blocks.keySet(), paths.keySet())),
          top,
          scope,
          (id, path) -> {
            paths.put(id, path);
            return false;
          });
    }
    return paths;
  }

  private Map<Long, String> walkForFiles(Set<Long> ids, String top) throws IOException {
    Map<Long, String> paths = new HashMap<>();
    FsckWalker.Visitor finder =
        (path, entry) -> {
          FsckWalker.blocksOf(entry).stream()
              .map(block -> block.getBlock().getBlockId())
              .filter(ids::contains)
              .forEach(id -> paths.putIfAbsent(id, path));
          return paths.size() < ids.size();
        };
    new FsckWalker(clientProtocol, replicaLookup, output, true, finder).walk(top);
    return paths;
  }

  private void describe(String name, String file, FsckBlock fsckBlock) throws IOException {
    output.println("\nBlock Id: " + name);
    output.println("Block belongs to: " + FsckOutput.escape(file));
    printCount("Expected", fsckBlock.details().replication());
    printCount("live", fsckBlock.live());
    printCount("excess", fsckBlock.count(FsckReplicaStatus.EXCESS));
    printCount("stale", fsckBlock.count(FsckReplicaStatus.ON_STALE_NODE));
    printCount("decommissioned", fsckBlock.count(FsckReplicaStatus.DECOMMISSIONED));
    printCount("decommissioning", fsckBlock.count(FsckReplicaStatus.DECOMMISSIONING));
    printCount("entering maintenance", fsckBlock.count(FsckReplicaStatus.ENTERING_MAINTENANCE));
    printCount("in maintenance", fsckBlock.count(FsckReplicaStatus.IN_MAINTENANCE));
    printCount("corrupted", fsckBlock.count(FsckReplicaStatus.CORRUPT));
    for (FsckReplica replica : fsckBlock.replicas()) {
      DatanodeInfo node = replica.details().node();
      output.println(
          "Block replica on datanode/rack: %s%s %s"
              .formatted(
                  node.getHostName(), node.getNetworkLocation(), replica.status().statusText));
    }
  }

  private void printCount(String kind, int replicas) throws IOException {
    output.println("No. of " + kind + " Replica: " + replicas);
  }

  /** Accepts the names of a replica's data file and of its checksum file. */
  private static Optional<Long> idOf(String name) {
    Matcher parts = Block.metaOrBlockFilePattern.matcher(name);
    return Optional.ofNullable(parts.matches() ? Longs.tryParse(parts.group(1)) : null);
  }
}
