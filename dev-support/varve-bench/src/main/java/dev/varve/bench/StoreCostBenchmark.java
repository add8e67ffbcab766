package dev.varve.bench;

import static java.util.Objects.requireNonNull;

import com.google.common.reflect.Reflection;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.SimulatedCluster;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.ToIntFunction;
import org.apache.hadoop.conf.Configuration;

/**
 * Records what each call asks of the store, and then sends just those requests to the store under
 * test, with no NameNode in between. That is the rate which the database itself gives.
 */
final class StoreCostBenchmark {
  private final AtomicReference<StoreTrace> current = new AtomicReference<>(new StoreTrace());
  private final Store target;

  private StoreCostBenchmark(Store target) {
    this.target = target;
  }

  /** Returns the store's own rate for each kind of call. */
  static Map<String, Double> measure(BenchSettings settings, Report report) throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), "costs");
    Configuration conf = SimulatedCluster.configuration();
    conf.setInt(DatabaseSettings.CONNECTIONS_KEY, LoadGenerator.THREADS);
    try (Store scratch =
            StoreFactory.openOrCreate("rocksdb:" + directory.resolve("scratch"), conf);
        Store target =
            StoreFactory.openOrCreate(BenchCluster.storeUrl(settings, directory), conf)) {
      target.erase();
      StoreCostBenchmark costs = new StoreCostBenchmark(target);
      try (SimulatedCluster cluster = SimulatedCluster.stepped(costs.recording(scratch), conf)) {
        return costs.measure(settings, cluster, report);
      }
    }
  }

  private Map<String, Double> measure(
      BenchSettings settings, SimulatedCluster cluster, Report report) throws Exception {
    Workload.prepareReads(path -> cluster.write(path, 1, 1 << 20));
    report.table(
        "What a call asks of the store, and the rate that "
            + ThroughputBenchmark.storeKind(settings)
            + " alone gives for that",
        "Work",
        "Round trips",
        "Rows read",
        "Rows locked",
        "Rows written",
        "Per second");
    Map<String, Double> rates = new HashMap<>();
    for (int round = 0; round < 2; round++) {
      Workload workload = new Workload("/user/bench/round" + round);
      workload.prepareWrites(cluster.files());
      nextTrace().replay(target);
      for (Workload.Kind kind : workload.all()) {
        List<StoreTrace> traces = new ArrayList<>();
        for (int number = 0; number < kind.calls(settings.calls()); number++) {
          kind.operation().run(cluster.files(), number);
          traces.add(nextTrace());
        }
        LoadGenerator.Result result =
            LoadGenerator.run(traces.size(), (thread, number) -> traces.get(number).replay(target));
        if (round > 0) {
          rates.put(kind.name(), result.rate());
          report.row(
              kind.name(),
              mean(traces, trace -> trace.roundTrips),
              mean(traces, trace -> trace.rowsRead),
              mean(traces, trace -> trace.locks),
              mean(traces, trace -> trace.rowsWritten),
              Report.count(result.rate()));
        }
      }
    }
    return rates;
  }

  private StoreTrace nextTrace() {
    return requireNonNull(current.getAndSet(new StoreTrace()));
  }

  private Store recording(Store store) {
    return Reflection.newProxy(
        Store.class,
        (proxy, method, arguments) ->
            method.getName().equals("begin")
                ? requireNonNull(current.get()).recording(store.begin())
                : method.invoke(store, arguments));
  }

  private static String mean(List<StoreTrace> traces, ToIntFunction<StoreTrace> count) {
    return String.format(
        Locale.ROOT, "%.1f", traces.stream().mapToInt(count).average().orElseThrow());
  }
}
