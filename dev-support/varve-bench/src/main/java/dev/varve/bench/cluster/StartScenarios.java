package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.bench.harness.Measurement;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.UUID;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.ipc.RemoteException;

/** Times starts of the whole cluster, from the launch of the NameNode until a write succeeds. */
final class StartScenarios {
  static final Duration LIMIT = Duration.ofMinutes(30);

  private static final String COLD_START = "Cold start";
  private static final int SAMPLED_FILES = 100;
  private static final int ABSENT_DATANODES = 3;
  private static final double SAFE_MODE_THRESHOLD = 0.999;

  private final ClusterRun run;
  private double launchedAt;
  private double thresholdAt = Double.NaN;

  StartScenarios(ClusterRun run) {
    this.run = run;
  }

  boolean hasMeasuredColdStart() {
    return run.results().containsKey(COLD_START + ": until writable");
  }

  void coldStart(NameNodes.Setup setup) throws Exception {
    start(hasMeasuredColdStart() ? "Another cold start" : COLD_START, setup);
  }

  /** The store has no locations yet, and may still be writing them when it is writable. */
  void firstStartAfterImport(NameNodes.Setup setup) throws Exception {
    String name = "First start after the import";
    start(name, setup);
    if (awaitsLocations()) {
      run.withClients(
          "Storing the locations after the import",
          () -> {
            Wait.require("the locations to be stored", LIMIT, () -> !awaitsLocations());
            run.record(name + ": until all locations are stored", sinceLaunch(Wait.now()));
          });
    }

    run.record(name + ": cost until all locations are stored", run.counters().measurement());
    requireLocations();
  }

  /** The DataNodes start one by one over the time of {@code --late}, and three stay away. */
  void lateStart(NameNodes.Setup setup) throws Exception {
    String name = "Late start";
    List<SimulatedDataNode> absent = run.dataNodes.inService().subList(0, ABSENT_DATANODES);
    List<SimulatedDataNode> late = new ArrayList<>(run.dataNodes.alive());
    late.removeAll(absent);
    Collections.shuffle(late, run.random);
    int enough = countNeededForThreshold(late);

    NameNodeProcess nameNode = launch(setup);
    run.tracker.watchCopies();
    double firstAt = Wait.now();
    double gap = (double) run.options.late().toSeconds() / (late.size() - 1);
    for (int i = 0; i < late.size(); i++) {
      late.get(i).connect(nameNode, firstAt + i * gap);
    }
    double writableAt = awaitWritable(run.options.late().plus(run.options.limit()));
    run.record(name + ": until writable", sinceLaunch(writableAt));
    run.record(
        name + ": of that, after enough DataNodes had started",
        Measurement.ofTime(writableAt - (firstAt + (enough - 1) * gap)));
    awaitReports(late);
    run.record(name + ": cost until the last report", run.counters().measurement());
    run.record(
        name + ": blocks copied until then", Measurement.ofCount(run.tracker.copies().count()));

    for (SimulatedDataNode node : absent) {
      node.connect(nameNode, Wait.now());
    }
    awaitReports(absent);
    run.settle();
  }

  void stopAll() throws IOException {
    run.dataNodes.alive().forEach(SimulatedDataNode::stop);
    run.nameNodes.close();
  }

  private void start(String name, NameNodes.Setup setup) throws Exception {
    NameNodeProcess nameNode = launch(setup);
    double answeredAt = Wait.now();
    run.dataNodes.connect(nameNode);
    double writableAt = awaitWritable(LIMIT);
    run.record(name + ": until the first answer", sinceLaunch(answeredAt));
    if (!Double.isNaN(thresholdAt)) {
      run.record(name + ": until the safe mode threshold", sinceLaunch(thresholdAt));
    }
    run.record(name + ": until writable", sinceLaunch(writableAt));
    requireReadable();
    awaitReports(run.dataNodes.alive());
    run.record(name + ": reports resent", Measurement.ofCount(run.dataNodes.takeResends()));
    run.record(name + ": cost until the last report", run.counters().measurement());
  }

  private NameNodeProcess launch(NameNodes.Setup setup) throws Exception {
    stopAll();
    run.nameNodes.configure(setup);
    run.dataNodes.takeResends();
    thresholdAt = Double.NaN;
    launchedAt = Wait.now();
    return run.nameNodes.start(0, LIMIT);
  }

  private double awaitWritable(Duration limit) throws Exception {
    Wait.require(
        "safe mode to end",
        limit,
        () -> {
          try {
            return run.client()
                .mkdirs("/started/" + UUID.randomUUID(), FsPermission.getDirDefault(), true);
          } catch (RemoteException refused) {
            if (Double.isNaN(thresholdAt)
                && String.valueOf(refused.getMessage()).contains("has reached the threshold")) {
              thresholdAt = Wait.now();
            }
            Thread.sleep(100);
            return false;
          }
        });
    return Wait.now();
  }

  private static void awaitReports(List<SimulatedDataNode> nodes) throws Exception {
    Wait.require(
        "the first full reports",
        LIMIT,
        () -> nodes.stream().allMatch(node -> node.actor().report().isDone()));
  }

  private boolean awaitsLocations() throws Exception {
    return run.nameNodes.first().metrics("BlocksAwaitingLocations")[0] > 0;
  }

  private void requireReadable() throws IOException {
    int unreadable = 0;
    for (int file : sampleFiles()) {
      if (locate(file).getLocatedBlocks().stream()
          .anyMatch(block -> block.getLocations().length == 0)) {
        unreadable++;
      }
    }
    // The threshold lets safe mode end while one block in 1,000 is out of reach.
    checkState(
        unreadable <= 3,
        "%s of %s files cannot be read after the start",
        unreadable,
        SAMPLED_FILES);
  }

  private void requireLocations() throws Exception {
    for (int file : sampleFiles()) {
      Wait.require(
          "all locations of " + run.layout.filePath(file),
          run.options.limit(),
          () -> run.areTrueLocations(locate(file)));
    }
  }

  private int[] sampleFiles() {
    return run.layout.randomPermanentFiles(new Random(0)).limit(SAMPLED_FILES).toArray();
  }

  private LocatedBlocks locate(int file) throws IOException {
    return run.client()
        .getBlockLocations(
            run.layout.filePath(file), 0, ImageLayout.BLOCKS_PER_FILE * ImageLayout.BLOCK_SIZE);
  }

  /** How many of the DataNodes, taken in order, hold enough blocks for safe mode to end. */
  private int countNeededForThreshold(List<SimulatedDataNode> nodes) {
    BitSet unreachable = run.tracker.liveBlocks();
    int blocks = unreachable.cardinality();
    int count = 0;
    while (count < nodes.size()
        && blocks - unreachable.cardinality() < (long) (blocks * SAFE_MODE_THRESHOLD)) {
      IntStream.of(nodes.get(count++).disks().imageBlocks()).forEach(unreachable::clear);
    }
    return count;
  }

  private Measurement sinceLaunch(double time) {
    return Measurement.ofTime(time - launchedAt);
  }
}
