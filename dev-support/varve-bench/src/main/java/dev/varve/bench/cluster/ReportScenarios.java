package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.DoubleSummaryStatistics;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;

/** Times full block reports. The DataNodes report one at a time, and only the calls are timed. */
final class ReportScenarios {
  private static final int WARM_UP_REPORTS = 200;
  private static final double CHANGED_SHARE = 0.001;

  private final ClusterRun run;

  ReportScenarios(ClusterRun run) {
    this.run = run;
  }

  void fullReports() throws Exception {
    List<SimulatedDataNode> nodes = run.dataNodes.inService();
    Map<SimulatedDataNode, int[]> newest =
        nodes.stream().collect(Collectors.toMap(node -> node, ReportScenarios::newestBlocks));
    Consumer<SimulatedDataNode> lose =
        node -> setAll(node, requireNonNull(newest.get(node)), false);
    Consumer<SimulatedDataNode> restore =
        node -> setAll(node, requireNonNull(newest.get(node)), true);

    round(
        Stream.generate(() -> nodes).flatMap(List::stream).limit(WARM_UP_REPORTS).toList(),
        node -> {});
    // Safe mode keeps the NameNode from repairing what is lost before it comes back.
    run.inSafeMode(
        () -> {
          List<SimulatedDataNode> few = nodes.subList(0, nodes.size() / 10);
          round(few, lose);
          round(few, restore);
          measure("Full report, newest 0.1% lost", nodes, lose);
          measure("Full report, those back again", nodes, restore);
        });
    run.settle();
    measure("Full report, unchanged", nodes, node -> {});
    run.withClients(
        "Full reports without a pause",
        () -> {
          double end = Wait.now() + NameNodeActor.HEARTBEAT_SECONDS;
          do {
            round(nodes, node -> {});
          } while (Wait.now() < end);
        });
  }

  /** A DataNode that was empty reports a replica of two thirds of the blocks. */
  void bigReport() throws Exception {
    SimulatedDataNode node = run.dataNodes.add();
    node.connect(run.nameNodes.first(), Wait.now());
    await(node.actor().report());
    int[] blocks =
        IntStream.range(0, run.layout.files())
            .filter(run.layout::isPermanent)
            .flatMap(ImageLayout::blocksOf)
            .toArray();
    String name = "A report of %s new replicas".formatted(Report.count(blocks.length));
    run.warmUpClients();
    run.dataNodes.takeResends();
    run.withClients(
        name,
        () -> {
          setAll(node, blocks, true);
          CompletableFuture<NameNodeActor.SentReport> report = node.actor().scheduleReport(false);
          double start = Wait.now();
          DoubleSummaryStatistics silences = new DoubleSummaryStatistics();
          // A NameNode may answer before it has applied the report, and it deletes the surplus.
          boolean applied =
              Wait.until(
                  run.options.limit().multipliedBy(2),
                  () -> {
                    Thread.sleep(500);
                    DatanodeInfo shown = requireLive(node);
                    silences.accept((System.currentTimeMillis() - shown.getLastUpdate()) / 1e3);
                    return report.isDone() && shown.getNumBlocks() >= node.disks().replicaCount();
                  });
          run.record(
              name + ": time in its calls",
              report.isDone()
                  ? Measurement.ofTime(report.get().seconds())
                  : Measurement.ofText("never accepted"));
          run.record(name + ": resent", Measurement.ofCount(run.dataNodes.takeResends()));
          run.record(
              name + ": longest time without a heartbeat", Measurement.ofTime(silences.getMax()));
          checkState(
              applied,
              "The NameNode has counted only %s of the replicas",
              requireLive(node).getNumBlocks());
          run.record(
              name + ": until the NameNode counts them all",
              Measurement.ofTime(Wait.now() - start));
        });
  }

  private DatanodeInfo requireLive(SimulatedDataNode node) throws IOException {
    return Stream.of(run.client().getDatanodeReport(DatanodeReportType.LIVE))
        .filter(shown -> run.dataNodes.find(shown).equals(node))
        .findAny()
        .orElseThrow(() -> new IOException("The DataNode was declared dead"));
  }

  private void measure(
      String name, List<SimulatedDataNode> nodes, Consumer<SimulatedDataNode> change)
      throws Exception {
    List<NameNodeActor.SentReport> reports = new ArrayList<>();
    NameNodeCost cost =
        run.costOf(
            () -> {
              reports.addAll(round(nodes, change));
              Wait.require(
                  "the reports to take effect",
                  run.options.limit(),
                  () -> run.listsTrueLocations(run.layout.files() - 1));
            });
    double replicas = reports.stream().mapToLong(NameNodeActor.SentReport::replicas).sum();
    double seconds = reports.stream().mapToDouble(NameNodeActor.SentReport::seconds).sum();
    int resends = reports.stream().mapToInt(NameNodeActor.SentReport::resends).sum();
    run.record(
        name + ": mean time",
        Measurement.ofTime(seconds / reports.size())
            .withRemark("%d reports, %d resent".formatted(reports.size(), resends)));
    run.record(name + ": replicas a second", Measurement.ofCount(replicas / seconds));
    run.record(
        name + ": rows read or locked for each replica",
        ClusterRun.percent((cost.rowsRead() + cost.rowsLocked()) / replicas));
    run.record(name + ": cost of each", cost.dividedBy(reports.size()).measurement());
  }

  /** Changes each DataNode's disks and has it report. */
  private List<NameNodeActor.SentReport> round(
      List<SimulatedDataNode> nodes, Consumer<SimulatedDataNode> change) throws Exception {
    List<NameNodeActor.SentReport> reports = new ArrayList<>();
    double deadline = Wait.now() + run.options.limit().toSeconds();
    for (SimulatedDataNode node : nodes) {
      checkState(Wait.now() < deadline, "Only %s reports ended within the limit", reports.size());
      change.accept(node);
      reports.add(await(node.actor().scheduleReport(true)));
    }
    return reports;
  }

  private NameNodeActor.SentReport await(Future<NameNodeActor.SentReport> report) throws Exception {
    return report.get(run.options.limit().toSeconds(), TimeUnit.SECONDS);
  }

  private static int[] newestBlocks(SimulatedDataNode node) {
    int[] blocks = node.disks().imageBlocks();
    return Arrays.copyOfRange(
        blocks, blocks.length - (int) Math.ceil(blocks.length * CHANGED_SHARE), blocks.length);
  }

  private static void setAll(SimulatedDataNode node, int[] blocks, boolean present) {
    IntStream.of(blocks).forEach(block -> node.disks().set(block, present));
  }
}
