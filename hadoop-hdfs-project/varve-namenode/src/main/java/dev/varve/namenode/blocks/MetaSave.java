package dev.varve.namenode.blocks;

import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Records;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;

/** The report of {@code dfsadmin -metasave}: the counts, the head of each queue, the DataNodes. */
final class MetaSave {
  private static final int LISTED = 1000;

  private final Records records;
  private final BlockInspector inspector;

  MetaSave(Records records, BlockInspector inspector) {
    this.records = records;
    this.inspector = inspector;
  }

  void write(String name) throws IOException {
    Path directory =
        Path.of(System.getProperty("hadoop.log.dir", ".")).toAbsolutePath().normalize();
    Path file = directory.resolve(name).normalize();
    if (!directory.equals(file.getParent())) {
      throw new IOException("'" + name + "' is not the name of a file in the log directory");
    }
    Files.createDirectories(directory);
    Files.write(file, lines());
  }

  private List<String> lines() throws IOException {
    BlockInspector.Health health = inspector.health();
    List<BlockInspector.NodeStatus> nodes = inspector.dataNodes();
    long live = nodes.stream().filter(BlockInspector.NodeStatus::live).count();
    List<String> lines = new ArrayList<>();
    lines.add(health.blocks() + " blocks");
    lines.add("Live Datanodes: " + live);
    lines.add("Dead Datanodes: " + (nodes.size() - live));
    lines.add("Metasave: Blocks waiting for reconstruction: " + health.lowRedundancy());
    for (Lane lane : List.of(Lane.LAST_COPY, Lane.FEW_COPIES, Lane.SHORT, Lane.PARKED)) {
      describe(
          records.runner().read(tx -> BlockIndexes.queued(tx, lane, Long.MAX_VALUE, LISTED)),
          lines);
    }
    lines.add("Metasave: Blocks currently missing: " + health.missing());
    describe(inspector.missing(Long.MIN_VALUE, LISTED), lines);
    lines.add("Metasave: Blocks being replicated: " + health.beingCopied());
    lines.add("Metasave: Blocks " + health.deletions() + " waiting deletion.");
    lines.add("Metasave: Number of datanodes: " + nodes.size());
    nodes.forEach(node -> lines.add(node.info().dumpDatanode()));
    return lines;
  }

  private void describe(List<Long> ids, List<String> lines) throws IOException {
    for (BlockInspector.Details block : inspector.lookUp(ids).values()) {
      String replicas =
          block.replicas().stream()
              .map(each -> each.node() + " " + (each.reachable() ? each.state() : "UNREACHABLE"))
              .collect(Collectors.joining(", "));
      lines.add(
          "blk_%d_%d has %d of %d live replicas: %s"
              .formatted(block.id(), block.stamp(), block.live(), block.replication(), replicas));
    }
  }
}
