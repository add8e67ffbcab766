package dev.varve.namenode.blocks;

import com.google.common.collect.Maps;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.cluster.CallWaits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorageReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;

/**
 * Corrects the storage reports from which the balancer plans a round. It expects the replicas that
 * it moved in the last round to be gone, but their deletion waits for the store's durability lag.
 * It would find their DataNodes as full as before, and move too much. So on a store with a lag,
 * excess replicas count as deleted.
 */
final class BalancerStorageReports {
  /** Twice what a round moves off a DataNode by default: 10 GB in blocks of 10 MB or more. */
  private static final int MAX_INVALIDATIONS_PER_NODE = StoreLimits.MAX_SCAN_ROWS;

  private BalancerStorageReports() {}

  static List<DatanodeStorageReport> withoutExcessReplicas(
      BlockContext context, List<DatanodeStorageReport> reports) throws IOException {
    if (context.runner().store().durabilityLag().isZero()) {
      return reports;
    }
    // This takes round trips for each DataNode, so it leaves the RPC handler if it can.
    CallWaits.mayWait();
    List<DatanodeStorageReport> corrected = new ArrayList<>();
    for (DatanodeStorageReport report : reports) {
      long id = DatanodeDescriptor.idOf(report.getDatanodeInfo());
      Map<String, Long> excess = context.runner().read(tx -> excessBytesByStorage(context, tx, id));
      // Read again: the report may date from before deletions that have been confirmed since.
      DatanodeDescriptor node = context.nodes().fetch(id);
      corrected.add(
          node == null
              ? report
              : new DatanodeStorageReport(
                  report.getDatanodeInfo(),
                  Stream.of(node.storageReports())
                      .map(
                          storage ->
                              afterDeleting(
                                  storage,
                                  excess.getOrDefault(storage.getStorage().getStorageID(), 0L)))
                      .toArray(StorageReport[]::new)));
    }
    return corrected;
  }

  private static Map<String, Long> excessBytesByStorage(
      BlockContext context, Transaction tx, long node) throws IOException {
    Map<Long, InvalidationRow> pending =
        context.invalidateBlocks().list(tx, node, Long.MIN_VALUE, MAX_INVALIDATIONS_PER_NODE);
    Set<Long> invalidated = Maps.filterValues(pending, row -> !row.getBlockRemoved()).keySet();
    Map<String, Long> bytes = new HashMap<>();
    for (BlockRow block : context.blocks().read(tx, invalidated).values()) {
      for (BlockReplicas.Replica replica : context.blocks().replicasOf(tx, block).excess()) {
        if (replica.node().id() == node) {
          bytes.merge(replica.storage().storageId(), replica.entry().getLength(), Long::sum);
        }
      }
    }
    return bytes;
  }

  private static StorageReport afterDeleting(StorageReport storage, long bytes) {
    long freed = Math.min(bytes, storage.getBlockPoolUsed());
    return new StorageReport(
        storage.getStorage(),
        storage.isFailed(),
        storage.getCapacity(),
        storage.getDfsUsed() - freed,
        storage.getRemaining() + freed,
        storage.getBlockPoolUsed() - freed,
        storage.getNonDfsUsed());
  }
}
