package dev.varve.namenode.metrics;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableListMultimap;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.LatencyCounter;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockInspector.BlockStats;
import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import dev.varve.namenode.blocks.redundancy.RedundancyMonitor;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.metrics2.MetricsRecordBuilder;
import org.apache.hadoop.metrics2.lib.Interns;

/**
 * The name, description and value of every metric. A metric that Apache has keeps Apache's name,
 * and is left out if Varve cannot compute it.
 */
final class MetricDefinitions {
  /** A gauge, or a counter, which only rises. */
  record Metric(String name, String description, long value, boolean isCounter) {
    void addTo(MetricsRecordBuilder record) {
      if (isCounter) {
        record.addCounter(Interns.info(name, description), value);
      } else {
        record.addGauge(Interns.info(name, description), value);
      }
    }
  }

  /** Apache's counters, each with the calls of ClientProtocol that it counts. */
  private static final ImmutableListMultimap<String, String> CLIENT_CALLS =
      ImmutableListMultimap.<String, String>builder()
          .put("CreateFileOps", "create")
          .put("FilesAppended", "append")
          .put("FilesTruncated", "truncate")
          .putAll("FilesRenamed", "rename", "rename2")
          .put("DeleteFileOps", "delete")
          .put("GetBlockLocations", "getBlockLocations")
          .put("GetListingOps", "getListing")
          .putAll("FileInfoOps", "getFileInfo", "getFileLinkInfo", "getLocatedFileInfo")
          .put("AddBlockOps", "addBlock")
          .put("GetAdditionalDatanodeOps", "getAdditionalDatanode")
          .put("CreateSymlinkOps", "createSymlink")
          .put("GetLinkTargetOps", "getLinkTarget")
          .put("AllowSnapshotOps", "allowSnapshot")
          .put("DisallowSnapshotOps", "disallowSnapshot")
          .put("CreateSnapshotOps", "createSnapshot")
          .put("DeleteSnapshotOps", "deleteSnapshot")
          .put("RenameSnapshotOps", "renameSnapshot")
          .put("ListSnapshottableDirOps", "getSnapshottableDirListing")
          .put("ListSnapshotOps", "getSnapshotListing")
          .putAll("SnapshotDiffReportOps", "getSnapshotDiffReport", "getSnapshotDiffReportListing")
          .build();

  /** The calls of SnapshotProtocol that also count towards one of Apache's counters. */
  private static final Map<String, String> SNAPSHOT_CALLS =
      Map.of(
          "CreateSnapshotOps",
          "create",
          "DeleteSnapshotOps",
          "delete",
          "RenameSnapshotOps",
          "rename");

  private MetricDefinitions() {}

  static List<Metric> ofCalls(NameNodeMetrics.CallCounts callCounts) {
    List<Metric> metrics = new ArrayList<>();
    CLIENT_CALLS
        .asMap()
        .forEach(
            (name, calls) -> {
              long count =
                  calls.stream().mapToLong(call -> callCounts.of(ClientProtocol.class, call)).sum();
              count += callCounts.of(SnapshotProtocol.class, SNAPSHOT_CALLS.getOrDefault(name, ""));
              metrics.add(counter(name, "Calls served: " + String.join(", ", calls), count));
            });
    return metrics;
  }

  static List<Metric> ofCluster(ClusterState state) {
    return Stream.of(ofCapacity(state.capacity()), ofBlocks(state.blocks()), ofDataNodes(state))
        .flatMap(List::stream)
        .toList();
  }

  static List<Metric> ofInventory(Inventory inventory) {
    return List.of(
        gauge("FilesTotal", "Files, directories and links", inventory.inodes()),
        gauge("NumFilesUnderConstruction", "Files open for writing", inventory.openFiles()),
        gauge("SnapshottableDirectories", "Snapshot roots", inventory.snapshotRoots()),
        gauge("Snapshots", "Snapshots", inventory.snapshots()));
  }

  static List<Metric> ofSnapshotSpace(Inventory inventory, Instant now) {
    return List.of(
        gauge(
            "SnapshotExclusiveBytes",
            "The sum of what each snapshot alone keeps",
            inventory.snapshotBytes()),
        gauge(
            "InventoryAgeSeconds",
            "The age of the counts of files and snapshots",
            Math.max(0, Duration.between(inventory.takenAt(), now).toSeconds())));
  }

  static List<Metric> ofNameNodesAndJobs(ClusterState state) {
    return List.of(
        gauge("LiveNameNodes", "NameNodes that hold a lease", state.nameNodes().size()),
        gauge("SafeMode", "1 in safe mode", state.safeModeReason().isEmpty() ? 0 : 1),
        gauge(
            "BlocksAwaitingLocations",
            "Imported blocks whose locations are not in their rows yet",
            state.blocksAwaitingLocations()),
        gauge("RunningJobs", "Jobs that have not ended", state.runningJobs()),
        gauge("StalledJobs", "Running jobs whose last step failed", state.stalledJobs()),
        gauge(
            "OldestJobSeconds",
            "The age of the oldest running job",
            state.oldestJobAge().toSeconds()));
  }

  static List<Metric> ofNameNode(MonitoredNameNode nameNode) {
    TransactionRunner.Stats stats = nameNode.runner().stats();
    RedundancyMonitor.Stats blockWork = nameNode.redundancyStats().get();
    return ImmutableList.<Metric>builder()
        .add(
            gauge(
                "Healthy",
                "1 while it can renew its lease",
                nameNode.membership().holdsLease() ? 1 : 0))
        .add(gauge("Leader", "1 while it leads", nameNode.membership().isLeader() ? 1 : 0))
        .add(
            gauge(
                "ClockSkewMillis",
                "Its machine's clock less the cluster's date",
                nameNode.clock().skewMillis()))
        .add(
            gauge(
                "ClusterTimeOffsetMillis",
                "The time for deadlines less the cluster's date",
                nameNode.clock().offsetMillis()))
        .add(
            counter(
                "BlocksScheduledForReconstruction",
                "Blocks that it has ordered copied",
                blockWork.scheduled()))
        .add(counter("BlocksRemoved", "Unused blocks that it has removed", blockWork.removed()))
        .addAll(ofTiming("ReadTransactions", "Transactions that only read", stats.reads()))
        .addAll(ofTiming("WriteTransactions", "Transactions that may write", stats.writes()))
        .addAll(ofTiming("LockWaits", "Requests for locks", stats.lockWaits()))
        .add(counter("TransactionRetries", "Attempts that had to be repeated", stats.retries()))
        .add(counter("TransactionsGivenUp", "Transactions that kept failing", stats.givenUp()))
        .add(counter("StoreRowsRead", "Rows read without a lock", stats.rowsRead()))
        .add(counter("StoreRowsLocked", "Rows locked and read", stats.rowsLocked()))
        .add(counter("StoreRowsWritten", "Rows written or deleted", stats.rowsWritten()))
        .add(counter("StoreRoundTrips", "Round trips to the store", stats.roundTrips()))
        .build();
  }

  private static List<Metric> ofTiming(
      String name, String description, LatencyCounter.Totals totals) {
    List<Metric> metrics = new ArrayList<>();
    metrics.add(counter(name, description, totals.count()));
    metrics.add(
        counter(name + "Micros", description + ": their total time", totals.nanos() / 1000));
    for (int i = 0; i < LatencyCounter.THRESHOLDS.size(); i++) {
      String limit = LatencyCounter.THRESHOLDS.get(i).toMillis() + "ms";
      metrics.add(
          counter(
              name + "Over" + limit,
              description + ": those over " + limit,
              totals.slower().get(i)));
    }
    return metrics;
  }

  private static List<Metric> ofCapacity(Capacity bytes) {
    return List.of(
        gauge("CapacityTotal", "Bytes on live DataNodes", bytes.total()),
        gauge("CapacityUsed", "Bytes that replicas take", bytes.used()),
        gauge("CapacityRemaining", "Bytes left for replicas", bytes.remaining()),
        gauge("CapacityUsedNonDFS", "Bytes that other files take", bytes.otherUsed()),
        gauge("CapacityTotalGB", "GB on live DataNodes", gigabytes(bytes.total())),
        gauge("CapacityUsedGB", "GB that replicas take", gigabytes(bytes.used())),
        gauge("CapacityRemainingGB", "GB left for replicas", gigabytes(bytes.remaining())));
  }

  private static List<Metric> ofBlocks(BlockStats blocks) {
    return List.of(
        gauge("BlocksTotal", "Blocks", blocks.blocks()),
        gauge("MissingBlocks", "Blocks without a sound replica", blocks.missing()),
        gauge(
            "MissingReplOneBlocks",
            "Missing blocks of replication 1",
            blocks.missingUnreplicated()),
        gauge("LowRedundancyBlocks", "Blocks short of replicas", blocks.lowRedundancy()),
        gauge("UnderReplicatedBlocks", "Blocks short of replicas", blocks.lowRedundancy()),
        gauge(
            "HighestPriorityLowRedundancyReplicatedBlocks",
            "Blocks down to their last replica",
            blocks.endangered()),
        gauge("CorruptBlocks", "Blocks with a corrupt replica", blocks.withCorruptReplica()),
        gauge("BadlyDistributedBlocks", "Blocks that are all on one rack", blocks.onOneRack()),
        gauge("PendingReconstructionBlocks", "Blocks being copied", blocks.beingCopied()),
        gauge("PendingReplicationBlocks", "Blocks being copied", blocks.beingCopied()),
        gauge("PendingDeletionBlocks", "Replicas waiting to be deleted", blocks.deletions()));
  }

  private static List<Metric> ofDataNodes(ClusterState state) {
    Predicate<DatanodeStatus> live = DatanodeStatus::live;
    Predicate<DatanodeStatus> decommissioned = node -> node.info().isDecommissioned();
    Predicate<DatanodeStatus> inMaintenance = node -> node.info().isInMaintenance();
    return List.of(
        dataNodeGauge("Live", "that are live", state.countDataNodes(live)),
        dataNodeGauge("Dead", "that are dead", state.countDataNodes(live.negate())),
        dataNodeGauge(
            "InServiceLive",
            "live and in service",
            state.countDataNodes(live.and(node -> node.info().isInService()))),
        dataNodeGauge(
            "Decommissioning",
            "being decommissioned",
            state.countDataNodes(node -> node.info().isDecommissionInProgress())),
        dataNodeGauge(
            "DecomLive", "decommissioned and live", state.countDataNodes(decommissioned.and(live))),
        dataNodeGauge(
            "DecomDead",
            "decommissioned and dead",
            state.countDataNodes(decommissioned.and(live.negate()))),
        dataNodeGauge(
            "EnteringMaintenance",
            "entering maintenance",
            state.countDataNodes(node -> node.info().isEnteringMaintenance())),
        dataNodeGauge(
            "InMaintenanceLive",
            "in maintenance and live",
            state.countDataNodes(inMaintenance.and(live))),
        dataNodeGauge(
            "InMaintenanceDead",
            "in maintenance and dead",
            state.countDataNodes(inMaintenance.and(live.negate()))),
        gauge(
            "StaleDataNodes",
            "Live DataNodes whose heartbeat is late",
            state.countDataNodes(live.and(DatanodeStatus::stale))),
        gauge(
            "VolumeFailuresTotal",
            "Failed volumes",
            state.sumOverLiveDataNodes(DatanodeStatus::failedVolumes)),
        gauge(
            "TotalLoad",
            "Transfers under way on DataNodes",
            state.sumOverLiveDataNodes(node -> node.info().getXceiverCount())));
  }

  private static Metric dataNodeGauge(String kind, String description, long count) {
    return gauge("Num" + kind + "DataNodes", "DataNodes " + description, count);
  }

  private static long gigabytes(long bytes) {
    return Math.round(bytes / (double) (1 << 30));
  }

  private static Metric gauge(String name, String description, long value) {
    return new Metric(name, description, value, false);
  }

  private static Metric counter(String name, String description, long value) {
    return new Metric(name, description, value, true);
  }
}
