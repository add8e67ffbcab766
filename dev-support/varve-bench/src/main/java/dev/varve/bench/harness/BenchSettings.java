package dev.varve.bench.harness;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import com.google.common.primitives.Ints;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;

/**
 * The command-line options of a run.
 *
 * @param store a store URL, or {@code rocksdb} or {@code postgresql} for a store that the run sets
 *     up
 * @param files how many files the large directory has
 * @param calls how many reads make one round; a round of writes has half as many
 */
public record BenchSettings(
    List<String> parts,
    String store,
    int files,
    int rounds,
    int calls,
    List<String> jvmOptions,
    Path directory,
    ClusterOptions cluster) {
  public static final String USAGE =
      """
      Usage: dev-support/bench [OPTION]... [PART]...

      Parts (all but the last four, by default):
        rates       calls per second, beside Apache HDFS
        snapshots   what taking a snapshot costs, and writing beneath some
        open-files  what taking a snapshot costs while up to 1,000 files are being written
        large       listing, diff, rollback, clone, restart and deletion of a large directory
        streaming   writing and reading a large file
        stock       Apache's NNThroughputBenchmark, against Varve
        costs       rows, locks and round trips of each call, and the store's own rate for them
        namenodes   costs, then calls per second with 1, 2 and 4 NameNodes; not on RocksDB
        import      the time to import an Apache image of as many files as --files says
        cluster     starts, block reports, repair and deletion with many simulated DataNodes

        --store S   rocksdb (default), postgresql, or the URL of a store to ERASE and use
        --files N   files in the large directory (1000000)
        --rounds N  measured rounds, after two to warm up (5)
        --calls N   reads in a round; writes are half as many (40000)
        --jvm OPT   an option for the JVM of Varve's NameNode, such as a profiler's
        --dir DIR   where data, logs, report.md and rates.svg go (a new temporary directory)

      For the part cluster:
        --datanodes N      DataNodes, in 20 racks (500)
        --blocks N         blocks, of three replicas each (3000000)
        --scenarios A,B    some of start, throttled, reports, corrupt, repair, rack, decommission,
                           namenodes, delete, late and big-report, which run in that order (all)
        --throttles T      open (default), or default for Apache's limits on repair and deletion
        --late SECONDS     how late the last DataNode starts in the scenario late (300)
        --limit SECONDS    how long a scenario waits for work to end (300)
        --only SYSTEM      varve or apache (both)
        --reuse-store yes  keep the imported store in --dir, or start from a copy of one kept there
      """;

  public static BenchSettings parse(List<String> words) throws IOException {
    Map<String, String> options =
        new HashMap<>(
            Map.of(
                "--store",
                "rocksdb",
                "--files",
                "1000000",
                "--rounds",
                "5",
                "--calls",
                "40000",
                "--jvm",
                "",
                "--dir",
                ""));
    options.putAll(ClusterOptions.DEFAULTS);
    List<String> parts = new ArrayList<>();
    for (Iterator<String> rest = words.iterator(); rest.hasNext(); ) {
      String word = rest.next();
      if (word.startsWith("-")) {
        checkArgument(
            options.containsKey(word) && rest.hasNext(),
            "%s is no option, or lacks its value",
            word);
        options.put(word, rest.next());
      } else {
        parts.add(word);
      }
    }
    checkArgument(
        !"yes".equals(options.get("--reuse-store")) || parts.equals(List.of("cluster")),
        "--reuse-store needs cluster as the only part");
    String directory = options.getOrDefault("--dir", "");
    return new BenchSettings(
        parts.isEmpty()
            ? List.of("rates", "snapshots", "open-files", "large", "streaming", "stock")
            : parts,
        options.getOrDefault("--store", ""),
        number(options, "--files", 1_000),
        number(options, "--rounds", 1),
        number(options, "--calls", 100),
        Splitter.on(' ').omitEmptyStrings().splitToList(options.getOrDefault("--jvm", "")),
        directory.isEmpty()
            ? Files.createTempDirectory("varve-bench")
            : Files.createDirectories(Path.of(directory)).toAbsolutePath(),
        ClusterOptions.parse(options));
  }

  static int number(Map<String, String> options, String option, int min) {
    Integer value = Ints.tryParse(options.getOrDefault(option, ""));
    if (value == null || value < min) {
      throw new IllegalArgumentException(option + " needs a number of at least " + min);
    }
    return value;
  }
}
