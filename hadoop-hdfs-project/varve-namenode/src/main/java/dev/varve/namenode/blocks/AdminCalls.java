package dev.varve.namenode.blocks;

import com.google.common.base.CharMatcher;
import dev.varve.namenode.blocks.control.ClusterSafeMode;
import dev.varve.namenode.blocks.control.Hosts;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.reports.BadReplicas;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.security.BlockTokens;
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
public final class AdminCalls {
  /** How long a report of slow peers counts. DataNodes send one every half hour. */
  private static final Duration SLOW_PEERS_HOLD = Duration.ofMinutes(90);

  private final Records records;
  private final BlockInspector inspector;
  private final ClusterSafeMode safeMode;
  private final Hosts hosts;
  private final Superusers superusers;
  private final BlockTokens tokens;

  AdminCalls(
      Records records,
      BlockInspector inspector,
      ClusterSafeMode safeMode,
      Hosts hosts,
      Superusers superusers,
      BlockTokens tokens) {
    this.tokens = tokens;
    this.records = records;
    this.inspector = inspector;
    this.safeMode = safeMode;
    this.hosts = hosts;
    this.superusers = superusers;
  }

  public long[] getStats() throws IOException {
    BlockInspector.Capacity capacity = inspector.capacity();
    BlockInspector.Health health = inspector.health();
    long[] stats = new long[ClientProtocol.STATS_ARRAY_LENGTH];
    stats[ClientProtocol.GET_STATS_CAPACITY_IDX] = capacity.total();
    stats[ClientProtocol.GET_STATS_USED_IDX] = capacity.used();
    stats[ClientProtocol.GET_STATS_REMAINING_IDX] = capacity.remaining();
    stats[ClientProtocol.GET_STATS_LOW_REDUNDANCY_IDX] = health.lowRedundancy();
    stats[ClientProtocol.GET_STATS_CORRUPT_BLOCKS_IDX] = health.withCorruptReplica();
    stats[ClientProtocol.GET_STATS_MISSING_BLOCKS_IDX] = health.missing();
    stats[ClientProtocol.GET_STATS_MISSING_REPL_ONE_BLOCKS_IDX] = health.missingUnreplicated();
    stats[ClientProtocol.GET_STATS_BYTES_IN_FUTURE_BLOCKS_IDX] = safeMode.foreignBytes();
    stats[ClientProtocol.GET_STATS_PENDING_DELETION_BLOCKS_IDX] = health.deletions();
    return stats;
  }

  public ReplicatedBlockStats getReplicatedBlockStats() throws IOException {
    BlockInspector.Health health = inspector.health();
    return new ReplicatedBlockStats(
        health.lowRedundancy(),
        health.withCorruptReplica(),
        health.missing(),
        health.missingUnreplicated(),
        safeMode.foreignBytes(),
        health.deletions(),
        health.onOneRack(),
        health.endangered());
  }

  public DatanodeInfo[] getDatanodeReport(DatanodeReportType type) throws IOException {
    superusers.check("datanodeReport");
    return report(type).stream()
        .map(DatanodeStorageReport::getDatanodeInfo)
        .toArray(DatanodeInfo[]::new);
  }

  public DatanodeStorageReport[] getDatanodeStorageReport(DatanodeReportType type)
      throws IOException {
    superusers.check("getDatanodeStorageReport");
    return report(type).toArray(DatanodeStorageReport[]::new);
  }

  /** The live DataNodes that a peer has recently reported as slow. */
  public DatanodeInfo[] getSlowDatanodeReport() throws IOException {
    superusers.check("slowDataNodesReport");
    long since = records.clock().millis() - SLOW_PEERS_HOLD.toMillis();
    Set<String> slow = new HashSet<>();
    for (KnownNode node : records.nodes().refresh()) {
      if (node.row().getSlowPeersAt() > since) {
        slow.addAll(node.row().getSlowPeersList());
      }
    }
    return records.nodes().matching(KnownNode::isLive).stream()
        .map(KnownNode::info)
        .filter(node -> slow.stream().anyMatch(peer -> names(peer, node)))
        .sorted()
        .toArray(DatanodeInfo[]::new);
  }

  /** Ignores {@code onlyIfActive}, because every NameNode is active. */
  public boolean setSafeMode(SafeModeAction action, boolean onlyIfActive) throws IOException {
    if (action != SafeModeAction.SAFEMODE_GET) {
      superusers.check(action.toString().toLowerCase(Locale.ROOT));
    }
    return safeMode.set(action);
  }

  public void refreshNodes() throws IOException {
    superusers.check("refreshNodes");
    CallWaits.requireMayWait("A refresh waits for any other that is under way");
    hosts.refresh();
  }

  public void reportBadBlocks(LocatedBlock[] blocks) throws IOException {
    BadReplicas.report(records, blocks);
  }

  public void setBalancerBandwidth(long bytesPerSecond) throws IOException {
    superusers.check("setBalancerBandwidth");
    for (KnownNode node : records.nodes().refresh()) {
      if (node.isLive()) {
        records.nodes().edit(node.id(), row -> row.setNewBandwidth(bytesPerSecond));
      }
    }
  }

  /** Writes a summary to a file of that name in the log directory. */
  public void metaSave(String name) throws IOException {
    superusers.check("metaSave");
    new MetaSave(records, inspector).write(name);
  }

  public @Nullable DataEncryptionKey getDataEncryptionKey() {
    return tokens.newEncryptionKey();
  }

  private List<DatanodeStorageReport> report(DatanodeReportType type) throws IOException {
    List<DatanodeStorageReport> reports = new ArrayList<>();
    for (BlockInspector.NodeStatus node : inspector.dataNodes()) {
      if (belongs(node, type)) {
        reports.add(
            new DatanodeStorageReport(node.info(), node.storages().toArray(StorageReport[]::new)));
      }
    }
    if (type == DatanodeReportType.ALL || type == DatanodeReportType.DEAD) {
      for (DatanodeInfo absent :
          hosts.current().absentFrom(records.nodes().matching(node -> !node.row().getRetired()))) {
        reports.add(new DatanodeStorageReport(absent, StorageReport.EMPTY_ARRAY));
      }
    }
    return reports;
  }

  private static boolean belongs(BlockInspector.NodeStatus node, DatanodeReportType type) {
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
  private static boolean names(String peer, DatanodeInfo node) {
    String address = CharMatcher.anyOf("[]").trimFrom(peer.substring(peer.lastIndexOf('/') + 1));
    return Stream.of(true, false)
        .anyMatch(
            byName ->
                address.equals(node.getXferAddr(byName))
                    || address.equals(node.getIpcAddr(byName)));
  }
}
