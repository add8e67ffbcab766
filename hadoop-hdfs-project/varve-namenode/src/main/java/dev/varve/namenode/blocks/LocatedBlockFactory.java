package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.RackResolver;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/** Tells clients where blocks are. Every {@link LocatedBlock} that a client gets is made here. */
final class LocatedBlockFactory {
  private final BlockContext context;
  private final RackResolver rackResolver;
  private final BlockTokenIssuer tokens;

  LocatedBlockFactory(BlockContext context, RackResolver rackResolver, BlockTokenIssuer tokens) {
    this.tokens = tokens;
    this.context = context;
    this.rackResolver = rackResolver;
  }

  Optional<List<LocatedBlock>> forReading(
      Transaction tx,
      List<BlockManager.BlockExtent> extents,
      String client,
      @Nullable AccessMode access)
      throws IOException {
    if (extents.isEmpty()) {
      return Optional.of(List.of());
    }
    Map<Long, BlockRow> rows =
        context.blocks().read(tx, Lists.transform(extents, BlockManager.BlockExtent::blockId));
    Comparator<DatanodeStorageInfo> bestFirst =
        Comparator.comparingInt((DatanodeStorageInfo storage) -> readPenalty(storage.node()))
            .thenComparing(
                DatanodeStorageInfo::node,
                Comparator.comparingInt(rackResolver.distanceFrom(client)));
    List<LocatedBlock> located = new ArrayList<>(extents.size());
    for (BlockManager.BlockExtent extent : extents) {
      BlockRow row = rows.get(extent.blockId());
      if (row == null) {
        return Optional.empty();
      }
      BlockReplicas replicas = context.blocks().replicasOf(tx, row);
      List<DatanodeStorageInfo> storages =
          new ArrayList<>(BlockReplicas.storagesOf(readableReplicas(replicas)));
      boolean corrupt =
          storages.isEmpty() && !replicas.reachable(StoredReplicaState.CORRUPT).isEmpty();
      if (corrupt) {
        storages.addAll(BlockReplicas.storagesOf(replicas.reachable(StoredReplicaState.CORRUPT)));
      }
      Collections.shuffle(storages, ThreadLocalRandom.current());
      storages.sort(bestFirst);
      located.add(locate(extent, row.getStamp(), storages, corrupt, access));
    }
    return Optional.of(located);
  }

  /** Locates the block on these storages, for this NameNode to read it. */
  LocatedBlock forReading(
      BlockManager.BlockExtent extent, long stamp, List<DatanodeStorageInfo> storages)
      throws IOException {
    return locate(extent, stamp, storages, false, AccessMode.READ);
  }

  /** Locates the block on a pipeline, in the given order, with a write token. */
  LocatedBlock forWriting(
      BlockManager.BlockExtent extent, long stamp, List<DatanodeStorageInfo> pipeline)
      throws IOException {
    return locate(extent, stamp, pipeline, false, AccessMode.WRITE);
  }

  /**
   * Locates the block on a pipeline, with a token for copying it to the DataNodes that are being
   * added.
   */
  LocatedBlock forAdditionalDatanodes(
      BlockManager.BlockExtent extent, long stamp, List<DatanodeStorageInfo> pipeline)
      throws IOException {
    return locate(extent, stamp, pipeline, false, AccessMode.COPY);
  }

  /**
   * The replicas to offer a reader. If none is reachable, those on DataNodes that have not yet
   * called since a cold start are offered, since such DataNodes are probably up. If all are on
   * stale DataNodes, the excess replicas are added, since they are not deleted in that case.
   */
  private static List<BlockReplicas.Replica> readableReplicas(BlockReplicas replicas) {
    List<BlockReplicas.Replica> sources = replicas.sources();
    if (sources.isEmpty()) {
      return replicas.where(
          replica ->
              replica.state().isCurrent()
                  && replica.node().row().getLiveness() == Liveness.AWAITED);
    }
    return sources.stream().allMatch(replicas::isStale)
        ? Stream.concat(sources.stream(), replicas.excess().stream()).distinct().toList()
        : sources;
  }

  /**
   * Sorts stale DataNodes, if so configured, after the others, and decommissioned ones or those in
   * maintenance last.
   */
  private int readPenalty(DatanodeDescriptor node) {
    if (node.row().getDuty() == DatanodeAdminState.DECOMMISSIONED || node.isInMaintenance()) {
      return 2;
    }
    return context.settings().avoidStaleReads() && context.nodes().isStale(node) ? 1 : 0;
  }

  private LocatedBlock locate(
      BlockManager.BlockExtent extent,
      long stamp,
      List<DatanodeStorageInfo> storages,
      boolean corrupt,
      @Nullable AccessMode access)
      throws IOException {
    LocatedBlock located =
        new LocatedBlock(
            new ExtendedBlock(context.blockPoolId(), extent.blockId(), extent.length(), stamp),
            DatanodeStorageInfo.toDatanodeInfos(storages),
            DatanodeStorageInfo.toStorageIds(storages),
            DatanodeStorageInfo.toStorageTypes(storages),
            extent.offset(),
            corrupt,
            null);
    if (access != null) {
      tokens.setBlockToken(located, access);
    }
    return located;
  }
}
