package dev.varve.namenode.http.fsck;

import java.io.IOException;
import java.util.EnumMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The counters in fsck's summary. Scripts parse that summary, so it keeps Apache's labels. */
final class Totals {
  private static final String STARS = "  " + "*".repeat(32);

  enum Figure {
    DIRECTORIES,
    SYMLINKS,
    FILES,
    BYTES,
    BLOCKS,
    OPEN_FILES,
    OPEN_BYTES,
    OPEN_BLOCKS,
    DAMAGED_FILES,
    MISSING_BLOCKS,
    MISSING_BYTES,
    CORRUPT_BLOCKS,
    CORRUPT_BYTES,
    BELOW_MINIMUM,
    AT_MINIMUM,
    OVER_REPLICATED,
    UNDER_REPLICATED,
    MISPLACED,
    REPLICAS,
    EXPECTED_REPLICAS,
    MISSING_REPLICAS
  }

  private final Map<Figure, Long> figures = new EnumMap<>(Figure.class);
  private final Map<Standing, Long> standings = new EnumMap<>(Standing.class);
  private final int defaultReplication;
  private final int minimumReplication;

  Totals(Configuration conf) {
    defaultReplication =
        conf.getInt(DFSConfigKeys.DFS_REPLICATION_KEY, DFSConfigKeys.DFS_REPLICATION_DEFAULT);
    minimumReplication =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_KEY,
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_DEFAULT);
  }

  void add(Figure figure, long amount) {
    figures.merge(figure, amount, Long::sum);
  }

  /**
   * Counts one block of a file. A shared block needs the highest replication of any of its files,
   * so it is over-replicated only beyond that.
   */
  void count(Replicas replicas, int wanted) {
    add(Figure.REPLICAS, replicas.sound());
    add(Figure.EXPECTED_REPLICAS, wanted);
    add(replicas.sound() < minimumReplication ? Figure.BELOW_MINIMUM : Figure.AT_MINIMUM, 1);
    if (replicas.live() > Math.max(wanted, replicas.block().replication())) {
      add(Figure.OVER_REPLICATED, 1);
    }
    replicas.all().forEach(rated -> standings.merge(rated.standing(), 1L, Long::sum));
  }

  boolean isHealthy() {
    return get(Figure.DAMAGED_FILES) == 0;
  }

  void print(Report report, Survey survey) throws IOException {
    report.line("\nStatus: " + (isHealthy() ? "HEALTHY" : "CORRUPT"));
    report.line(" Number of data-nodes:\t" + survey.dataNodes());
    report.line(" Number of racks:\t\t" + survey.racks());
    report.line(" Total dirs:\t\t\t" + get(Figure.DIRECTORIES));
    report.line(" Total symlinks:\t\t" + get(Figure.SYMLINKS));
    report.line("\nReplicated Blocks:");
    printSizes(report);
    if (!isHealthy() || get(Figure.BELOW_MINIMUM) > 0) {
      printAlarm(report);
    }
    printReplication(report);
  }

  private void printSizes(Report report) throws IOException {
    long blocks = get(Figure.BLOCKS);
    report.line(
        " Total size:\t%d B".formatted(get(Figure.BYTES))
            + aside(Figure.OPEN_BYTES, "Total open files size: ", " B"));
    report.line(
        " Total files:\t"
            + get(Figure.FILES)
            + aside(Figure.OPEN_FILES, "Files currently being written: ", ""));
    report.line(
        " Total blocks (validated):\t"
            + blocks
            + (blocks == 0 ? "" : " (avg. block size %d B)".formatted(get(Figure.BYTES) / blocks))
            + aside(Figure.OPEN_BLOCKS, "Total open file blocks (not validated): ", ""));
  }

  private void printAlarm(Report report) throws IOException {
    report.line(STARS);
    if (get(Figure.BELOW_MINIMUM) > 0) {
      report.line("  UNDER MIN REPL'D BLOCKS:\t" + share(Figure.BELOW_MINIMUM, Figure.BLOCKS));
      report.line("  MINIMAL BLOCK REPLICATION:\t" + minimumReplication);
    }
    if (!isHealthy()) {
      report.line("  CORRUPT FILES:\t" + get(Figure.DAMAGED_FILES));
    }
    if (get(Figure.MISSING_BLOCKS) > 0) {
      report.line("  MISSING BLOCKS:\t" + get(Figure.MISSING_BLOCKS));
      report.line("  MISSING SIZE:\t\t" + get(Figure.MISSING_BYTES) + " B");
    }
    if (get(Figure.CORRUPT_BLOCKS) > 0) {
      report.line("  CORRUPT BLOCKS: \t" + get(Figure.CORRUPT_BLOCKS));
      report.line("  CORRUPT SIZE:\t\t" + get(Figure.CORRUPT_BYTES) + " B");
    }
    report.line(STARS);
  }

  private void printReplication(Report report) throws IOException {
    report.line(" Minimally replicated blocks:\t" + share(Figure.AT_MINIMUM, Figure.BLOCKS));
    report.line(" Over-replicated blocks:\t" + share(Figure.OVER_REPLICATED, Figure.BLOCKS));
    report.line(" Under-replicated blocks:\t" + share(Figure.UNDER_REPLICATED, Figure.BLOCKS));
    report.line(" Mis-replicated blocks:\t\t" + share(Figure.MISPLACED, Figure.BLOCKS));
    report.line(" Default replication factor:\t" + defaultReplication);
    report.line(
        " Average block replication:\t"
            + get(Figure.REPLICAS) / (float) Math.max(1, get(Figure.BLOCKS)));
    report.line(" Missing blocks:\t\t" + get(Figure.MISSING_BLOCKS));
    report.line(" Corrupt blocks:\t\t" + get(Figure.CORRUPT_BLOCKS));
    report.line(
        " Missing replicas:\t\t" + share(Figure.MISSING_REPLICAS, Figure.EXPECTED_REPLICAS));
    printIfAny(report, "DecommissionedReplicas", Standing.DECOMMISSIONED);
    printIfAny(report, "DecommissioningReplicas", Standing.DECOMMISSIONING);
    printIfAny(report, "EnteringMaintenanceReplicas", Standing.ENTERING_MAINTENANCE);
    printIfAny(report, "InMaintenanceReplicas", Standing.IN_MAINTENANCE);
  }

  private void printIfAny(Report report, String label, Standing standing) throws IOException {
    if (standings.containsKey(standing)) {
      report.line(" " + label + ":\t" + standings.get(standing));
    }
  }

  private long get(Figure figure) {
    return figures.getOrDefault(figure, 0L);
  }

  private String aside(Figure figure, String label, String unit) {
    return get(figure) == 0 ? "" : " (" + label + get(figure) + unit + ")";
  }

  private String share(Figure part, Figure whole) {
    return get(part) + (get(whole) == 0 ? "" : " (" + get(part) * 100f / get(whole) + " %)");
  }
}
