package dev.varve.namenode.blocks.settings;

import static com.google.common.base.Preconditions.checkArgument;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY;

import com.google.common.collect.Comparators;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockStoragePolicySuite;

/** Apache's settings for blocks and DataNodes, and the times that follow from them. */
public record BlockSettings(
    Duration heartbeatInterval,
    Duration staleInterval,
    Duration heartbeatExpireInterval,
    Writes writes,
    Redundancy redundancy,
    Decommission decommission,
    Startup startup,
    Registration registration,
    boolean avoidStaleReads,
    int blockInvalidateLimit,
    double invalidateWorkShare,
    int maxFullBlockReportLeases) {

  /**
   * The settings for writing and placing blocks.
   *
   * @param loadFactor how many times the average xceiver count makes a DataNode overloaded; 0
   *     ignores load
   * @param minFreeBlocks how many blocks a storage must have room for in order to be a target
   * @param policies the storage policies, including the default for files that have none
   */
  public record Writes(
      int minReplication,
      boolean avoidStale,
      double staleRatio,
      double loadFactor,
      int minFreeBlocks,
      boolean preferLocalNode,
      BlockStoragePolicySuite policies) {}

  /** The settings for reconstruction, and for the replicas that maintenance needs. */
  public record Redundancy(
      Duration interval,
      Duration pendingTimeout,
      int workMultiplier,
      int maxStreams,
      int maxStreamsHardLimit,
      int defaultReplication,
      int maintenanceReplication) {}

  /**
   * The pace at which DataNodes are decommissioned or enter maintenance.
   *
   * @param blocksPerInterval how many of their replicas are looked at in an interval
   * @param maxTrackedNodes how many of them are worked on at a time
   */
  public record Decommission(Duration interval, int blocksPerInterval, int maxTrackedNodes) {}

  /**
   * When safe mode ends after a cold start, and how long after a start no replica is deleted.
   *
   * @param safeReplication how many replicas a block needs to count towards the threshold
   */
  public record Startup(
      double threshold,
      int safeReplication,
      int minDataNodes,
      Duration extension,
      Duration deletionDelay) {}

  /** What a DataNode needs in order to register. */
  public record Registration(String minVersion, boolean needsHostName, boolean needsRack) {}

  public static BlockSettings read(Configuration conf) {
    Duration heartbeat = positive(conf, DFS_HEARTBEAT_INTERVAL_KEY, 3, TimeUnit.SECONDS);
    Duration recheck =
        positive(conf, "dfs.namenode.heartbeat.recheck-interval", 300_000, TimeUnit.MILLISECONDS);
    Duration stale =
        positive(conf, "dfs.namenode.stale.datanode.interval", 30_000, TimeUnit.MILLISECONDS);
    int minStaleHeartbeats = atLeast(conf, "dfs.namenode.stale.datanode.minimum.interval", 3, 0);
    Writes writes = readWrites(conf);
    return new BlockSettings(
        heartbeat,
        Comparators.max(stale, heartbeat.multipliedBy(minStaleHeartbeats)),
        recheck.multipliedBy(2).plus(heartbeat.multipliedBy(10)),
        writes,
        readRedundancy(conf),
        readDecommission(conf),
        readStartup(conf, writes.minReplication()),
        readRegistration(conf),
        conf.getBoolean("dfs.namenode.avoid.read.stale.datanode", false),
        atLeast(conf, "dfs.block.invalidate.limit", 1000, 1),
        new LenientSettings(conf)
            .getFraction("dfs.namenode.invalidate.work.pct.per.iteration", 0.32),
        atLeast(conf, "dfs.namenode.max.full.block.report.leases", 6, 1));
  }

  /**
   * How long a DataNode gets to carry out a command, or to report a replica that it is expected to
   * have.
   */
  public Duration commandTimeout() {
    return Comparators.max(heartbeatInterval.multipliedBy(10), Duration.ofSeconds(5));
  }

  private static Writes readWrites(Configuration conf) {
    LenientSettings lenient = new LenientSettings(conf);
    return new Writes(
        atLeast(conf, "dfs.namenode.replication.min", 1, 1),
        conf.getBoolean("dfs.namenode.avoid.write.stale.datanode", false),
        conf.getFloat("dfs.namenode.write.stale.datanode.ratio", 0.5f),
        conf.getBoolean("dfs.namenode.redundancy.considerLoad", true)
            ? conf.getDouble("dfs.namenode.redundancy.considerLoad.factor", 2)
            : 0,
        Math.max(1, lenient.getInt("dfs.namenode.block-placement.min-blocks-for.write", 1)),
        lenient.getBoolean("dfs.namenode.block-placement-policy.default.prefer-local-node", true),
        BlockStoragePolicySuite.createDefaultSuite(conf));
  }

  private static Redundancy readRedundancy(Configuration conf) {
    String timeoutKey = "dfs.namenode.reconstruction.pending.timeout-sec";
    int timeout = conf.getInt(timeoutKey, 0);
    int streams = atLeast(conf, "dfs.namenode.replication.max-streams", 2, 0);
    return new Redundancy(
        positive(conf, "dfs.namenode.redundancy.interval.seconds", 3, TimeUnit.SECONDS),
        Duration.ofSeconds(timeout > 0 ? timeout : 300),
        atLeast(conf, "dfs.namenode.replication.work.multiplier.per.iteration", 2, 1),
        streams,
        Math.max(streams, atLeast(conf, "dfs.namenode.replication.max-streams-hard-limit", 4, 0)),
        atLeast(conf, "dfs.replication", 3, 1),
        atLeast(conf, "dfs.namenode.maintenance.replication.min", 1, 0));
  }

  private static Decommission readDecommission(Configuration conf) {
    LenientSettings lenient = new LenientSettings(conf);
    int maxTracked =
        lenient.getAtLeast("dfs.namenode.decommission.max.concurrent.tracked.nodes", 100, 0);
    return new Decommission(
        positive(conf, "dfs.namenode.decommission.interval", 30, TimeUnit.SECONDS),
        lenient.getAtLeast("dfs.namenode.decommission.blocks.per.interval", 500_000, 1),
        maxTracked == 0 ? Integer.MAX_VALUE : maxTracked);
  }

  private static Startup readStartup(Configuration conf, int minReplication) {
    LenientSettings lenient = new LenientSettings(conf);
    return new Startup(
        conf.getFloat("dfs.namenode.safemode.threshold-pct", 0.999f),
        Math.max(1, lenient.getInt("dfs.namenode.safemode.replication.min", minReplication)),
        conf.getInt("dfs.namenode.safemode.min.datanodes", 0),
        Duration.ofMillis(
            conf.getTimeDuration("dfs.namenode.safemode.extension", 30_000, TimeUnit.MILLISECONDS)),
        Duration.ofSeconds(
            Math.max(0, lenient.getInt("dfs.namenode.startup.delay.block.deletion.sec", 0))));
  }

  private static Registration readRegistration(Configuration conf) {
    LenientSettings lenient = new LenientSettings(conf);
    String hostNameKey = "dfs.namenode.datanode.registration.ip-hostname-check";
    return new Registration(
        conf.getTrimmed("dfs.namenode.min.supported.datanode.version", "2.1.0-beta"),
        // Hadoop's default of true is ignored, since it would shut new DataNodes out of clusters
        // that run without reverse DNS.
        lenient.getBoolean(hostNameKey, false)
            && !LenientSettings.comesFromDefaults(conf, hostNameKey),
        lenient.getBoolean("dfs.namenode.reject-unresolved-dn-topology-mapping", false));
  }

  private static Duration positive(Configuration conf, String key, long fallback, TimeUnit unit) {
    long millis = conf.getTimeDuration(key, fallback, unit, TimeUnit.MILLISECONDS);
    checkArgument(millis > 0, "%s must be positive, not %s", key, conf.get(key));
    return Duration.ofMillis(millis);
  }

  private static int atLeast(Configuration conf, String key, int fallback, int min) {
    int value = conf.getInt(key, fallback);
    checkArgument(value >= min, "%s must be at least %s, not %s", key, min, value);
    return value;
  }
}
