package dev.varve.namenode.blocks;

import com.google.common.base.CharMatcher;
import dev.varve.namenode.blocks.admin.ClusterSafeMode;
import dev.varve.namenode.blocks.admin.HostFileManager;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.protocol.CorruptReplicaMarker;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.ReplicatedBlockStats;
import org.apache.hadoop.hdfs.security.token.block.DataEncryptionKey;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorageReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.jspecify.annotations.Nullable;

/** The calls of {@link ClientProtocol} that concern blocks and DataNodes. */
public final class BlockAdminCalls {
  /** How long a report of slow peers counts. DataNodes send one every half hour. */
  private static final Duration SLOW_PEER_REPORT_VALIDITY = Duration.ofMinutes(90);

  private final BlockContext context;
  private final BlockInspector inspector;
  private final ClusterSafeMode safeMode;
  private final HostFileManager hostFileManager;
  private final DeadDatanodeRemover deadNodeRemover;
  private final SuperuserChecker superuserChecker;
  private final BlockTokenIssuer tokens;

  BlockAdminCalls(
      BlockContext context,
      BlockInspector inspector,
      ClusterSafeMode safeMode,
      HostFileManager hostFileManager,
      DeadDatanodeRemover deadNodeRemover,
      SuperuserChecker superuserChecker,
      BlockTokenIssuer tokens) {
    this.tokens = tokens;
    this.context = context;
    this.inspector = inspector;
    this.safeMode = safeMode;
    this.hostFileManager = hostFileManager;
    this.deadNodeRemover = deadNodeRemover;
    this.superuserChecker = superuserChecker;
  }

  public long[] getStats() throws IOException {
    BlockInspector.Capacity capacity = inspector.capacity();
    BlockInspector.BlockStats blockStats = inspector.blockStats();
    long[] stats = new long[ClientProtocol.STATS_ARRAY_LENGTH];
    stats[ClientProtocol.GET_STATS_CAPACITY_IDX] = capacity.total();
    stats[ClientProtocol.GET_STATS_USED_IDX] = capacity.used();
    stats[ClientProtocol.GET_STATS_REMAINING_IDX] = capacity.remaining();
    stats[ClientProtocol.GET_STATS_LOW_REDUNDANCY_IDX] = blockStats.lowRedundancy();
    stats[ClientProtocol.GET_STATS_CORRUPT_BLOCKS_IDX] = blockStats.withCorruptReplica();
    stats[ClientProtocol.GET_STATS_MISSING_BLOCKS_IDX] = blockStats.missing();
    stats[ClientProtocol.GET_STATS_MISSING_REPL_ONE_BLOCKS_IDX] = blockStats.missingUnreplicated();
    stats[ClientProtocol.GET_STATS_BYTES_IN_FUTURE_BLOCKS_IDX] = safeMode.bytesInFuture();
    stats[ClientProtocol.GET_STATS_PENDING_DELETION_BLOCKS_IDX] = blockStats.deletions();
    return stats;
  }

  public ReplicatedBlockStats getReplicatedBlockStats() throws IOException {
    BlockInspector.BlockStats blockStats = inspector.blockStats();
    return new ReplicatedBlockStats(
        blockStats.lowRedundancy(),
        blockStats.withCorruptReplica(),
        blockStats.missing(),
        blockStats.missingUnreplicated(),
        safeMode.bytesInFuture(),
        blockStats.deletions(),
        blockStats.onOneRack(),
        blockStats.endangered());
  }

  public DatanodeInfo[] getDatanodeReport(DatanodeReportType type) throws IOException {
    superuserChecker.checkSuperuserPrivilege("datanodeReport");
    return storageReports(type).stream()
        .map(DatanodeStorageReport::getDatanodeInfo)
        .toArray(DatanodeInfo[]::new);
  }

  public DatanodeStorageReport[] getDatanodeStorageReport(DatanodeReportType type)
      throws IOException {
    superuserChecker.checkSuperuserPrivilege("getDatanodeStorageReport");
    return BalancerStorageReports.withoutExcessReplicas(context, storageReports(type))
        .toArray(DatanodeStorageReport[]::new);
  }

  /** The live DataNodes that a peer has recently reported as slow. */
  public DatanodeInfo[] getSlowDatanodeReport() throws IOException {
    superuserChecker.checkSuperuserPrivilege("slowDataNodesReport");
    long since = context.clock().millis() - SLOW_PEER_REPORT_VALIDITY.toMillis();
    Set<String> slow = new HashSet<>();
    for (DatanodeDescriptor node : context.nodes().refresh()) {
      if (node.row().getSlowPeersAt() > since) {
        slow.addAll(node.row().getSlowPeersList());
      }
    }
    return context.nodes().matching(DatanodeDescriptor::isLive).stream()
        .map(DatanodeDescriptor::info)
        .filter(node -> slow.stream().anyMatch(peer -> isAddressOf(peer, node)))
        .sorted()
        .toArray(DatanodeInfo[]::new);
  }

  /** Ignores {@code onlyIfActive}, because every NameNode is active. */
  public boolean setSafeMode(SafeModeAction action, boolean onlyIfActive) throws IOException {
    if (action != SafeModeAction.SAFEMODE_GET) {
      superuserChecker.checkSuperuserPrivilege(action.toString().toLowerCase(Locale.ROOT));
    }
    return safeMode.set(action);
  }

  public void refreshNodes() throws IOException {
    superuserChecker.checkSuperuserPrivilege("refreshNodes");
    CallWaits.requireMayWait("A refresh waits for any other that is under way");
    hostFileManager.refresh();
    deadNodeRemover.markUnlisted(hostFileManager.current());
  }

  public void reportBadBlocks(LocatedBlock[] blocks) throws IOException {
    CorruptReplicaMarker.reportBadBlocks(context, blocks);
  }

  public void setBalancerBandwidth(long bytesPerSecond) throws IOException {
    superuserChecker.checkSuperuserPrivilege("setBalancerBandwidth");
    for (DatanodeDescriptor node : context.nodes().refresh()) {
      if (node.isLive()) {
        context.nodes().edit(node.id(), row -> row.setNewBandwidth(bytesPerSecond));
      }
    }
  }

  /** Writes a summary to a file of that name in the log directory. */
  public void metaSave(String name) throws IOException {
    superuserChecker.checkSuperuserPrivilege("metaSave");
    new MetaSave(context, inspector).write(name);
  }

  public @Nullable DataEncryptionKey getDataEncryptionKey() {
    return tokens.generateDataEncryptionKey();
  }

  private List<DatanodeStorageReport> storageReports(DatanodeReportType type) throws IOException {
    List<DatanodeStorageReport> reports = new ArrayList<>();
    for (BlockInspector.DatanodeStatus node : inspector.dataNodes()) {
      if (matchesType(node, type)) {
        reports.add(
            new DatanodeStorageReport(node.info(), node.storages().toArray(StorageReport[]::new)));
      }
    }
    if (type == DatanodeReportType.ALL || type == DatanodeReportType.DEAD) {
      for (DatanodeInfo absent :
          hostFileManager
              .current()
              .unregisteredHosts(context.nodes().matching(node -> !node.row().getRetired()))) {
        reports.add(new DatanodeStorageReport(absent, StorageReport.EMPTY_ARRAY));
      }
    }
    return reports;
  }

  private static boolean matchesType(BlockInspector.DatanodeStatus node, DatanodeReportType type) {
    return switch (type) {
      case ALL -> true;
      case LIVE -> node.live();
      case DEAD -> !node.live();
      case DECOMMISSIONING -> node.info().isDecommissionInProgress();
      case ENTERING_MAINTENANCE -> node.info().isEnteringMaintenance();
      case IN_MAINTENANCE -> node.info().isInMaintenance();
    };
  }

  /**
   * Whether a slow peer report means this DataNode. A report gives the transfer or IPC address,
   * perhaps in brackets and after a host name and a slash.
   */
  private static boolean isAddressOf(String peer, DatanodeInfo node) {
    String address = CharMatcher.anyOf("[]").trimFrom(peer.substring(peer.lastIndexOf('/') + 1));
    return Stream.of(true, false)
        .anyMatch(
            byName ->
                address.equals(node.getXferAddr(byName))
                    || address.equals(node.getIpcAddr(byName)));
  }
}
