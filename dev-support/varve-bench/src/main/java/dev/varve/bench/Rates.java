package dev.varve.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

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
final class Rates {
  static final int WARM_UP_ROUNDS = 2;

  /** What was measured of one kind of call on one cluster. */
  record Figures(Samples rate, Samples p99, Samples cpuPerCall) {
    Figures() {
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

  private Rates() {}

  static void besideApache(Settings settings, Report report) throws Exception {
    Map<String, List<Figures>> figures;
    try (Cluster varve = Cluster.varve(settings, 1);
        Cluster apache = Cluster.apache(settings)) {
      figures = measure(settings, List.of(varve, apache));
    }
    report.table(
        "Calls per second, Varve on " + kindOf(settings),
        "Work",
        "Varve",
        "p99",
        "CPU",
        "Apache",
        "p99",
        "CPU",
        "Ratio");
    Map<String, Double> ratios = new LinkedHashMap<>();
    for (Map.Entry<String, List<Figures>> kind : figures.entrySet()) {
      Figures ours = kind.getValue().get(0);
      Figures theirs = kind.getValue().get(1);
      double ratio = ours.rate().median() / theirs.rate().median();
      ratios.put(kind.getKey(), ratio);
      report.row(kind.getKey(), ours.describe(), theirs.describe(), Report.ratio(ratio));
    }
    Files.writeString(
        settings.directory().resolve("rates.svg"),
        Plot.ofRatios(
            "Varve's rate on " + kindOf(settings) + ", as a multiple of Apache HDFS's", ratios));
  }

  static void byNameNodes(Settings settings, Report report) throws Exception {
    checkArgument(
        !kindOf(settings).equals("rocksdb"), "Several NameNode processes need PostgreSQL or NDB");
    Map<String, Double> storeAlone = StoreCosts.measure(settings, report);
    for (int nameNodes : List.of(1, 2, 4)) {
      Map<String, List<Figures>> figures;
      try (Cluster varve = Cluster.varve(settings, nameNodes)) {
        figures = measure(settings, List.of(varve));
      }
      report.table(
          "Calls per second on %s, NameNodes: %d".formatted(kindOf(settings), nameNodes),
          "Work",
          "Varve",
          "p99",
          "CPU",
          "Of the store's own rate");
      for (Map.Entry<String, List<Figures>> kind : figures.entrySet()) {
        Figures ours = kind.getValue().get(0);
        report.row(
            kind.getKey(),
            ours.describe(),
            Report.ratio(ours.rate().median() / requireNonNull(storeAlone.get(kind.getKey()))));
      }
    }
  }

  static String kindOf(Settings settings) {
    return settings.store().replaceFirst("^jdbc:", "").replaceFirst(":.*", "");
  }

  private static Map<String, List<Figures>> measure(Settings settings, List<Cluster> clusters)
      throws Exception {
    for (Cluster cluster : clusters) {
      Workload.prepareReads(
          path -> {
            try (OutputStream file = cluster.fs().create(new Path(path))) {
              file.write(1);
            }
          });
    }
    Map<String, List<Figures>> figures = new LinkedHashMap<>();
    for (int round = 0; round < WARM_UP_ROUNDS + settings.rounds(); round++) {
      Workload workload = new Workload("/user/bench/round" + round);
      for (Cluster cluster : clusters) {
        workload.prepareWrites(cluster.files(0));
      }
      for (Workload.Kind kind : workload.all()) {
        List<Figures> ofKind =
            figures.computeIfAbsent(
                kind.name(), name -> Stream.generate(Figures::new).limit(clusters.size()).toList());
        for (int turn = 0; turn < clusters.size(); turn++) {
          int index = (turn + round) % clusters.size();
          measure(
              clusters.get(index),
              kind,
              settings.calls(),
              round < WARM_UP_ROUNDS ? new Figures() : ofKind.get(index));
        }
      }
    }
    return figures;
  }

  private static void measure(Cluster cluster, Workload.Kind kind, int reads, Figures figures)
      throws Exception {
    double cpu = cluster.cpuSeconds();
    Load.Result result = Load.run(cluster, kind.calls(reads), kind.operation());
    figures.rate().add(result.rate());
    figures.p99().add(result.p99Seconds());
    figures.cpuPerCall().add((cluster.cpuSeconds() - cpu) / result.calls());
  }
}
