package dev.varve.bench;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;

/**
 * Measures taking a snapshot when there are already many, and the rate of writes under 0, 1 and 3
 * nested snapshot roots.
 */
final class SnapshotBenchmark {
  private static final int SNAPSHOTS = 10_000;
  private static final int TIMED = 100;
  private static final List<Integer> NESTINGS = List.of(0, 1, 3);

  private SnapshotBenchmark() {}

  static void run(BenchSettings settings, Report report) throws Exception {
    try (BenchCluster varve = BenchCluster.varve(settings, 1);
        BenchCluster apache = BenchCluster.apache(settings)) {
      report.table(
          "Taking a snapshot, median of " + TIMED,
          "System",
          "The first",
          "The " + Report.count(SNAPSHOTS) + "th",
          "Ratio");
      for (BenchCluster cluster : List.of(varve, apache)) {
        takeMany(cluster, "/warm", SNAPSHOTS / 4);
        double first = takeMany(cluster, "/many", TIMED);
        takeMany(cluster, "/many", SNAPSHOTS - 2 * TIMED);
        double last = takeMany(cluster, "/many", TIMED);
        report.row(
            cluster.name(), Report.time(first), Report.time(last), Report.ratio(last / first));
      }
      measureWritesUnderSnapshots(settings, varve, report);
    }
  }

  /** Takes {@code count} snapshots, and returns the median time in seconds. */
  static double takeMany(BenchCluster cluster, String root, int count) throws Exception {
    Workload.mkdirs(cluster.clientProtocol(0), root);
    cluster.clientProtocol(0).allowSnapshot(root);
    Samples seconds = new Samples();
    for (int i = 0; i < count; i++) {
      String name = UUID.randomUUID().toString();
      seconds.add(Samples.secondsFor(() -> cluster.clientProtocol(0).createSnapshot(root, name)));
    }
    return seconds.median();
  }

  /**
   * Takes new snapshots before each kind of write, so that every row that is written needs an undo
   * record.
   */
  private static void measureWritesUnderSnapshots(
      BenchSettings settings, BenchCluster varve, Report report) throws Exception {
    Map<String, List<Samples>> rates = new LinkedHashMap<>();
    for (int round = 0; round < ThroughputBenchmark.WARM_UP_ROUNDS + settings.rounds(); round++) {
      for (int turn = 0; turn < NESTINGS.size(); turn++) {
        int index = (turn + round) % NESTINGS.size();
        List<String> roots =
            List.of("/n" + index, "/n" + index + "/a", "/n" + index + "/a/round" + round);
        Workload workload = new Workload(roots.get(2));
        workload.prepareWrites(varve.clientProtocol(0));
        for (Workload.Kind kind : workload.writes()) {
          for (String root : roots.subList(0, NESTINGS.get(index))) {
            takeMany(varve, root, 1);
          }
          double rate =
              LoadGenerator.run(varve, kind.calls(settings.calls() / 2), kind.operation()).rate();
          if (round >= ThroughputBenchmark.WARM_UP_ROUNDS) {
            rates
                .computeIfAbsent(
                    kind.name(),
                    name -> Stream.generate(Samples::new).limit(NESTINGS.size()).toList())
                .get(index)
                .add(rate);
          }
        }
      }
    }
    report.table(
        "Varve's writes per second beneath snapshots", "Work", "None", "One", "Three nested");
    for (Map.Entry<String, List<Samples>> kind : rates.entrySet()) {
      Samples none = kind.getValue().get(0);
      report.row(
          kind.getKey(),
          none.withSpread(),
          Report.ratio(kind.getValue().get(1).median() / none.median()),
          Report.ratio(kind.getValue().get(2).median() / none.median()));
    }
  }
}
