package dev.varve.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.io.OutputStream;
import java.nio.file.Files;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.hadoop.fs.Path;

/**
 * Measures calls per second. For each kind of call the clusters run one after the other, in an
 * order that rotates with each round.
 */
final class ThroughputBenchmark {
  static final int WARM_UP_ROUNDS = 2;

  /** What was measured of one kind of call on one cluster. */
  record CallStats(Samples rate, Samples p99, Samples cpuPerCall) {
    CallStats() {
      this(new Samples(), new Samples(), new Samples());
    }

    String describe() {
      return String.join(
          " | ",
          rate.withSpread(),
          Report.time(p99.median()),
          Report.count(cpuPerCall.median() * 1e6) + " µs");
    }
  }

  private ThroughputBenchmark() {}

  static void compareWithApache(BenchSettings settings, Report report) throws Exception {
    Map<String, List<CallStats>> stats;
    try (BenchCluster varve = BenchCluster.varve(settings, 1);
        BenchCluster apache = BenchCluster.apache(settings)) {
      stats = measure(settings, List.of(varve, apache));
    }
    report.table(
        "Calls per second, Varve on " + storeKind(settings),
        "Work",
        "Varve",
        "p99",
        "CPU",
        "Apache",
        "p99",
        "CPU",
        "Ratio");
    Map<String, Double> ratios = new LinkedHashMap<>();
    for (Map.Entry<String, List<CallStats>> kind : stats.entrySet()) {
      CallStats ours = kind.getValue().get(0);
      CallStats theirs = kind.getValue().get(1);
      double ratio = ours.rate().median() / theirs.rate().median();
      ratios.put(kind.getKey(), ratio);
      report.row(kind.getKey(), ours.describe(), theirs.describe(), Report.ratio(ratio));
    }
    Files.writeString(
        settings.directory().resolve("rates.svg"),
        RatioChart.toSvg(
            "Varve's rate on " + storeKind(settings) + ", as a multiple of Apache HDFS's", ratios));
  }

  static void scaleNameNodes(BenchSettings settings, Report report) throws Exception {
    checkArgument(
        !storeKind(settings).equals("rocksdb"),
        "Several NameNode processes need PostgreSQL or NDB");
    Map<String, Double> storeAlone = StoreCostBenchmark.measure(settings, report);
    for (int nameNodes : List.of(1, 2, 4)) {
      Map<String, List<CallStats>> stats;
      try (BenchCluster varve = BenchCluster.varve(settings, nameNodes)) {
        stats = measure(settings, List.of(varve));
      }
      report.table(
          "Calls per second on %s, NameNodes: %d".formatted(storeKind(settings), nameNodes),
          "Work",
          "Varve",
          "p99",
          "CPU",
          "Of the store's own rate");
      for (Map.Entry<String, List<CallStats>> kind : stats.entrySet()) {
        CallStats ours = kind.getValue().get(0);
        report.row(
            kind.getKey(),
            ours.describe(),
            Report.ratio(ours.rate().median() / requireNonNull(storeAlone.get(kind.getKey()))));
      }
    }
  }

  static String storeKind(BenchSettings settings) {
    return settings.store().replaceFirst("^jdbc:", "").replaceFirst(":.*", "");
  }

  private static Map<String, List<CallStats>> measure(
      BenchSettings settings, List<BenchCluster> clusters) throws Exception {
    for (BenchCluster cluster : clusters) {
      Workload.prepareReads(
          path -> {
            try (OutputStream file = cluster.fs().create(new Path(path))) {
              file.write(1);
            }
          });
    }
    Map<String, List<CallStats>> stats = new LinkedHashMap<>();
    for (int round = 0; round < WARM_UP_ROUNDS + settings.rounds(); round++) {
      Workload workload = new Workload("/user/bench/round" + round);
      for (BenchCluster cluster : clusters) {
        workload.prepareWrites(cluster.clientProtocol(0));
      }
      for (Workload.Kind kind : workload.all()) {
        List<CallStats> ofKind =
            stats.computeIfAbsent(
                kind.name(),
                name -> Stream.generate(CallStats::new).limit(clusters.size()).toList());
        for (int turn = 0; turn < clusters.size(); turn++) {
          int index = (turn + round) % clusters.size();
          measure(
              clusters.get(index),
              kind,
              settings.calls(),
              round < WARM_UP_ROUNDS ? new CallStats() : ofKind.get(index));
        }
      }
    }
    return stats;
  }

  private static void measure(BenchCluster cluster, Workload.Kind kind, int reads, CallStats stats)
      throws Exception {
    double cpu = cluster.cpuSeconds();
    LoadGenerator.Result result = LoadGenerator.run(cluster, kind.calls(reads), kind.operation());
    stats.rate().add(result.rate());
    stats.p99().add(result.p99Seconds());
    stats.cpuPerCall().add((cluster.cpuSeconds() - cpu) / result.calls());
  }
}
