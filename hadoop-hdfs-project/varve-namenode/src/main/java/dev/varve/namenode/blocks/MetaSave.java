package dev.varve.namenode.blocks;

import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockQueues;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;

/** The report of {@code dfsadmin -metasave}: the counts, the head of each queue, the DataNodes. */
final class MetaSave {
  private static final int MAX_LISTED_BLOCKS = 1000;

  private final BlockContext context;
  private final BlockInspector inspector;

  MetaSave(BlockContext context, BlockInspector inspector) {
    this.context = context;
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
    BlockInspector.BlockStats blockStats = inspector.blockStats();
    List<BlockInspector.DatanodeStatus> nodes = inspector.dataNodes();
    long live = nodes.stream().filter(BlockInspector.DatanodeStatus::live).count();
    List<String> lines = new ArrayList<>();
    lines.add(blockStats.blocks() + " blocks");
    lines.add("Live Datanodes: " + live);
    lines.add("Dead Datanodes: " + (nodes.size() - live));
    lines.add("Metasave: Blocks waiting for reconstruction: " + blockStats.lowRedundancy());
    for (BlockQueue queue :
        List.of(BlockQueue.LAST_COPY, BlockQueue.FEW_COPIES, BlockQueue.SHORT, BlockQueue.PARKED)) {
      describe(
          context
              .runner()
              .read(tx -> BlockQueues.firstBlocks(tx, queue, Long.MAX_VALUE, MAX_LISTED_BLOCKS)),
          lines);
    }
    lines.add("Metasave: Blocks currently missing: " + blockStats.missing());
    describe(inspector.missingBlocks(Long.MIN_VALUE, MAX_LISTED_BLOCKS), lines);
    lines.add("Metasave: Blocks being replicated: " + blockStats.beingCopied());
    lines.add("Metasave: Blocks " + blockStats.deletions() + " waiting deletion.");
    lines.add("Metasave: Number of datanodes: " + nodes.size());
    nodes.forEach(node -> lines.add(node.info().dumpDatanode()));
    return lines;
  }

  private void describe(List<Long> ids, List<String> lines) throws IOException {
    for (BlockInspector.BlockDetails block : inspector.lookUp(ids).values()) {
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
