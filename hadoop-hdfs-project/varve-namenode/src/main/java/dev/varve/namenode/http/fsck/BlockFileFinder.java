package dev.varve.namenode.http.fsck;

import com.google.common.primitives.Longs;
import dev.varve.namenode.http.fsck.FsckBlock.FsckReplica;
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

/**
 * Serves {@code -list-corruptfileblocks} and {@code -blockId}. Files can share a block, so a block
 * does not name its file, and only a walk of the tree finds the files.
 */
final class BlockFileFinder {
  private final ClientProtocol clientProtocol;
  private final ReplicaLookup replicaLookup;
  private final FsckOutput output;

  BlockFileFinder(ClientProtocol clientProtocol, ReplicaLookup replicaLookup, FsckOutput output) {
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
    FsckWalker.Visitor lister =
        (path, entry) -> {
          for (FsckBlock fsckBlock : replicaLookup.replicasOf(entry).values()) {
            if (fsckBlock.isLost()) {
              output.println(
                  new Block(fsckBlock.details().id()).getBlockName()
                      + "\t"
                      + FsckOutput.escape(path));
              count.incrementAndGet();
            }
          }
          return true;
        };
    new FsckWalker(clientProtocol, output, withSnapshots, lister).walk(top);
    return count.get();
  }

  /** Describes the named blocks, each with the first file under the path that has it. */
  void describe(List<String> names, String top) throws IOException {
    Map<Long, FsckBlock> blocks =
        replicaLookup.replicasOf(
            names.stream().map(BlockFileFinder::idOf).flatMap(Optional::stream).toList());
    Map<Long, String> paths = findFiles(blocks.keySet(), top);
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

  private Map<Long, String> findFiles(Set<Long> ids, String top) throws IOException {
    Map<Long, String> paths = new HashMap<>();
    FsckWalker.Visitor finder =
        (path, entry) -> {
          FsckWalker.blocksOf(entry).stream()
              .map(block -> block.getBlock().getBlockId())
              .filter(ids::contains)
              .forEach(id -> paths.putIfAbsent(id, path));
          return paths.size() < ids.size();
        };
    new FsckWalker(clientProtocol, output, true, finder).walk(top);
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
