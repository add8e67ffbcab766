package dev.varve.bench.harness;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/**
 * The command-line options of the part {@code cluster}.
 *
 * @param late how long after the NameNode the last DataNode starts, in a late start
 * @param limit how long a scenario waits for work to end
 */
public record ClusterOptions(
    int dataNodes,
    int blocks,
    List<String> scenarios,
    boolean openThrottles,
    Duration late,
    Duration limit,
    boolean runsVarve,
    boolean runsApache,
    boolean reusesStore) {
  private static final List<String> SCENARIOS =
      List.of(
          "start",
          "throttled",
          "reports",
          "corrupt",
          "repair",
          "rack",
          "decommission",
          "namenodes",
          "delete",
          "late",
          "big-report");

  static final Map<String, String> DEFAULTS =
      Map.of(
          "--datanodes",
          "500",
          "--blocks",
          "3000000",
          "--scenarios",
          String.join(",", SCENARIOS),
          "--throttles",
          "open",
          "--late",
          "300",
          "--limit",
          "300",
          "--only",
          "both",
          "--reuse-store",
          "no");

  static ClusterOptions parse(Map<String, String> options) {
    List<String> scenarios = Splitter.on(',').splitToList(options.getOrDefault("--scenarios", ""));
    scenarios.forEach(
        name -> checkArgument(SCENARIOS.contains(name), "There is no scenario %s", name));
    String only = choice(options, "--only", "both", "varve", "apache");
    return new ClusterOptions(
        BenchSettings.number(options, "--datanodes", 40),
        BenchSettings.number(options, "--blocks", 900),
        scenarios,
        choice(options, "--throttles", "open", "default").equals("open"),
        Duration.ofSeconds(BenchSettings.number(options, "--late", 0)),
        Duration.ofSeconds(BenchSettings.number(options, "--limit", 1)),
        !only.equals("apache"),
        !only.equals("varve"),
        choice(options, "--reuse-store", "yes", "no").equals("yes"));
  }

  private static String choice(Map<String, String> options, String option, String... choices) {
    String value = options.getOrDefault(option, "");
    checkArgument(List.of(choices).contains(value), "%s needs one of %s", option, List.of(choices));
    return value;
  }
}
