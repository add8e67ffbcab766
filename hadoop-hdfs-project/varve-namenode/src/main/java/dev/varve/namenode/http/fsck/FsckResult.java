package dev.varve.namenode.http.fsck;

import java.io.IOException;
import java.util.EnumMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The counters in fsck's summary. Scripts parse that summary, so it keeps Apache's labels. */
final class FsckResult {
  private static final String STARS = "  " + "*".repeat(32);

  enum Counter {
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

  private final Map<Counter, Long> counters = new EnumMap<>(Counter.class);
  private final Map<FsckReplicaStatus, Long> replicasByStatus =
      new EnumMap<>(FsckReplicaStatus.class);
  private final int defaultReplication;
  private final int minimumReplication;

  FsckResult(Configuration conf) {
    defaultReplication =
        conf.getInt(DFSConfigKeys.DFS_REPLICATION_KEY, DFSConfigKeys.DFS_REPLICATION_DEFAULT);
    minimumReplication =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_KEY,
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_DEFAULT);
  }

  void add(Counter counter, long amount) {
    counters.merge(counter, amount, Long::sum);
  }

  /**
   * Counts one block of a file. A shared block needs the highest replication of any of its files,
   * so it is over-replicated only beyond that.
   */
  void addBlock(FsckBlock fsckBlock, int expectedReplicas) {
    add(Counter.REPLICAS, fsckBlock.usable());
    add(Counter.EXPECTED_REPLICAS, expectedReplicas);
    add(fsckBlock.usable() < minimumReplication ? Counter.BELOW_MINIMUM : Counter.AT_MINIMUM, 1);
    if (fsckBlock.live() > Math.max(expectedReplicas, fsckBlock.details().replication())) {
      add(Counter.OVER_REPLICATED, 1);
    }
    fsckBlock
        .replicas()
        .forEach(replica -> replicasByStatus.merge(replica.status(), 1L, Long::sum));
  }

  boolean isHealthy() {
    return get(Counter.DAMAGED_FILES) == 0;
  }

  void print(FsckOutput output, ReplicaLookup replicaLookup) throws IOException {
    output.println("\nStatus: " + (isHealthy() ? "HEALTHY" : "CORRUPT"));
    output.println(" Number of data-nodes:\t" + replicaLookup.dataNodeCount());
    output.println(" Number of racks:\t\t" + replicaLookup.rackCount());
    output.println(" Total dirs:\t\t\t" + get(Counter.DIRECTORIES));
    output.println(" Total symlinks:\t\t" + get(Counter.SYMLINKS));
    output.println("\nReplicated Blocks:");
    printSizes(output);
    if (!isHealthy() || get(Counter.BELOW_MINIMUM) > 0) {
      printDamage(output);
    }
    printReplication(output);
  }

  private void printSizes(FsckOutput output) throws IOException {
    long blocks = get(Counter.BLOCKS);
    output.println(
        " Total size:\t%d B".formatted(get(Counter.BYTES))
            + noteIfNonZero(Counter.OPEN_BYTES, "Total open files size: ", " B"));
    output.println(
        " Total files:\t"
            + get(Counter.FILES)
            + noteIfNonZero(Counter.OPEN_FILES, "Files currently being written: ", ""));
    output.println(
        " Total blocks (validated):\t"
            + blocks
            + (blocks == 0 ? "" : " (avg. block size %d B)".formatted(get(Counter.BYTES) / blocks))
            + noteIfNonZero(Counter.OPEN_BLOCKS, "Total open file blocks (not validated): ", ""));
  }

  private void printDamage(FsckOutput output) throws IOException {
    output.println(STARS);
    if (get(Counter.BELOW_MINIMUM) > 0) {
      output.println(
          "  UNDER MIN REPL'D BLOCKS:\t" + withPercentage(Counter.BELOW_MINIMUM, Counter.BLOCKS));
      output.println("  MINIMAL BLOCK REPLICATION:\t" + minimumReplication);
    }
    if (!isHealthy()) {
      output.println("  CORRUPT FILES:\t" + get(Counter.DAMAGED_FILES));
    }
    if (get(Counter.MISSING_BLOCKS) > 0) {
      output.println("  MISSING BLOCKS:\t" + get(Counter.MISSING_BLOCKS));
      output.println("  MISSING SIZE:\t\t" + get(Counter.MISSING_BYTES) + " B");
    }
    if (get(Counter.CORRUPT_BLOCKS) > 0) {
      output.println("  CORRUPT BLOCKS: \t" + get(Counter.CORRUPT_BLOCKS));
      output.println("  CORRUPT SIZE:\t\t" + get(Counter.CORRUPT_BYTES) + " B");
    }
    output.println(STARS);
  }

  private void printReplication(FsckOutput output) throws IOException {
    output.println(
        " Minimally replicated blocks:\t" + withPercentage(Counter.AT_MINIMUM, Counter.BLOCKS));
    output.println(
        " Over-replicated blocks:\t" + withPercentage(Counter.OVER_REPLICATED, Counter.BLOCKS));
    output.println(
        " Under-replicated blocks:\t" + withPercentage(Counter.UNDER_REPLICATED, Counter.BLOCKS));
    output.println(
        " Mis-replicated blocks:\t\t" + withPercentage(Counter.MISPLACED, Counter.BLOCKS));
    output.println(" Default replication factor:\t" + defaultReplication);
    output.println(
        " Average block replication:\t"
            + get(Counter.REPLICAS) / (float) Math.max(1, get(Counter.BLOCKS)));
    output.println(" Missing blocks:\t\t" + get(Counter.MISSING_BLOCKS));
    output.println(" Corrupt blocks:\t\t" + get(Counter.CORRUPT_BLOCKS));
    output.println(
        " Missing replicas:\t\t"
            + withPercentage(Counter.MISSING_REPLICAS, Counter.EXPECTED_REPLICAS));
    printIfAny(output, "DecommissionedReplicas", FsckReplicaStatus.DECOMMISSIONED);
    printIfAny(output, "DecommissioningReplicas", FsckReplicaStatus.DECOMMISSIONING);
    printIfAny(output, "EnteringMaintenanceReplicas", FsckReplicaStatus.ENTERING_MAINTENANCE);
    printIfAny(output, "InMaintenanceReplicas", FsckReplicaStatus.IN_MAINTENANCE);
  }

  private void printIfAny(FsckOutput output, String label, FsckReplicaStatus status)
      throws IOException {
    if (replicasByStatus.containsKey(status)) {
      output.println(" " + label + ":\t" + replicasByStatus.get(status));
    }
  }

  private long get(Counter counter) {
    return counters.getOrDefault(counter, 0L);
  }

  private String noteIfNonZero(Counter counter, String label, String unit) {
    return get(counter) == 0 ? "" : " (" + label + get(counter) + unit + ")";
  }

  private String withPercentage(Counter part, Counter whole) {
    return get(part) + (get(whole) == 0 ? "" : " (" + get(part) * 100f / get(whole) + " %)");
  }
}
