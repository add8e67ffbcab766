package dev.varve.bench;

import static java.util.Objects.requireNonNull;

import com.google.common.reflect.Reflection;
import dev.varve.dal.Stores;
import dev.varve.dal.spi.ServerSettings;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.Rig;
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
final class StoreCosts {
  private final AtomicReference<Trace> current = new AtomicReference<>(new Trace());
  private final Store target;

  private StoreCosts(Store target) {
    this.target = target;
  }

  /** Returns the store's own rate for each kind of call. */
  static Map<String, Double> measure(Settings settings, Report report) throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), "costs");
    Configuration conf = Rig.configuration();
    conf.setInt(ServerSettings.CONNECTIONS_KEY, Load.THREADS);
    try (Store scratch = Stores.openOrCreate("rocksdb:" + directory.resolve("scratch"), conf);
        Store target = Stores.openOrCreate(Cluster.storeUrl(settings, directory), conf)) {
      target.erase();
      StoreCosts costs = new StoreCosts(target);
      try (Rig rig = Rig.stepped(costs.recording(scratch), conf)) {
        return costs.measure(settings, rig, report);
      }
    }
  }

  private Map<String, Double> measure(Settings settings, Rig rig, Report report) throws Exception {
    Workload.prepareReads(path -> rig.write(path, 1, 1 << 20));
    report.table(
        "What a call asks of the store, and the rate that "
            + Rates.kindOf(settings)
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
      workload.prepareWrites(rig.files());
      nextTrace().replay(target);
      for (Workload.Kind kind : workload.all()) {
        List<Trace> traces = new ArrayList<>();
        for (int number = 0; number < kind.calls(settings.calls()); number++) {
          kind.operation().run(rig.files(), number);
          traces.add(nextTrace());
        }
        Load.Result result =
            Load.run(traces.size(), (thread, number) -> traces.get(number).replay(target));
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

  private Trace nextTrace() {
    return requireNonNull(current.getAndSet(new Trace()));
  }

  private Store recording(Store store) {
    return Reflection.newProxy(
        Store.class,
        (proxy, method, arguments) ->
            method.getName().equals("begin")
                ? requireNonNull(current.get()).recording(store.begin())
                : method.invoke(store, arguments));
  }

  private static String mean(List<Trace> traces, ToIntFunction<Trace> count) {
    return String.format(
        Locale.ROOT, "%.1f", traces.stream().mapToInt(count).average().orElseThrow());
  }
}
