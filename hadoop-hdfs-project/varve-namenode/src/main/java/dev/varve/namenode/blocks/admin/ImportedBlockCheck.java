package dev.varve.namenode.blocks.admin;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Maps;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.ImportProgress;
import dev.varve.namenode.blocks.tables.ImportRange;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.PackedBlock;
import dev.varve.namenode.blocks.tables.StagedReplicas;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Counts, for safe mode, the imported blocks that await their locations and have too few replicas.
 * No other counter includes them. It compares {@link StagedReplicas} with the ranges' lists of
 * blocks, and reads no block's row.
 */
final class ImportedBlockCheck {
  /**
   * What a count found.
   *
   * @param unsafeBlocks an upper bound on the blocks with fewer replicas than a start asks for
   * @param expectsMoreNodes whether this is the first start, and some replica has not been
   *     reported. The store then cannot know whether DataNodes are still to come.
   */
  record Result(long unsafeBlocks, boolean expectsMoreNodes) {}

  /** A DataNode's last full report, as far as its row shows a change in it. */
  private record Report(long node, long reportedAt, List<Long> replicasByStorage) {}

  private record Inputs(ImportProgress progress, Set<Report> reports, long tolerated) {}

  private record Count(Inputs inputs, Result result) {}

  private static final Result NO_IMPORT = new Result(0, false);

  private final BlockContext context;
  private @Nullable Count last;

  ImportedBlockCheck(BlockContext context) {
    this.context = context;
  }

  /**
   * Counts again only after a change, and stops once more than {@code tolerated} blocks are unsafe.
   * A range that is being applied counts as unsafe until it is gone, and its blocks then count like
   * any other. So call this before looking at the queues and counters.
   */
  synchronized Result count(long tolerated) throws IOException {
    ImportProgress progress = ImportRanges.readProgress(context.runner());
    if (progress == null) {
      return NO_IMPORT;
    }
    Map<Long, DatanodeDescriptor> nodes =
        Maps.uniqueIndex(
            context.nodes().matching(node -> node.isLive() && node.hasSentFullReport()),
            DatanodeDescriptor::id);
    Inputs inputs =
        new Inputs(
            progress,
            nodes.values().stream().map(ImportedBlockCheck::reportOf).collect(Collectors.toSet()),
            tolerated);
    Count count = last;
    if (count == null || !count.inputs().equals(inputs)) {
      Result earlier = stillValid(count, inputs);
      if (areReportsArriving(inputs.reports())) {
        return requireNonNullElse(
            earlier, new Result(progress.getBlocks(), !progress.getStarted()));
      }
      count = new Count(inputs, recount(inputs, nodes, earlier));
      last = count;
    }
    return count.result();
  }

  /** Whether a count would be outdated before it ends. */
  private boolean areReportsArriving(Set<Report> reports) {
    long recently = context.clock().millis() - context.settings().heartbeatInterval().toMillis();
    return reports.stream().anyMatch(report -> report.reportedAt() > recently)
        && context.nodes().all().stream()
            .anyMatch(node -> node.isLive() && !node.hasSentFullReport());
  }

  /** The last result, if it was good enough and further DataNodes are all that has changed. */
  private static @Nullable Result stillValid(@Nullable Count count, Inputs now) {
    return count != null
            && count.result().unsafeBlocks() <= now.tolerated()
            && count.inputs().progress().equals(now.progress())
            && now.reports().containsAll(count.inputs().reports())
        ? count.result()
        : null;
  }

  private Result recount(
      Inputs inputs, Map<Long, DatanodeDescriptor> nodes, @Nullable Result earlier)
      throws IOException {
    if (earlier != null && !earlier.expectsMoreNodes()) {
      return earlier;
    }
    int safeReplication = context.settings().startup().safeReplication();
    boolean isFirstStart = !inputs.progress().getStarted();
    long unsafe = 0;
    boolean lacksReplicas = false;
    for (ImportRange range : context.runner().read(ImportRanges::list)) {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      List<PackedBlock> blocks =
          context.runner().read(tx -> ImportRanges.blocksOf(tx, range.getNumber()));
      int[] replicas =
          range.getState() == ImportRange.State.OPEN
              ? countReplicas(
                  blocks,
                  context.runner().read(tx -> StagedReplicas.read(tx, range.getNumber())),
                  nodes)
              : new int[blocks.size()];
      for (int i = 0; i < replicas.length; i++) {
        // An empty block needs no replica.
        if (blocks.get(i).length() > 0) {
          unsafe += replicas[i] < safeReplication ? 1 : 0;
          lacksReplicas |= replicas[i] < blocks.get(i).tag();
        }
      }
      if (earlier != null && lacksReplicas) {
        return earlier;
      }
      if (unsafe > inputs.tolerated()) {
        return new Result(inputs.progress().getBlocks(), isFirstStart);
      }
    }
    return new Result(unsafe, isFirstStart && lacksReplicas);
  }

  /** How many reachable replicas of each block have its generation stamp and length. */
  private static int[] countReplicas(
      List<PackedBlock> blocks, StagedReplicas staged, Map<Long, DatanodeDescriptor> nodes) {
    long[] ids = blocks.stream().mapToLong(PackedBlock::id).toArray();
    int[] counts = new int[ids.length];
    staged
        .byNode()
        .forEach(
            (id, replicas) -> {
              DatanodeDescriptor node = nodes.get(id);
              if (node == null) {
                return;
              }
              for (PackedBlock replica : PackedBlock.unpack(replicas)) {
                int at = Arrays.binarySearch(ids, replica.id());
                if (at >= 0
                    && replica.stamp() == blocks.get(at).stamp()
                    && replica.length() == blocks.get(at).length()
                    && node.hasWorkingStorage(replica.tag())) {
                  counts[at]++;
                }
              }
            });
    return counts;
  }

  private static Report reportOf(DatanodeDescriptor node) {
    return new Report(
        node.id(),
        node.row().getReportedAt(),
        node.row().getVolumesList().stream()
            .map(storage -> storage.getFailed() ? -1 : storage.getReplicas())
            .toList());
  }
}
