package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.CorruptFileBlocks;

/** Times the calls that lead from blocks to their files, while a few blocks have no replica. */
final class CorruptFileScenario {
  private static final int FILES = 50;

  private final ClusterRun run;

  CorruptFileScenario(ClusterRun run) {
    this.run = run;
  }

  /** Runs in safe mode, so that nothing is copied while the replicas go and come one by one. */
  void measure() throws Exception {
    int[] files = run.layout.randomPermanentFiles(run.random).distinct().limit(FILES).toArray();
    Map<Integer, List<SimulatedDataNode>> holders =
        IntStream.of(files)
            .mapToObj(file -> file * ImageLayout.BLOCKS_PER_FILE)
            .collect(Collectors.toMap(block -> block, run.dataNodes::holdersOf));
    Set<String> paths =
        IntStream.of(files).mapToObj(run.layout::filePath).collect(Collectors.toSet());
    run.inSafeMode(
        () -> {
          holders.forEach((block, nodes) -> nodes.forEach(node -> node.loseReplica(block)));
          try {
            awaitLocations(files);
            Wait.require(
                "the corrupt files to be listed",
                run.options.limit(),
                () -> listCorruptFiles().equals(paths));
            measure("Listing " + FILES + " corrupt files", this::listCorruptFiles);
            fsck(files[0]); // The first call loads classes.
            measure("fsck -blockId", () -> fsck(files[1]));
          } finally {
            holders.forEach(
                (block, nodes) ->
                    nodes.forEach(node -> node.finishReplica(ImageLayout.block(block))));
          }
          awaitLocations(files);
        });
    run.settle();
  }

  private void measure(String name, Samples.Work work) throws Exception {
    NameNodeCost cost =
        run.costOf(() -> run.record(name + ": time", Measurement.measureTime(work)));
    run.record(name + ": cost", cost.measurement());
  }

  private void awaitLocations(int[] files) throws Exception {
    for (int file : files) {
      Wait.require(
          "the incremental reports", run.options.limit(), () -> run.listsTrueLocations(file));
    }
  }

  private Set<String> listCorruptFiles() throws IOException {
    Set<String> paths = new HashSet<>();
    CorruptFileBlocks page = run.client().listCorruptFileBlocks("/", null);
    while (page.getFiles().length > 0) {
      paths.addAll(List.of(page.getFiles()));
      page = run.client().listCorruptFileBlocks("/", page.getCookie());
    }
    return paths;
  }

  private void fsck(int file) throws IOException {
    String answer =
        run.nameNodes
            .first()
            .get(
                "/fsck",
                "path=/&blockId=blk_" + ImageLayout.blockId(file * ImageLayout.BLOCKS_PER_FILE));
    checkState(
        answer.contains(run.layout.filePath(file)), "fsck did not name the file: %s", answer);
  }
}
