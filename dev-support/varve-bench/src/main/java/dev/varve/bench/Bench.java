package dev.varve.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import dev.varve.bench.cluster.ClusterBenchmark;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ChildJvm;
import dev.varve.bench.harness.Report;
import java.util.List;
import java.util.Map;

/** The command behind {@code dev-support/bench}. Each part gets fresh servers. */
public final class Bench {
  private interface Part {
    void run(BenchSettings settings, Report report) throws Exception;
  }

  private static final Map<String, Part> PARTS =
      Map.of(
          "rates",
          ThroughputBenchmark::compareWithApache,
          "namenodes",
          ThroughputBenchmark::scaleNameNodes,
          "snapshots",
          SnapshotBenchmark::run,
          "open-files",
          OpenFileSnapshotBenchmark::run,
          "large",
          LargeDirectoryBenchmark::run,
          "streaming",
          StreamingBenchmark::run,
          "stock",
          NnThroughputRunner::run,
          "costs",
          StoreCostBenchmark::measure,
          "import",
          ImportBenchmark::run,
          "cluster",
          ClusterBenchmark::run);

  private Bench() {}

  public static void main(String[] args) throws Exception {
    if (List.of(args).contains("--help")) {
      System.out.print(BenchSettings.USAGE);
      return;
    }
    BenchSettings settings;
    try {
      settings = BenchSettings.parse(List.of(args));
      settings
          .parts()
          .forEach(part -> checkArgument(PARTS.containsKey(part), "There is no part %s", part));
    } catch (IllegalArgumentException e) {
      System.err.println("bench: " + e.getMessage() + "; see --help");
      System.exit(2);
      return;
    }
    Runtime.getRuntime().addShutdownHook(new Thread(ChildJvm::killAll));
    Report report = new Report(settings.directory().resolve("report.md"));
    for (String part : settings.parts()) {
      long start = System.nanoTime();
      try {
        requireNonNull(PARTS.get(part)).run(settings, report);
      } catch (Exception e) {
        report.failure("The part " + part, e);
        ChildJvm.killAll();
      }
      System.out.printf(
          "%nThe part %s took %s%n", part, Report.time((System.nanoTime() - start) / 1e9));
    }
    System.out.println("The report is in " + settings.directory());
    System.exit(report.hasFailures() ? 1 : 0);
  }
}
