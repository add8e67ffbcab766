package dev.varve.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import java.util.List;
import java.util.Map;

/** The command behind {@code dev-support/bench}. Each part gets fresh servers. */
public final class Bench {
  private interface Part {
    void run(Settings settings, Report report) throws Exception;
  }

  private static final Map<String, Part> PARTS =
      Map.of(
          "rates",
          Rates::besideApache,
          "namenodes",
          Rates::byNameNodes,
          "snapshots",
          SnapshotCosts::run,
          "open-files",
          OpenFileSnapshots::run,
          "large",
          LargeDirectory::run,
          "streaming",
          Streaming::run,
          "stock",
          StockBenchmark::run,
          "costs",
          StoreCosts::measure,
          "import",
          Import::run);

  private Bench() {}

  public static void main(String[] args) throws Exception {
    if (List.of(args).contains("--help")) {
      System.out.print(Settings.USAGE);
      return;
    }
    Settings settings;
    try {
      settings = Settings.parse(List.of(args));
      settings
          .parts()
          .forEach(part -> checkArgument(PARTS.containsKey(part), "There is no part %s", part));
    } catch (IllegalArgumentException e) {
      System.err.println("bench: " + e.getMessage() + "; see --help");
      System.exit(2);
      return;
    }
    Runtime.getRuntime().addShutdownHook(new Thread(Child::killAll));
    Report report = new Report(settings.directory().resolve("report.md"));
    for (String part : settings.parts()) {
      long start = System.nanoTime();
      try {
        requireNonNull(PARTS.get(part)).run(settings, report);
      } catch (Exception e) {
        report.failure("The part " + part, e);
        Child.killAll();
      }
      System.out.printf(
          "%nThe part %s took %s%n", part, Report.time((System.nanoTime() - start) / 1e9));
    }
    System.out.println("The report is in " + settings.directory());
    System.exit(report.hasFailures() ? 1 : 0);
  }
}
