package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Strings;
import com.google.common.collect.Comparators;
import dev.varve.namenode.blocks.admin.FutureBlockGuard;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.CallWaits;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;
import org.apache.hadoop.ipc.Server;

/**
 * Takes the block reports of the DataNodes that this NameNode owns, and hands them to {@link
 * FullReportProcessor} and {@link IncrementalReportProcessor}.
 */
final class BlockReportProcessor implements Closeable {
  private static final Duration MIN_EXTRA_REPORT_INTERVAL = Duration.ofMinutes(15);
  private static final Duration MAX_LEASE_WAIT = Duration.ofSeconds(3);

  private final BlockContext context;
  private final FullReportScheduler scheduler;
  private final FullReportProcessor fullReports;
  private final IncrementalReportProcessor incrementalReports;

  BlockReportProcessor(
      BlockContext context,
      FutureBlockGuard futureBlockGuard,
      DatanodeProtocolHandler.BlockSaver saver) {
    this.context = context;
    ReplicaUpdater updater = new ReplicaUpdater(context, futureBlockGuard, saver);
    scheduler =
        new FullReportScheduler(context.settings().maxFullBlockReportLeases(), context.clock());
    fullReports = new FullReportProcessor(context, updater, scheduler);
    incrementalReports = new IncrementalReportProcessor(context, updater);
  }

  void processIncrementalReport(
      DatanodeDescriptor node, OwnedDatanodeState owned, StorageReceivedDeletedBlocks[] storages)
      throws IOException {
    List<ReportedReplica> reportedReplicas = new ArrayList<>();
    for (StorageReceivedDeletedBlocks storage : storages) {
      int storageIndex = storageIndexOf(node, storage.getStorage());
      for (ReceivedDeletedBlockInfo info : storage.getBlocks()) {
        String hint = Strings.nullToEmpty(info.getDelHints());
        ReportedReplica.Kind kind =
            switch (info.getStatus()) {
              case RECEIVED_BLOCK -> ReportedReplica.Kind.FINALIZED;
              case RECEIVING_BLOCK -> ReportedReplica.Kind.RECEIVING;
              case DELETED_BLOCK -> ReportedReplica.Kind.DELETED;
            };
        reportedReplicas.add(
            ReportedReplica.of(
                info.getBlock(),
                kind,
                storageIndex,
                hint.isEmpty() ? 0 : DatanodeDescriptor.idOf(hint)));
      }
    }

    incrementalReports.process(node, owned, reportedReplicas);
  }

  void processFullReport(
      DatanodeDescriptor node, OwnedDatanodeState owned, StorageBlockReport[] storages)
      throws IOException {
    CallWaits.mayWait();
    Map<Integer, BlockListAsLongs> lists = new LinkedHashMap<>();
    for (StorageBlockReport report : storages) {
      if (lists.put(storageIndexOf(node, report.getStorage()), report.getBlocks()) != null) {
        throw new IOException(
            "The block report of "
                + node
                + " lists storage "
                + report.getStorage().getStorageID()
                + " twice");
      }
    }
    fullReports.process(node, owned, lists);
  }

  /** Call this before a heartbeat is recorded, which adds to the counts of the last full report. */
  void saveStatistics(long node, OwnedDatanodeState owned) throws IOException {
    fullReports.saveStatistics(node, owned);
  }

  /**
   * Whether to ask the DataNode for a full report now, because it wishes to send one or one is
   * needed.
   */
  boolean grantLease(DatanodeDescriptor node, OwnedDatanodeState owned, boolean requested) {
    return (requested || needsFullReport(node, owned)) && scheduler.grantLease(node.id());
  }

  /**
   * Like {@link #grantLease}, for a heartbeat whose reply has no command that could go stale. If
   * the DataNode has yet to report, the reply waits for a lease, which would otherwise lie unused
   * until the next heartbeat.
   */
  boolean awaitLease(DatanodeDescriptor node, OwnedDatanodeState owned, boolean requested) {
    Server.Call call = Server.getCurCall().get();
    if (call == null || !call.isResponseDeferred() || !needsFullReport(node, owned)) {
      return grantLease(node, owned, requested);
    }
    return scheduler.awaitLease(
        node.id(), Comparators.min(MAX_LEASE_WAIT, context.settings().heartbeatInterval()));
  }

  void endLease(long node) {
    scheduler.endLease(node);
  }

  @Override
  public void close() {
    scheduler.close();
  }

  private boolean needsFullReport(DatanodeDescriptor node, OwnedDatanodeState owned) {
    if (owned.fullReports().isInProgress()) {
      return false;
    }
    // A report in the background may have ended since the heartbeat read the row.
    DatanodeDescriptor latest = requireNonNullElse(context.nodes().cached(node.id()), node);
    long age = context.clock().millis() - latest.row().getReportedAt();
    return !latest.hasSentFullReport()
        || owned.fullReports().hasFailed(latest)
        || (owned.ignoresInvalidations() && age > MIN_EXTRA_REPORT_INTERVAL.toMillis());
  }

  private int storageIndexOf(DatanodeDescriptor node, DatanodeStorage storage) throws IOException {
    int storageIndex = node.storageIndexOf(storage.getStorageID());
    if (storageIndex >= 0) {
      return storageIndex;
    }
    context.nodes().edit(node.id(), row -> DatanodeManager.addStorageIfAbsent(row, storage));
    DatanodeDescriptor updated = context.nodes().fetch(node.id());
    if (updated == null) {
      throw new OwnershipLostException(node);
    }
    return updated.storageIndexOf(storage.getStorageID());
  }
}
