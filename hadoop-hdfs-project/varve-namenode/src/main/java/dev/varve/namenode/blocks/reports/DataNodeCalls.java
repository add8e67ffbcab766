package dev.varve.namenode.blocks.reports;

import com.google.common.base.CharMatcher;
import com.google.common.base.Strings;
import dev.varve.namenode.blocks.control.History;
import dev.varve.namenode.blocks.control.Hosts;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.Ownership;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.security.BlockTokens;
import java.io.IOException;
import java.net.InetAddress;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.protocol.BalancerBandwidthCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockReportContext;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.apache.hadoop.hdfs.server.protocol.HeartbeatResponse;
import org.apache.hadoop.hdfs.server.protocol.NNHAStatusHeartbeat;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.RegisterCommand;
import org.apache.hadoop.hdfs.server.protocol.SlowDiskReports;
import org.apache.hadoop.hdfs.server.protocol.SlowPeerReports;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.hdfs.server.protocol.VolumeFailureSummary;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves {@link DatanodeProtocol}. Each DataNode calls every NameNode. Its owner answers as the
 * active NameNode and processes its block reports; the others answer as standbys and ignore the
 * reports.
 */
public final class DataNodeCalls implements DatanodeProtocol {
  private static final Logger LOG = LoggerFactory.getLogger(DataNodeCalls.class);
  private static final Duration REPORT_LEASE = Duration.ofMinutes(5);
  private static final Duration BETWEEN_EXTRA_REPORTS = Duration.ofMinutes(15);

  /**
   * Is told, outside any transaction, the inode id of each writer whose block has been recovered.
   */
  public interface RecoveredWriters {
    void accept(long writer) throws IOException;
  }

  /** The services that the calls need besides {@link Records}. */
  public record Parts(
      FileSystemIdentity identity,
      Ownership ownership,
      Hosts hosts,
      History history,
      SafeMode safeMode,
      Recoveries recoveries,
      BlockTokens tokens,
      RecoveredWriters recovered) {}

  private interface Report {
    void apply(KnownNode node, OwnedNode owned) throws IOException;
  }

  private final Records records;
  private final Parts parts;
  private final Reports reports;
  private final Commands commands;
  private final KeyDeliveries keys;
  private final Map<Long, OwnedNode> owned = new ConcurrentHashMap<>();
  private final Map<Long, Long> reportLeases = new HashMap<>();

  public DataNodeCalls(Records records, Parts parts) {
    this.records = records;
    this.parts = parts;
    this.reports = new Reports(records, parts.history());
    this.commands = new Commands(records);
    this.keys = new KeyDeliveries(parts.tokens(), records.clock());
  }

  @Override
  public NamespaceInfo versionRequest() {
    FileSystemIdentity id = parts.identity();
    // Always answer as a standby. A DataNode would treat the first NameNode that says "active" here
    // as its active one, whoever its owner is.
    return new NamespaceInfo(
        id.namespaceId(), id.clusterId(), id.blockPoolId(), id.cTime(), HAServiceState.STANDBY);
  }

  @Override
  public DatanodeRegistration registerDatanode(DatanodeRegistration node) throws IOException {
    if (Strings.isNullOrEmpty(node.getDatanodeUuid())) {
      throw new DisallowedDatanodeException(node, "it has no uuid");
    }
    InetAddress remote = Server.getRemoteIp();
    if (remote != null) {
      node.setIpAddr(remote.getHostAddress());
    }
    parts.ownership().register(node, parts.hosts().current());
    node.setExportedKeys(parts.tokens().keys());
    return node;
  }

  @Override
  public HeartbeatResponse sendHeartbeat(
      DatanodeRegistration registration,
      StorageReport[] storages,
      long cacheCapacity,
      long cacheUsed,
      int copiesInProgress,
      int transfers,
      int failedVolumes,
      @Nullable VolumeFailureSummary failures,
      boolean wantsToReport,
      SlowPeerReports slowPeers,
      SlowDiskReports slowDisks)
      throws IOException {
    long id = KnownNode.idOf(registration);
    OwnedNode before = owned.get(id);
    Ownership.Vitals vitals =
        new Ownership.Vitals(
            List.of(storages),
            transfers,
            failedVolumes,
            slowPeers.getSlowPeers().keySet(),
            before == null ? 0 : before.replicaDrift().getAndSet(0));
    Optional<Ownership.Beat> beat = parts.ownership().heartbeat(registration, vitals);
    if (beat.isEmpty() || !beat.get().owned()) {
      owned.remove(id);
      endReportLease(id);
      return new HeartbeatResponse(
          beat.isEmpty()
              ? new DatanodeCommand[] {RegisterCommand.REGISTER}
              : keys.dueFor(id, false).toArray(DatanodeCommand[]::new),
          new NNHAStatusHeartbeat(HAServiceState.STANDBY, 0),
          null,
          0);
    }
    KnownNode node = beat.get().node();
    List<DatanodeCommand> due = new ArrayList<>();
    // Send no block commands before the full block report, since the store's list of the DataNode's
    // replicas may be out of date.
    if (node.hasReported() && !parts.safeMode().isOn()) {
      due.addAll(commands.dueFor(node, softStateOf(node)));
    }
    due.addAll(0, keys.dueFor(id, true)); // First, as the other commands need keys.
    if (beat.get().bandwidth() > 0) {
      due.add(new BalancerBandwidthCommand(beat.get().bandwidth()));
    }
    long epoch = node.row().getEpoch();
    return new HeartbeatResponse(
        due.toArray(DatanodeCommand[]::new),
        // A DataNode follows the active NameNode with the highest transaction id. The row's version
        // serves as that id: it rises with each epoch and with the clock, so it also beats an owner
        // that a restored store has forgotten.
        new NNHAStatusHeartbeat(HAServiceState.ACTIVE, node.row().getVersion()),
        null,
        (wantsToReport || needsReport(node)) && grantReportLease(id) ? epoch : 0);
  }

  @Override
  public @Nullable DatanodeCommand blockReport(
      DatanodeRegistration registration,
      String pool,
      StorageBlockReport[] storages,
      @Nullable BlockReportContext context)
      throws IOException {
    applyIfOwner(
        registration,
        pool,
        (node, state) -> {
          for (StorageBlockReport storage : storages) {
            reports.full(node, state, storage);
          }
        });
    if (context == null || context.getCurRpc() + 1 >= context.getTotalRpcs()) {
      endReportLease(KnownNode.idOf(registration));
    }
    return null;
  }

  @Override
  public void blockReceivedAndDeleted(
      DatanodeRegistration registration, String pool, StorageReceivedDeletedBlocks[] storages)
      throws IOException {
    applyIfOwner(registration, pool, (node, state) -> reports.incremental(node, state, storages));
  }

  @Override
  public @Nullable DatanodeCommand cacheReport(
      DatanodeRegistration registration, String pool, List<Long> blockIds) {
    return null;
  }

  @Override
  public void errorReport(DatanodeRegistration node, int code, String message) throws IOException {
    LOG.warn(
        "DataNode {} reports: {}", node, CharMatcher.javaIsoControl().replaceFrom(message, ' '));
    if (code == FATAL_DISK_ERROR) {
      records.nodes().edit(KnownNode.idOf(node), row -> row.setLiveness(Liveness.DEAD));
    }
  }

  @Override
  public void reportBadBlocks(LocatedBlock[] blocks) throws IOException {
    BadReplicas.report(records, blocks);
  }

  @Override
  public void commitBlockSynchronization(
      ExtendedBlock block,
      long stamp,
      long length,
      boolean closeFile,
      boolean deleteBlock,
      DatanodeID[] nodes,
      String @Nullable [] storageIds)
      throws IOException {
    records.checkPool(block.getBlockPoolId());
    Recoveries.Outcome outcome =
        deleteBlock || storageIds == null
            ? new Recoveries.Outcome(stamp, 0, List.of(), List.of())
            : new Recoveries.Outcome(stamp, length, List.of(nodes), List.of(storageIds));
    long writer =
        records.runner().write(tx -> parts.recoveries().finish(tx, block.getBlockId(), outcome));
    if (writer != 0) {
      parts.recovered().accept(writer);
    }
  }

  private void applyIfOwner(DatanodeID named, String pool, Report report) throws IOException {
    records.checkPool(pool);
    KnownNode node = parts.ownership().reporting(named).orElse(null);
    if (node == null) {
      return;
    }
    OwnedNode state = softStateOf(node);
    // A DataNode whose report has timed out goes on to send newer ones. Those are refused until the
    // older report is done, so that it cannot undo them.
    if (!state.beginReport()) {
      throw new RetriableException("An earlier report of " + node + " is still being applied");
    }
    try {
      report.apply(node, state);
    } catch (Reports.Disowned e) {
      LOG.info("Dropping the rest of a report: {}", e.getMessage());
    } finally {
      state.endReport();
    }
  }

  private boolean needsReport(KnownNode node) {
    long age = records.clock().millis() - node.row().getReportedAt();
    return !node.hasReported()
        || (softStateOf(node).ignoresDeletions() && age > BETWEEN_EXTRA_REPORTS.toMillis());
  }

  private OwnedNode softStateOf(KnownNode node) {
    long epoch = node.row().getEpoch();
    return owned.compute(
        node.id(), (id, old) -> old != null && old.epoch() == epoch ? old : new OwnedNode(epoch));
  }

  /** Lets only a few DataNodes report at once, so that handlers are left for clients. */
  private boolean grantReportLease(long node) {
    long now = records.clock().millis();
    synchronized (reportLeases) {
      reportLeases.values().removeIf(since -> now - since > REPORT_LEASE.toMillis());
      if (reportLeases.size() < records.settings().concurrentReports()) {
        reportLeases.putIfAbsent(node, now);
      }
      return reportLeases.containsKey(node);
    }
  }

  private void endReportLease(long node) {
    synchronized (reportLeases) {
      reportLeases.remove(node);
    }
  }
}
