package dev.varve.namenode.blocks.protocol;

import com.google.common.base.CharMatcher;
import com.google.common.base.Strings;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.admin.FutureBlockGuard;
import dev.varve.namenode.blocks.admin.HostFileManager;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeManager;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetAddress;
import java.util.ArrayList;
import java.util.Collection;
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
public final class DatanodeProtocolHandler implements DatanodeProtocol, Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(DatanodeProtocolHandler.class);

  /**
   * Is told, outside any transaction, the inode id of each writer whose block has been recovered.
   */
  public interface RecoveryCallback {
    void accept(long writer) throws IOException;
  }

  /** Saves the locked blocks to which a report has been applied. */
  public interface BlockSaver {
    void save(Transaction tx, Collection<BlockInfo> blocks) throws IOException;
  }

  /** The services that the calls need besides {@link BlockContext}. */
  public record Services(
      FileSystemIdentity identity,
      DatanodeManager datanodeManager,
      HostFileManager hostFileManager,
      FutureBlockGuard futureBlockGuard,
      SafeMode safeMode,
      BlockRecoveryManager recoveryManager,
      BlockTokenIssuer tokens,
      Membership membership,
      BlockSaver blockSaver,
      RecoveryCallback recoveryCallback) {}

  private interface ReportAction {
    void apply(DatanodeDescriptor node, OwnedDatanodeState owned) throws IOException;
  }

  private final BlockContext context;
  private final Services services;
  private final BlockReportProcessor reportProcessor;
  private final InvalidationThrottle invalidationThrottle;
  private final DatanodeCommandBuilder commandBuilder;
  private final BlockKeyDistributor keyDistributor;
  private final Map<Long, OwnedDatanodeState> ownedStates = new ConcurrentHashMap<>();

  public DatanodeProtocolHandler(BlockContext context, Services services) {
    this.context = context;
    this.services = services;
    this.reportProcessor =
        new BlockReportProcessor(context, services.futureBlockGuard(), services.blockSaver());
    this.invalidationThrottle = new InvalidationThrottle(context, services.membership());
    this.commandBuilder = new DatanodeCommandBuilder(context, invalidationThrottle);
    this.keyDistributor =
        new BlockKeyDistributor(services.tokens(), context.nodes(), context.clock());
    context.nodes().onRemoval(id -> abandonReports(ownedStates.remove(id)));
  }

  @Override
  public NamespaceInfo versionRequest() {
    FileSystemIdentity id = services.identity();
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
    services.datanodeManager().registerDatanode(node, services.hostFileManager().current());
    node.setExportedKeys(services.tokens().exportKeys());
    return node;
  }

  @Override
  public HeartbeatResponse sendHeartbeat(
      DatanodeRegistration registration,
      StorageReport[] storages,
      long cacheCapacity,
      long cacheUsed,
      int xmitsInProgress,
      int xceiverCount,
      int failedVolumes,
      @Nullable VolumeFailureSummary failures,
      boolean requestsReportLease,
      SlowPeerReports slowPeers,
      SlowDiskReports slowDisks)
      throws IOException {
    long id = DatanodeDescriptor.idOf(registration);
    OwnedDatanodeState before = ownedStates.get(id);
    if (before != null) {
      reportProcessor.saveStatistics(id, before);
    }
    DatanodeManager.HeartbeatStats stats =
        new DatanodeManager.HeartbeatStats(
            List.of(storages),
            xceiverCount,
            failedVolumes,
            slowPeers.getSlowPeers().keySet(),
            before == null ? 0 : before.replicaCountDelta().getAndSet(0));
    Optional<DatanodeManager.HeartbeatResult> result =
        services.datanodeManager().handleHeartbeat(registration, stats);
    if (result.isEmpty() || !result.get().owned()) {
      abandonReports(ownedStates.remove(id));
      reportProcessor.endLease(id);
      return new HeartbeatResponse(
          result.isEmpty()
              ? new DatanodeCommand[] {RegisterCommand.REGISTER}
              : keyDistributor.commandsFor(id, false).toArray(DatanodeCommand[]::new),
          new NNHAStatusHeartbeat(HAServiceState.STANDBY, 0),
          null,
          0);
    }
    DatanodeDescriptor node = result.get().node();
    List<DatanodeCommand> commands = new ArrayList<>();
    boolean inSafeMode = services.safeMode().isOn();
    if (!inSafeMode) {
      commands.addAll(commandBuilder.commandsFor(node, stateOf(node)));
    }
    commands.addAll(
        0, keyDistributor.commandsFor(id, true)); // First, as the other commands need keys.
    if (result.get().bandwidth() > 0) {
      commands.add(new BalancerBandwidthCommand(result.get().bandwidth()));
    }
    long epoch = node.row().getEpoch();
    boolean mayReport =
        inSafeMode
            ? reportProcessor.awaitLease(node, stateOf(node), requestsReportLease)
            : reportProcessor.grantLease(node, stateOf(node), requestsReportLease);
    return new HeartbeatResponse(
        commands.toArray(DatanodeCommand[]::new),
        // A DataNode follows the active NameNode with the highest transaction id. The row's version
        // serves as that id: it rises with each epoch and with the clock, so it also beats an owner
        // that a restored store has forgotten.
        new NNHAStatusHeartbeat(HAServiceState.ACTIVE, node.row().getVersion()),
        null,
        mayReport ? epoch : 0);
  }

  @Override
  public @Nullable DatanodeCommand blockReport(
      DatanodeRegistration registration,
      String blockPoolId,
      StorageBlockReport[] storages,
      @Nullable BlockReportContext reportContext)
      throws IOException {
    applyIfOwner(
        registration,
        blockPoolId,
        (node, state) -> reportProcessor.processFullReport(node, state, storages));
    if (reportContext == null || reportContext.getCurRpc() + 1 >= reportContext.getTotalRpcs()) {
      reportProcessor.endLease(DatanodeDescriptor.idOf(registration));
    }
    return null;
  }

  @Override
  public void blockReceivedAndDeleted(
      DatanodeRegistration registration,
      String blockPoolId,
      StorageReceivedDeletedBlocks[] storages)
      throws IOException {
    applyIfOwner(
        registration,
        blockPoolId,
        (node, state) -> reportProcessor.processIncrementalReport(node, state, storages));
  }

  @Override
  public @Nullable DatanodeCommand cacheReport(
      DatanodeRegistration registration, String blockPoolId, List<Long> blockIds) {
    return null;
  }

  @Override
  public void errorReport(DatanodeRegistration node, int code, String message) throws IOException {
    LOG.warn(
        "DataNode {} reports: {}", node, CharMatcher.javaIsoControl().replaceFrom(message, ' '));
    if (code == FATAL_DISK_ERROR) {
      context.nodes().edit(DatanodeDescriptor.idOf(node), row -> row.setLiveness(Liveness.DEAD));
    }
  }

  @Override
  public void reportBadBlocks(LocatedBlock[] blocks) throws IOException {
    CorruptReplicaMarker.reportBadBlocks(context, blocks);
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
    context.checkBlockPool(block.getBlockPoolId());
    // Closing the file may have to wait, and by then the call could not run again from its start.
    CallWaits.mayWait();
    BlockRecoveryManager.Outcome outcome =
        deleteBlock || storageIds == null
            ? new BlockRecoveryManager.Outcome(stamp, 0, List.of(), List.of())
            : new BlockRecoveryManager.Outcome(stamp, length, List.of(nodes), List.of(storageIds));
    long writer =
        context
            .runner()
            .write(
                tx ->
                    services
                        .recoveryManager()
                        .commitBlockSynchronization(tx, block.getBlockId(), outcome));
    if (writer != 0) {
      services.recoveryCallback().accept(writer);
    }
  }

  /** Allows the next round of deletions. To be called once in each redundancy interval. */
  public void startDeletionInterval() {
    long lately = context.clock().millis() - context.settings().commandTimeout().toMillis();
    invalidationThrottle.startInterval(
        ownedStates.values().stream()
            .mapToLong(owned -> owned.countUnconfirmedInvalidations(lately))
            .sum());
  }

  /** Stops the block reports that are being applied in the background. */
  @Override
  public void close() {
    reportProcessor.close();
  }

  private void applyIfOwner(DatanodeID caller, String blockPoolId, ReportAction action)
      throws IOException {
    context.checkBlockPool(blockPoolId);
    DatanodeDescriptor node = services.datanodeManager().findIfOwned(caller).orElse(null);
    if (node == null) {
      return;
    }
    OwnedDatanodeState state = stateOf(node);
    // A DataNode whose report has timed out goes on to send newer ones. Those are refused until the
    // older report is done, so that it cannot undo them.
    if (!state.beginReport()) {
      throw new RetriableException("An earlier report of " + node + " is still being applied");
    }
    try {
      action.apply(node, state);
    } catch (OwnershipLostException e) {
      LOG.info("Dropping the rest of a report: {}", e.getMessage());
    } finally {
      state.endReport();
    }
  }

  private OwnedDatanodeState stateOf(DatanodeDescriptor node) {
    long epoch = node.row().getEpoch();
    return ownedStates.compute(
        node.id(),
        (id, old) -> {
          if (old != null && old.epoch() == epoch) {
            return old;
          }
          abandonReports(old);
          return new OwnedDatanodeState(epoch);
        });
  }

  private static void abandonReports(@Nullable OwnedDatanodeState dropped) {
    if (dropped != null) {
      dropped.fullReports().abandon();
    }
  }
}
