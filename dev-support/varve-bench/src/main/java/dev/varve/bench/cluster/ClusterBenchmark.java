package dev.varve.bench.cluster;

import com.google.common.collect.Sets;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ClusterOptions;
import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Runs the scenarios one after the other on one cluster: first all on Varve, then all on Apache
 * HDFS, so that neither takes cores from the other.
 */
public final class ClusterBenchmark {
  private final ClusterOptions options;
  private final Report report;
  private final ClusterRun run;
  private final @Nullable BenchStore store;
  private final StartScenarios starts;

  private ClusterBenchmark(ClusterRun run, @Nullable BenchStore store, Report report) {
    this.options = run.options;
    this.report = report;
    this.run = run;
    this.store = store;
    starts = new StartScenarios(run);
  }

  public static void run(BenchSettings settings, Report report) throws Exception {
    ClusterOptions options = settings.cluster();
    ImageLayout layout = new ImageLayout(options.blocks() / ImageLayout.BLOCKS_PER_FILE);
    Path image = ImageWriter.findOrWrite(settings.directory(), layout);
    String title =
        "%s DataNodes, %s blocks, %s throttles"
            .formatted(
                Report.count(options.dataNodes()),
                Report.count(layout.blocks()),
                options.openThrottles() ? "open" : "default");
    Map<String, Measurement> varve = Map.of();
    Map<String, Measurement> apache = Map.of();
    if (options.runsVarve()) {
      report.table(title, "Work", "Varve");
      varve = measure(settings, true, layout, image, report);
    }
    if (options.runsApache()) {
      report.table(title, "Work", "Apache");
      apache = measure(settings, false, layout, image, report);
    }
    if (options.runsVarve() && options.runsApache()) {
      report.table(title, "Work", "Varve", "Apache", "Ratio");
      Measurement none = Measurement.ofText("");
      for (String work : Sets.union(varve.keySet(), apache.keySet())) {
        Measurement ours = varve.getOrDefault(work, none);
        Measurement theirs = apache.getOrDefault(work, none);
        report.row(
            work, ours.text(), theirs.text(), theirs.value() == 0 ? "" : ours.ratioTo(theirs));
      }
    }
  }

  private static Map<String, Measurement> measure(
      BenchSettings settings, boolean isVarve, ImageLayout layout, Path image, Report report)
      throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), isVarve ? "Varve" : "Apache");
    BenchStore store = isVarve ? new BenchStore(settings, directory) : null;
    try (NameNodes nameNodes = new NameNodes(settings, directory, store);
        SimulatedDataNodes dataNodes =
            new SimulatedDataNodes(layout, settings.cluster().dataNodes())) {
      ClusterRun run = new ClusterRun(settings.cluster(), nameNodes, dataNodes, report);
      try {
        new ClusterBenchmark(run, store, report).runScenarios(image);
      } catch (Exception e) {
        report.failure("The cluster", e);
      }
      return run.results();
    } finally {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  private void runScenarios(Path image) throws Exception {
    NameNodes.Setup usual = new NameNodes.Setup(options.openThrottles(), true);
    NameNodes.Setup patient = new NameNodes.Setup(options.openThrottles(), false);
    RepairScenarios repairs = new RepairScenarios(run);
    ReportScenarios reports = new ReportScenarios(run);

    // The scenario with default throttles comes first, so that one restart serves two purposes.
    boolean throttled = wants("throttled") && options.openThrottles();
    firstStart(image, throttled ? new NameNodes.Setup(false, true) : usual);
    if (throttled) {
      run.measureIdle();
      attempt("throttled", () -> repairs.dataNodeDies("A DataNode dies, default throttles"));
    }
    if (throttled || (wants("start") && !starts.hasMeasuredColdStart())) {
      starts.coldStart(usual);
    }
    run.settle();
    recordHeap("after the start");
    run.measureIdle();

    attempt("reports", reports::fullReports);
    attempt("corrupt", new CorruptFileScenario(run)::measure);
    attempt("repair", () -> repairs.dataNodeDies("A DataNode dies"));
    attempt("rack", repairs::rackDies);
    attempt("decommission", repairs::decommission);
    if (store != null && store.allowsSeveralNameNodes()) {
      attempt("namenodes", new NameNodesScenario(run)::measure);
    }
    attempt("delete", repairs::delete);
    recordHeap("after the work so far");

    // These two are about DataNodes that are slow, so they keep the usual time-out.
    attempt("late", () -> starts.lateStart(patient));
    attempt(
        "big-report",
        () -> {
          if (!run.nameNodes.setup().equals(patient)) {
            starts.coldStart(patient);
          }
          reports.bigReport();
          recordHeap("after the big report");
        });
  }

  private void firstStart(Path image, NameNodes.Setup setup) throws Exception {
    if (store == null) {
      run.nameNodes.load(image);
      starts.coldStart(setup);
      return;
    }
    if (options.reusesStore() && store.isKept()) {
      store.restore();
      starts.coldStart(setup);
    } else {
      run.record("Import", Measurement.measureTime(() -> run.nameNodes.load(image)));
      starts.firstStartAfterImport(setup);
      if (options.reusesStore()) {
        // The DataNodes of a later run hold the image's blocks and no others.
        run.client().delete(ClientLoad.DIRECTORY, true);
        run.settle();
        starts.stopAll();
        store.keep();
        starts.coldStart(setup);
      }
    }
    double bytes = store.bytes() / run.layout.files();
    run.record(
        "Store bytes for each file of three blocks",
        Double.isNaN(bytes) ? Measurement.ofText("n/a") : Measurement.ofCount(bytes));
  }

  private void recordHeap(String when) throws IOException {
    run.record(
        "Live heap in MB, " + when,
        Measurement.ofCount(run.nameNodes.first().jvm().liveHeapBytes() / (double) (1 << 20)));
  }

  private boolean wants(String scenario) {
    return options.scenarios().contains(scenario);
  }

  /** Runs a scenario if it was asked for. If it fails, so does the part, but the others go on. */
  private void attempt(String scenario, Samples.Work work) throws IOException {
    if (!wants(scenario)) {
      return;
    }
    try {
      work.run();
      run.verifyDisks();
    } catch (Exception e) {
      report.failure("The scenario " + scenario, e);
      run.record(
          "The scenario " + scenario, Measurement.ofText("FAILED, which may spoil later ones"));
    }
    Optional<String> failedCalls = run.dataNodes.takeFailedCalls();
    if (failedCalls.isPresent()) {
      run.record(
          "Failed calls of DataNodes, up to the end of " + scenario,
          Measurement.ofText(failedCalls.get()));
    }
  }
}
