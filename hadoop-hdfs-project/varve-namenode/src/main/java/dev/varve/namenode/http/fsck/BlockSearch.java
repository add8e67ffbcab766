package dev.varve.namenode.http.fsck;

import com.google.common.primitives.Longs;
import dev.varve.namenode.http.fsck.Replicas.Rated;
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
final class BlockSearch {
  private final ClientProtocol files;
  private final Survey survey;
  private final Report report;

  BlockSearch(ClientProtocol files, Survey survey, Report report) {
    this.files = files;
    this.survey = survey;
    this.report = report;
  }

  /**
   * Prints a line for each missing or corrupt block of each file under a path, and returns the
   * number of lines.
   */
  long listLost(String top, boolean withSnapshots) throws IOException {
    AtomicLong count = new AtomicLong();
    Walk.Visitor lister =
        (path, entry) -> {
          for (Replicas replicas : survey.replicasOf(entry).values()) {
            if (replicas.isLost()) {
              report.line(
                  new Block(replicas.block().id()).getBlockName() + "\t" + Report.printable(path));
              count.incrementAndGet();
            }
          }
          return true;
        };
    new Walk(files, report, withSnapshots, lister).from(top);
    return count.get();
  }

  /** Describes the named blocks, each with the first file under the path that has it. */
  void describe(List<String> names, String top) throws IOException {
    Map<Long, Replicas> blocks =
        survey.replicasOf(names.stream().map(BlockSearch::idOf).flatMap(Optional::stream).toList());
    Map<Long, String> owners = findOwners(blocks.keySet(), top);
    for (String name : names) {
      Optional<Long> id = idOf(name);
      Replicas replicas = id.map(blocks::get).orElse(null);
      if (id.isEmpty()) {
        report.line("Incorrect blockId format: " + Report.printable(name));
      } else if (replicas == null) {
        report.line("\nBlock " + name + " does not exist");
      } else {
        describe(name, owners.getOrDefault(id.get(), "no file under " + top), replicas);
      }
    }
  }

  private Map<Long, String> findOwners(Set<Long> ids, String top) throws IOException {
    Map<Long, String> owners = new HashMap<>();
    Walk.Visitor finder =
        (path, entry) -> {
          Walk.blocksOf(entry).stream()
              .map(block -> block.getBlock().getBlockId())
              .filter(ids::contains)
              .forEach(id -> owners.putIfAbsent(id, path));
          return owners.size() < ids.size();
        };
    new Walk(files, report, true, finder).from(top);
    return owners;
  }

  private void describe(String name, String owner, Replicas replicas) throws IOException {
    report.line("\nBlock Id: " + name);
    report.line("Block belongs to: " + Report.printable(owner));
    count("Expected", replicas.block().replication());
    count("live", replicas.live());
    count("excess", replicas.count(Standing.EXCESS));
    count("stale", replicas.count(Standing.ON_STALE_NODE));
    count("decommissioned", replicas.count(Standing.DECOMMISSIONED));
    count("decommissioning", replicas.count(Standing.DECOMMISSIONING));
    count("entering maintenance", replicas.count(Standing.ENTERING_MAINTENANCE));
    count("in maintenance", replicas.count(Standing.IN_MAINTENANCE));
    count("corrupted", replicas.count(Standing.CORRUPT));
    for (Rated rated : replicas.all()) {
      DatanodeInfo node = rated.replica().node();
      report.line(
          "Block replica on datanode/rack: %s%s %s"
              .formatted(node.getHostName(), node.getNetworkLocation(), rated.standing().verdict));
    }
  }

  private void count(String kind, int replicas) throws IOException {
    report.line("No. of " + kind + " Replica: " + replicas);
  }

  /** Accepts the names of a replica's data file and of its checksum file. */
  private static Optional<Long> idOf(String name) {
    Matcher parts = Block.metaOrBlockFilePattern.matcher(name);
    return Optional.ofNullable(parts.matches() ? Longs.tryParse(parts.group(1)) : null);
  }
}
