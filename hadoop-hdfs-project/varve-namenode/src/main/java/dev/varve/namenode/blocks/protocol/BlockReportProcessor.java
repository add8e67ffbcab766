package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Strings;
import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.admin.FutureBlockGuard;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.ReplicaPosition;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.LongPredicate;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;

/**
 * Processes the full and incremental block reports of the DataNodes that this NameNode owns, in
 * bounded batches. A replica that matches the store costs one read and no lock.
 */
final class BlockReportProcessor {
  private static final int BATCH_SIZE = 500;

  /** The DataNode has another owner now, who will ask for a full report. */
  static final class OwnershipLostException extends IOException {
    private static final long serialVersionUID = 1;

    OwnershipLostException(DatanodeDescriptor node) {
      super("DataNode " + node + " has a new owner, or has registered again");
    }
  }

  private final BlockContext context;
  private final TransactionRunner runner;
  private final FutureBlockGuard futureBlockGuard;

  BlockReportProcessor(BlockContext context, FutureBlockGuard futureBlockGuard) {
    this.context = context;
    this.runner = context.runner();
    this.futureBlockGuard = futureBlockGuard;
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
    for (List<ReportedReplica> batch : Lists.partition(reportedReplicas, BATCH_SIZE)) {
      processBatch(node, owned, batch);
    }
  }

  void processFullReport(
      DatanodeDescriptor node, OwnedDatanodeState owned, StorageBlockReport report)
      throws IOException {
    int storageIndex = storageIndexOf(node, report.getStorage());
    LongStream.Builder ids = LongStream.builder();
    List<ReportedReplica> batch = new ArrayList<>();
    for (BlockListAsLongs.BlockReportReplica replica : report.getBlocks()) {
      boolean finalized = replica.getState() == HdfsServerConstants.ReplicaState.FINALIZED;
      ids.add(replica.getBlockId());
      batch.add(
          ReportedReplica.of(
              replica,
              finalized ? ReportedReplica.Kind.FINALIZED : ReportedReplica.Kind.UNFINALIZED,
              storageIndex,
              0));
      if (batch.size() == BATCH_SIZE) {
        processBatch(node, owned, batch);
        batch.clear();
        refreshHeartbeatTime(node);
      }
    }
    processBatch(node, owned, batch);
    long[] listed = ids.build().sorted().toArray();
    dropUnlistedReplicas(node, owned, storageIndex, listed);
    dropUnlistedInvalidations(node, owned, storageIndex, listed);
    owned.onFullReport();
    context
        .nodes()
        .edit(
            node.id(),
            row -> {
              if (row.getEpoch() == node.row().getEpoch()) {
                row.setReportedAt(Math.max(1, context.clock().millis())).clearReplicaDrift();
                row.getVolumesBuilder(storageIndex).setReported(true).setReplicas(listed.length);
              }
            });
  }

  private void dropUnlistedReplicas(
      DatanodeDescriptor node, OwnedDatanodeState owned, int storageIndex, long[] listed)
      throws IOException {
    ReplicaPosition after = ReplicaPosition.startOf(storageIndex);
    while (after.storageIndex() == storageIndex) {
      ReplicaPosition from = after;
      List<ReplicaPosition> page =
          runner.read(tx -> BlockIndexes.replicasOn(tx, node.id(), from, BATCH_SIZE));
      processBatch(
          node,
          owned,
          page.stream()
              .filter(
                  at ->
                      at.storageIndex() == storageIndex
                          && Arrays.binarySearch(listed, at.block()) < 0)
              .map(at -> ReportedReplica.unlisted(at.block(), storageIndex))
              .toList());
      refreshHeartbeatTime(node);
      after =
          page.size() < BATCH_SIZE
              ? ReplicaPosition.startOf(storageIndex + 1)
              : page.get(page.size() - 1);
    }
  }

  private void dropUnlistedInvalidations(
      DatanodeDescriptor node, OwnedDatanodeState owned, int storageIndex, long[] listed)
      throws IOException {
    NavigableMap<Long, InvalidationRow> page = new TreeMap<>();
    do {
      long after = page.isEmpty() ? Long.MIN_VALUE : page.lastKey();
      page = runner.read(tx -> context.invalidateBlocks().list(tx, node.id(), after, BATCH_SIZE));
      processBatch(
          node,
          owned,
          page.entrySet().stream()
              .filter(row -> row.getValue().getVolume() == storageIndex)
              .filter(row -> Arrays.binarySearch(listed, row.getKey()) < 0)
              .map(row -> ReportedReplica.unlisted(row.getKey(), storageIndex))
              .toList());
    } while (page.size() == BATCH_SIZE);
  }

  /**
   * Updates the DataNode's heartbeat time. It sends no heartbeats to this NameNode during a full
   * block report, and must not be taken for stale or dead.
   */
  private void refreshHeartbeatTime(DatanodeDescriptor node) throws IOException {
    long now = context.clock().millis();
    long heardAt = requireNonNull(context.nodes().cached(node.id())).row().getHeardAt();
    if (now - heardAt >= context.settings().heartbeatInterval().toMillis()) {
      context.nodes().edit(node.id(), row -> row.setHeardAt(now));
    }
  }

  private int storageIndexOf(DatanodeDescriptor node, DatanodeStorage storage) throws IOException {
    int storageIndex = node.storageIndexOf(storage.getStorageID());
    if (storageIndex >= 0) {
      return storageIndex;
    }
    context.nodes().edit(node.id(), row -> DatanodeManager.addStorageIfAbsent(row, storage));
    return requireNonNull(context.nodes().cached(node.id())).storageIndexOf(storage.getStorageID());
  }

  private void processBatch(
      DatanodeDescriptor node, OwnedDatanodeState owned, List<ReportedReplica> batch)
      throws IOException {
    if (batch.isEmpty()) {
      return;
    }
    Map<Long, BlockRow> rows =
        runner.read(
            tx -> context.blocks().read(tx, Lists.transform(batch, ReportedReplica::block)));
    List<ReportedReplica> changes = new ArrayList<>();
    List<ReportedReplica> possiblyFuture = new ArrayList<>();
    for (ReportedReplica reported : batch) {
      BlockRow row = rows.get(reported.block());
      if (reported.isPresent() && (row == null || !reported.hasKnownStamp(row))) {
        possiblyFuture.add(reported);
      } else if (row == null || !reported.isAlreadyRecorded(row, node.id())) {
        changes.add(reported);
      }
    }
    changes.addAll(withoutFutureReplicas(node, possiblyFuture));
    if (!changes.isEmpty()) {
      owned.replicaCountDelta().addAndGet(runner.write(tx -> applyChanges(tx, node, changes)));
      changes.stream()
          .filter(seen -> !seen.isPresent())
          .forEach(seen -> owned.confirmInvalidation(seen.block()));
    }
  }

  /** Returns the replicas that are not future replicas, and enters safe mode if any are. */
  private List<ReportedReplica> withoutFutureReplicas(
      DatanodeDescriptor node, List<ReportedReplica> possiblyFuture) throws IOException {
    if (possiblyFuture.isEmpty()) {
      return possiblyFuture;
    }
    LongPredicate isFuture = futureBlockGuard.futureStamps();
    Map<Boolean, List<ReportedReplica>> parts =
        possiblyFuture.stream()
            .collect(Collectors.partitioningBy(reported -> isFuture.test(reported.stamp())));
    List<ReportedReplica> future = requireNonNull(parts.get(true));
    if (!future.isEmpty()) {
      ReportedReplica first = future.get(0);
      futureBlockGuard.enterSafeMode(
          future.stream().mapToLong(ReportedReplica::length).sum(),
          new Block(first.block(), first.length(), first.stamp()) + " on " + node,
          future.stream().mapToLong(ReportedReplica::stamp).max().orElseThrow());
    }
    return requireNonNull(parts.get(false));
  }

  /**
   * Writes the changes to the block rows, and returns the net change in the DataNode's number of
   * replicas.
   */
  private int applyChanges(Transaction tx, DatanodeDescriptor node, List<ReportedReplica> changes)
      throws IOException {
    DatanodeDescriptor current = context.nodes().lock(tx, node.id(), LockMode.SHARED);
    if (current == null || current.row().getEpoch() != node.row().getEpoch()) {
      throw new OwnershipLostException(node);
    }
    Set<Long> ids = new HashSet<>(Lists.transform(changes, ReportedReplica::block));
    Map<Long, BlockInfo> blocks = context.blocks().lock(tx, ids);
    context.invalidateBlocks().lock(tx, node.id(), Sets.difference(ids, blocks.keySet()));
    long deadline = context.clock().millis() + context.settings().commandTimeout().toMillis();
    int gained = 0;
    for (ReportedReplica reported : changes) {
      BlockInfo block = blocks.get(reported.block());
      gained +=
          block == null
              ? applyToUnknownBlock(tx, node.id(), reported)
              : reported.applyTo(block, node.id(), deadline);
    }
    for (BlockInfo block : blocks.values()) {
      context.blocks().save(tx, block);
    }
    return gained;
  }

  private int applyToUnknownBlock(Transaction tx, long node, ReportedReplica reported)
      throws StoreException {
    if (!reported.isPresent()) {
      return context.invalidateBlocks().remove(tx, node, reported.block()) ? -1 : 0;
    }
    ReplicaEntry orphan =
        ReplicaEntry.newBuilder()
            .setNode(node)
            .setVolume(reported.storageIndex())
            .setStamp(reported.stamp())
            .build();
    return context.invalidateBlocks().add(tx, reported.block(), orphan) ? 1 : 0;
  }
}
