package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.bench.harness.ClusterOptions;
import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/** One system under test with its DataNodes, and what the scenarios on it share. */
final class ClusterRun {
  private static final int WARM_UP_REQUESTS = 5_000;
  private static final int IDLE_SECONDS = 2 * NameNodeActor.HEARTBEAT_SECONDS;
  private static final int IDLE_SECONDS_WITH_CLIENTS = 5 * NameNodeActor.HEARTBEAT_SECONDS;

  final ClusterOptions options;
  final NameNodes nameNodes;
  final SimulatedDataNodes dataNodes;
  final ImageLayout layout;
  final ReplicaTracker tracker;

  /** Seeded, so that both systems meet the same faults. */
  final Random random = new Random(1);

  private final Report report;
  private final Map<String, Measurement> results = new LinkedHashMap<>();
  private NameNodeCost idle = NameNodeCost.NONE;

  private Measurement idleP99 = Measurement.ofText("");

  ClusterRun(
      ClusterOptions options, NameNodes nameNodes, SimulatedDataNodes dataNodes, Report report) {
    this.options = options;
    this.nameNodes = nameNodes;
    this.dataNodes = dataNodes;
    this.layout = dataNodes.layout();
    this.tracker = dataNodes.tracker();
    this.report = report;
  }

  ClientProtocol client() {
    return nameNodes.first().client();
  }

  void record(String what, Measurement measurement) throws IOException {
    results.put(what, measurement);
    report.row(what, measurement.text());
  }

  Map<String, Measurement> results() {
    return results;
  }

  static Measurement percent(double share) {
    return Double.isNaN(share)
        ? Measurement.ofText("n/a")
        : Measurement.ofText(String.format(Locale.ROOT, "%.2f%%", 100 * Math.max(0, share)));
  }

  NameNodeCost counters() throws Exception {
    return NameNodeCost.of(nameNodes.all());
  }

  /** Measures the idle cluster, with which the later costs and latencies are compared. */
  void measureIdle() throws Exception {
    warmUpClients();
    idle = NameNodeCost.NONE;
    idle = costOf(() -> Thread.sleep(IDLE_SECONDS * 1_000L));
    record("Idle: cost of a second", idle.dividedBy(idle.seconds()).measurement());
    // Reading the counters is a scrape too, so this takes as long as the idle cost was measured.
    NameNodeCost scrape =
        costOf(
            () -> {
              Thread.sleep(IDLE_SECONDS * 500L);
              nameNodes.first().get("/jmx", "");
              Thread.sleep(IDLE_SECONDS * 500L);
            });
    record("Idle: cost of a scrape of all metrics", scrape.measurement());

    try (ClientLoad clients = new ClientLoad(nameNodes, dataNodes)) {
      clients.start();
      Thread.sleep(IDLE_SECONDS_WITH_CLIENTS * 1_000L);
      idleP99 = clients.finish();
    }

    record("Idle: clients' p99", idleP99);
  }

  void warmUpClients() throws InterruptedException {
    try (ClientLoad clients = new ClientLoad(nameNodes, dataNodes)) {
      clients.warmUp(Math.min(WARM_UP_REQUESTS, layout.blocks() / 20));
    }
  }

  /** What the work costs the NameNodes, less the store requests that they make when idle. */
  NameNodeCost costOf(Samples.Work work) throws Exception {
    NameNodeCost before = counters();
    work.run();
    return counters().since(before).above(idle);
  }

  /** Does the work under a load of clients, and records their latency and the whole cost. */
  void withClients(String name, Samples.Work work) throws Exception {
    NameNodeCost before = counters();
    try (ClientLoad clients = new ClientLoad(nameNodes, dataNodes)) {
      clients.start();
      work.run();
      Measurement p99 = clients.finish();
      String ratio = p99.ratioTo(idleP99);
      record(name + ": clients' p99", ratio.isEmpty() ? p99 : p99.withRemark(ratio + " idle"));
    }
    record(name + ": cost", counters().since(before).measurement());
  }

  /** Does the work while no replica is copied or deleted. */
  void inSafeMode(Samples.Work work) throws Exception {
    client().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);
    try {
      work.run();
    } finally {
      client().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false);
    }
  }

  /** Whether the NameNode lists just those DataNodes for a file that hold its blocks. */
  boolean listsTrueLocations(int file) throws IOException {
    // Unlike getBlockLocations, this answers in safe mode for a block without replicas.
    return areTrueLocations(
        client().getLocatedFileInfo(layout.filePath(file), false).getLocatedBlocks());
  }

  boolean areTrueLocations(LocatedBlocks file) {
    return file.locatedBlockCount() == ImageLayout.BLOCKS_PER_FILE
        && file.getLocatedBlocks().stream()
            .allMatch(
                block ->
                    Stream.of(block.getLocations())
                        .map(dataNodes::find)
                        .collect(Collectors.toSet())
                        .equals(
                            Set.copyOf(
                                dataNodes.holdersOf(
                                    layout.numberOf(block.getBlock().getBlockId())))));
  }

  /** Waits until the NameNode has no copy or deletion left to order or to hear of. */
  void settle() throws Exception {
    Wait.require(
        "the NameNode to finish its copies and deletions",
        options.limit(),
        () -> {
          long[] stats = client().getStats();
          return stats[ClientProtocol.GET_STATS_LOW_REDUNDANCY_IDX] == 0
              && stats[ClientProtocol.GET_STATS_PENDING_DELETION_BLOCKS_IDX] == 0;
        });
  }

  /** Fails unless the disks hold what they should. */
  void verifyDisks() throws Exception {
    checkState(
        tracker.wrongDeletions() == 0,
        "%s replicas that were needed have been deleted",
        tracker.wrongDeletions());
    Wait.require(
        "every block to have three replicas on two racks",
        options.limit(),
        () -> dataNodes.unsafeBlocks() == 0);
  }
}
