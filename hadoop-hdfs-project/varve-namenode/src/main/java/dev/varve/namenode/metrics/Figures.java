package dev.varve.namenode.metrics;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableListMultimap;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Timing;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.Health;
import dev.varve.namenode.blocks.BlockInspector.NodeStatus;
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
final class Figures {
  /** A gauge, or a counter, which only rises. */
  record Figure(String name, String meaning, long value, boolean isCounter) {
    void addTo(MetricsRecordBuilder record) {
      if (isCounter) {
        record.addCounter(Interns.info(name, meaning), value);
      } else {
        record.addGauge(Interns.info(name, meaning), value);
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

  private Figures() {}

  static List<Figure> ofCalls(Metrics.CallCounts served) {
    List<Figure> figures = new ArrayList<>();
    CLIENT_CALLS
        .asMap()
        .forEach(
            (name, calls) -> {
              long count =
                  calls.stream().mapToLong(call -> served.of(ClientProtocol.class, call)).sum();
              count += served.of(SnapshotProtocol.class, SNAPSHOT_CALLS.getOrDefault(name, ""));
              figures.add(counter(name, "Calls served: " + String.join(", ", calls), count));
            });
    return figures;
  }

  static List<Figure> ofCluster(ClusterState state) {
    return Stream.of(ofCapacity(state.capacity()), ofBlocks(state.blocks()), ofDataNodes(state))
        .flatMap(List::stream)
        .toList();
  }

  static List<Figure> ofInventory(Inventory counted) {
    return List.of(
        gauge("FilesTotal", "Files, directories and links", counted.inodes()),
        gauge("NumFilesUnderConstruction", "Files open for writing", counted.openFiles()),
        gauge("SnapshottableDirectories", "Snapshot roots", counted.snapshotRoots()),
        gauge("Snapshots", "Snapshots", counted.snapshots()));
  }

  static List<Figure> ofSnapshotSpace(Inventory counted, Instant now) {
    return List.of(
        gauge(
            "SnapshotExclusiveBytes",
            "The sum of what each snapshot alone keeps",
            counted.snapshotBytes()),
        gauge(
            "InventoryAgeSeconds",
            "The age of the counts of files and snapshots",
            Math.max(0, Duration.between(counted.takenAt(), now).toSeconds())));
  }

  static List<Figure> ofWork(ClusterState state) {
    return List.of(
        gauge("LiveNameNodes", "NameNodes that hold a lease", state.nameNodes().size()),
        gauge("SafeMode", "1 in safe mode", state.safeMode().isEmpty() ? 0 : 1),
        gauge("RunningJobs", "Jobs that have not ended", state.runningJobs()),
        gauge("StalledJobs", "Running jobs whose last step failed", state.stalledJobs()),
        gauge(
            "OldestJobSeconds",
            "The age of the oldest running job",
            state.oldestJob().toSeconds()));
  }

  static List<Figure> ofNameNode(Observed node) {
    TransactionRunner.Activity activity = node.runner().activity();
    return ImmutableList.<Figure>builder()
        .add(
            gauge(
                "Healthy",
                "1 while it can renew its lease",
                node.membership().holdsLease() ? 1 : 0))
        .add(gauge("Leader", "1 while it leads", node.membership().isLeader() ? 1 : 0))
        .add(
            gauge(
                "ClockSkewMillis",
                "Its machine's clock less the cluster's date",
                node.clock().skewMillis()))
        .add(
            gauge(
                "ClusterTimeOffsetMillis",
                "The time for deadlines less the cluster's date",
                node.clock().offsetMillis()))
        .addAll(ofTiming("ReadTransactions", "Transactions that only read", activity.reads()))
        .addAll(ofTiming("WriteTransactions", "Transactions that may write", activity.writes()))
        .addAll(ofTiming("LockWaits", "Requests for locks", activity.lockWaits()))
        .add(counter("TransactionRetries", "Attempts that had to be repeated", activity.retries()))
        .add(counter("TransactionsGivenUp", "Transactions that kept failing", activity.givenUp()))
        .build();
  }

  private static List<Figure> ofTiming(String name, String meaning, Timing.Totals totals) {
    List<Figure> figures = new ArrayList<>();
    figures.add(counter(name, meaning, totals.count()));
    figures.add(counter(name + "Micros", meaning + ": their total time", totals.nanos() / 1000));
    for (int i = 0; i < Timing.THRESHOLDS.size(); i++) {
      String limit = Timing.THRESHOLDS.get(i).toMillis() + "ms";
      figures.add(
          counter(
              name + "Over" + limit, meaning + ": those over " + limit, totals.slower().get(i)));
    }
    return figures;
  }

  private static List<Figure> ofCapacity(Capacity bytes) {
    return List.of(
        gauge("CapacityTotal", "Bytes on live DataNodes", bytes.total()),
        gauge("CapacityUsed", "Bytes that replicas take", bytes.used()),
        gauge("CapacityRemaining", "Bytes left for replicas", bytes.remaining()),
        gauge("CapacityUsedNonDFS", "Bytes that other files take", bytes.otherUsed()),
        gauge("CapacityTotalGB", "GB on live DataNodes", gigabytes(bytes.total())),
        gauge("CapacityUsedGB", "GB that replicas take", gigabytes(bytes.used())),
        gauge("CapacityRemainingGB", "GB left for replicas", gigabytes(bytes.remaining())));
  }

  private static List<Figure> ofBlocks(Health blocks) {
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

  private static List<Figure> ofDataNodes(ClusterState state) {
    Predicate<NodeStatus> live = NodeStatus::live;
    Predicate<NodeStatus> gone = node -> node.info().isDecommissioned();
    Predicate<NodeStatus> resting = node -> node.info().isInMaintenance();
    return List.of(
        nodes("Live", "that are live", state.count(live)),
        nodes("Dead", "that are dead", state.count(live.negate())),
        nodes(
            "InServiceLive",
            "live and in service",
            state.count(live.and(node -> node.info().isInService()))),
        nodes(
            "Decommissioning",
            "being decommissioned",
            state.count(node -> node.info().isDecommissionInProgress())),
        nodes("DecomLive", "decommissioned and live", state.count(gone.and(live))),
        nodes("DecomDead", "decommissioned and dead", state.count(gone.and(live.negate()))),
        nodes(
            "EnteringMaintenance",
            "entering maintenance",
            state.count(node -> node.info().isEnteringMaintenance())),
        nodes("InMaintenanceLive", "in maintenance and live", state.count(resting.and(live))),
        nodes(
            "InMaintenanceDead",
            "in maintenance and dead",
            state.count(resting.and(live.negate()))),
        gauge(
            "StaleDataNodes",
            "Live DataNodes whose heartbeat is late",
            state.count(live.and(NodeStatus::stale))),
        gauge("VolumeFailuresTotal", "Failed volumes", state.sum(NodeStatus::failedVolumes)),
        gauge(
            "TotalLoad",
            "Transfers under way on DataNodes",
            state.sum(node -> node.info().getXceiverCount())));
  }

  private static Figure nodes(String kind, String meaning, long count) {
    return gauge("Num" + kind + "DataNodes", "DataNodes " + meaning, count);
  }

  private static long gigabytes(long bytes) {
    return Math.round(bytes / (double) (1 << 30));
  }

  private static Figure gauge(String name, String meaning, long value) {
    return new Figure(name, meaning, value, false);
  }

  private static Figure counter(String name, String meaning, long value) {
    return new Figure(name, meaning, value, true);
  }
}
