package dev.varve.bench;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Runs Apache's NNThroughputBenchmark against Varve with {@code -fs}. */
final class NnThroughputRunner {
  private static final String BENCHMARK =
      "org.apache.hadoop.hdfs.server.namenode.NNThroughputBenchmark";
  private static final Pattern RATE = Pattern.compile("Ops per sec: ([\\d.E]+)");

  private NnThroughputRunner() {}

  static void run(BenchSettings settings, Report report) throws Exception {
    report.table("NNThroughputBenchmark against Varve, from cold", "Operation", "Per second");
    String count = Integer.toString(settings.calls() / 4);
    Map<String, List<String>> operations = new LinkedHashMap<>();
    for (String operation : List.of("create", "open", "fileStatus", "rename", "append", "delete")) {
      operations.put(operation, List.of("-threads", "32", "-files", count));
    }
    operations.put("mkdirs", List.of("-threads", "32", "-dirs", count));
    // The benchmark's simulated DataNodes have 100 MB each, too little for a block of the usual
    // size.
    operations.put(
        "blockReport", List.of("-datanodes", "4", "-reports", "20", "-blockSize", "1024"));
    try (BenchCluster varve = BenchCluster.varve(settings, 1)) {
      for (Map.Entry<String, List<String>> operation : operations.entrySet()) {
        List<String> words =
            new ArrayList<>(
                List.of(BENCHMARK, "-fs", varve.uri(0).toString(), "-op", operation.getKey()));
        words.addAll(operation.getValue());
        int logged = Files.readString(varve.log()).length();
        varve
            .run(
                List.of(
                    "-Dhadoop.root.logger=INFO,console",
                    "-Dhadoop.tmp.dir=" + settings.directory()),
                words.toArray(String[]::new))
            .awaitSuccess();
        Matcher rate = RATE.matcher(Files.readString(varve.log()));
        checkState(rate.find(logged), "The benchmark printed no rate: see %s", varve.log());
        report.row(operation.getKey(), Report.count(Double.parseDouble(rate.group(1))));
        varve.awaitJobs();
      }
    }
  }
}
