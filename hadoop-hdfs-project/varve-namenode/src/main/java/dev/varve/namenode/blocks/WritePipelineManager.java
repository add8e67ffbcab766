package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.BlockManager.AppendMode;
import dev.varve.namenode.blocks.BlockManager.BlockExtent;
import dev.varve.namenode.blocks.BlockManager.BlockSpec;
import dev.varve.namenode.blocks.BlockManager.PlacementHints;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/**
 * Handles a block while it is under construction: allocation or reopening, pipeline changes, and
 * finally commit, abandonment or recovery. {@link BlockManager} documents the methods.
 */
final class WritePipelineManager {
  private final BlockContext context;
  private final BlockTable table;
  private final LocatedBlockFactory locatedBlocks;
  private final BlockPlacementPolicy placementPolicy;
  private final BlockRecoveryManager recoveryManager;
  private final BlockTokenIssuer tokens;
  private final IdGenerator ids;

  WritePipelineManager(
      BlockContext context,
      LocatedBlockFactory locatedBlocks,
      BlockPlacementPolicy placementPolicy,
      BlockRecoveryManager recoveryManager,
      BlockTokenIssuer tokens,
      IdGenerator ids) {
    this.context = context;
    this.table = context.blocks();
    this.locatedBlocks = locatedBlocks;
    this.placementPolicy = placementPolicy;
    this.recoveryManager = recoveryManager;
    this.tokens = tokens;
    this.ids = ids;
  }

  LocatedBlock allocateBlock(
      Transaction tx, long writer, long offset, BlockSpec spec, PlacementHints placement)
      throws IOException {
    int minReplication = context.settings().writes().minReplication();
    BlockPlacementPolicy.Request request =
        placementRequest(spec.replication(), List.of(), Set.of(), spec, placement);
    List<DatanodeStorageInfo> pipeline = placementPolicy.chooseTargets(request);
    if (pipeline.size() < minReplication) {
      // Another NameNode may have heard of DataNodes that this one has not.
      context.nodes().refresh(tx);
      pipeline = placementPolicy.chooseTargets(request);
    }
    if (pipeline.size() < minReplication) {
      throw new IOException(
          ("File %s could only be written to %d of the %d minReplication nodes. There are %d"
                  + " datanode(s) running and %d node(s) are excluded in this operation.")
              .formatted(
                  spec.path(),
                  pipeline.size(),
                  minReplication,
                  context.nodes().matching(DatanodeDescriptor::isLive).size(),
                  placement.excludedNodes().size()));
    }
    BlockInfo block = BlockInfo.create(ids.next());
    long stamp = context.counters().nextGenerationStamp(tx, block);
    block
        .row()
        .setStamp(stamp)
        .setPhase(BlockPhase.WRITING)
        .setWriter(writer)
        .setStoragePolicy(spec.storagePolicy());
    block.setExpectedLocations(pipeline);
    table.insert(tx, block);
    return locatedBlocks.forWriting(new BlockExtent(block.id(), offset, 0), stamp, pipeline);
  }

  LocatedBlock getPipeline(Transaction tx, long writer, BlockExtent extent) throws IOException {
    BlockInfo block = lockUnderConstruction(tx, writer, extent.blockId());
    List<DatanodeStorageInfo> pipeline =
        BlockReplicas.storagesOf(
            table.replicasOf(tx, block).where(replica -> replica.entry().getVouched()));
    return locatedBlocks.forWriting(extent, block.row().getStamp(), pipeline);
  }

  void commitBlock(Transaction tx, long writer, ExtendedBlock written) throws IOException {
    context.checkBlockPool(written.getBlockPoolId());
    BlockInfo block = lockUnderConstruction(tx, writer, written.getBlockId());
    if (written.getGenerationStamp() != block.row().getStamp()) {
      throw new IOException(
          "Commit block with mismatching GS. NN has " + block + ", client submits " + written);
    }
    if (written.getNumBytes() < block.row().getLength()) {
      throw new IOException(
          "Cannot commit %s at %d bytes: it already had %d"
              .formatted(block, written.getNumBytes(), block.row().getLength()));
    }
    block.row().clearWriter();
    block.complete(written.getNumBytes());
    table.save(tx, block);
  }

  void abandonBlock(Transaction tx, long writer, long blockId) {
    table.changeAtCommit(
        tx,
        blockId,
        row -> {
          requireWriter(blockId, row, writer);
          row.clearWriter();
          if (row.getPhase() == BlockPhase.WRITING) {
            row.setPhase(BlockPhase.RECOVERING);
          }
        });
  }

  AppendMode chooseAppendMode(Transaction tx, BlockExtent last) throws IOException {
    BlockInfo block = table.lock(tx, last.blockId());
    long length = block.row().getLength();
    if (!canAppend(block)
        || last.length() > length
        || table.replicasOf(tx, block).live().size()
            < context.settings().writes().minReplication()) {
      return AppendMode.IN_NEW_BLOCK;
    }
    if (last.length() < length) {
      return AppendMode.ON_COPY;
    }
    // A token covers a whole block, so one file that shares the block could read the bytes that
    // another appends.
    long references = block.row().getReferencesMap().values().stream().mapToLong(n -> n).sum();
    return block.row().getSealed() || (tokens.isEnabled() && references > 1)
        ? AppendMode.IN_NEW_BLOCK
        : AppendMode.IN_PLACE;
  }

  LocatedBlock reopenForAppend(Transaction tx, long writer, BlockExtent last) throws IOException {
    BlockInfo block = table.lock(tx, last.blockId());
    List<BlockReplicas.Replica> live = table.replicasOf(tx, block).live();
    if (!canAppend(block) || block.row().getLength() != last.length() || live.isEmpty()) {
      throw new IOException("Cannot append to " + block + " at " + last.length() + " bytes");
    }
    List<DatanodeStorageInfo> pipeline = BlockReplicas.storagesOf(live);
    block.setExpectedLocations(pipeline);
    block
        .row()
        .setPhase(BlockPhase.WRITING)
        .setWriter(writer)
        .setReopenedStamp(block.row().getStamp());
    table.save(tx, block);
    return locatedBlocks.forWriting(last, block.row().getStamp(), pipeline);
  }

  LocatedBlock updateBlockForPipeline(Transaction tx, long writer, ExtendedBlock written)
      throws IOException {
    context.checkBlockPool(written.getBlockPoolId());
    BlockInfo block = lockUnderConstruction(tx, writer, written.getBlockId());
    long stamp = context.counters().nextGenerationStamp(tx, block);
    table.save(tx, block);
    return locatedBlocks.forWriting(
        new BlockExtent(block.id(), -1, written.getNumBytes()), stamp, List.of());
  }

  void updatePipeline(
      Transaction tx,
      long writer,
      ExtendedBlock old,
      ExtendedBlock updated,
      List<DatanodeID> nodes,
      List<String> storageIds)
      throws IOException {
    context.checkBlockPool(updated.getBlockPoolId());
    BlockInfo block = lockUnderConstruction(tx, writer, old.getBlockId());
    BlockRow.Builder row = block.row();
    if (updated.getBlockId() != block.id()
        || updated.getGenerationStamp() <= row.getStamp()
        || updated.getGenerationStamp() > row.getIssuedStamp()
        || updated.getNumBytes() < row.getLength()) {
      throw new IOException(
          "Update %s (len=%d) to an older state, or one never issued: %s (len=%d)"
              .formatted(block, row.getLength(), updated.getLocalBlock(), updated.getNumBytes()));
    }
    if (nodes.isEmpty()) {
      throw new IOException("The new pipeline of " + block + " has no DataNode");
    }
    row.setStamp(updated.getGenerationStamp());
    block.setExpectedLocations(resolveStorages(tx, nodes, storageIds));
    table.save(tx, block);
  }

  LocatedBlock getAdditionalDatanodes(
      ExtendedBlock block,
      List<DatanodeInfo> nodes,
      List<String> storageIds,
      int additional,
      BlockSpec spec,
      PlacementHints placement)
      throws IOException {
    return context
        .runner()
        .read(
            tx -> {
              List<DatanodeStorageInfo> pipeline = resolveStorages(tx, nodes, storageIds);
              BlockRow row = table.read(tx, block.getBlockId());
              // Avoid DataNodes with an invalidated replica: the pending deletion could hit the new
              // one.
              Set<Long> invalidated = new HashSet<>();
              if (row != null) {
                row.getReplicasList().stream()
                    .filter(ReplicaEntry::getDoomed)
                    .forEach(replica -> invalidated.add(replica.getNode()));
              }
              pipeline.addAll(
                  placementPolicy.chooseTargets(
                      placementRequest(
                          additional, List.copyOf(pipeline), invalidated, spec, placement)));
              BlockExtent extent = new BlockExtent(block.getBlockId(), -1, block.getNumBytes());
              return locatedBlocks.forAdditionalDatanodes(
                  extent, block.getGenerationStamp(), pipeline);
            });
  }

  OptionalLong recoverBlock(Transaction tx, long writer, long blockId) throws IOException {
    BlockInfo block = lockForWriter(tx, writer, blockId);
    BlockRow.Builder row = block.row();
    if (row.getPhase() != BlockPhase.AT_REST) {
      recoveryManager.startAttemptIfNeeded(tx, block);
    }
    boolean done = BlockInfo.hasFinalLength(row);
    if (done) {
      row.clearWriter();
    }
    table.save(tx, block);
    return done ? OptionalLong.of(row.getLength()) : OptionalLong.empty();
  }

  /**
   * Whether the block can be appended to. A block that has lost reported bytes cannot, because a
   * snapshot that saw those bytes would read new ones in their place.
   */
  private static boolean canAppend(BlockInfo block) {
    BlockRow.Builder row = block.row();
    return row.getPhase() == BlockPhase.AT_REST
        && row.getWriter() == 0
        && row.getLength() >= row.getReportedLength();
  }

  private static void requireWriter(long blockId, BlockRow.Builder row, long writer)
      throws IOException {
    if (writer == 0 || row.getWriter() != writer) {
      throw new IOException(
          "Block %s%d is not being written by inode %d"
              .formatted(Block.BLOCK_FILE_PREFIX, blockId, writer));
    }
  }

  private BlockInfo lockForWriter(Transaction tx, long writer, long blockId) throws IOException {
    BlockInfo block = table.lock(tx, blockId);
    requireWriter(blockId, block.row(), writer);
    return block;
  }

  private BlockInfo lockUnderConstruction(Transaction tx, long writer, long blockId)
      throws IOException {
    BlockInfo block = lockForWriter(tx, writer, blockId);
    if (block.row().getPhase() != BlockPhase.WRITING) {
      throw new IOException("Block " + block + " has been taken from its writer for recovery");
    }
    return block;
  }

  private List<DatanodeStorageInfo> resolveStorages(
      Transaction tx, List<? extends DatanodeID> nodes, List<String> storageIds)
      throws IOException {
    if (nodes.size() != storageIds.size()) {
      throw new IOException(
          "A pipeline of %d DataNodes names %d storages"
              .formatted(nodes.size(), storageIds.size()));
    }
    List<DatanodeStorageInfo> storages = new ArrayList<>();
    for (int i = 0; i < nodes.size(); i++) {
      storages.add(context.nodes().findStorage(tx, nodes.get(i), storageIds.get(i)));
    }
    return storages;
  }

  private static BlockPlacementPolicy.Request placementRequest(
      int additional,
      List<DatanodeStorageInfo> existing,
      Set<Long> avoided,
      BlockSpec spec,
      PlacementHints placement) {
    Set<Long> excluded = new HashSet<>(avoided);
    placement.excludedNodes().forEach(node -> excluded.add(DatanodeDescriptor.idOf(node)));
    return new BlockPlacementPolicy.Request(
        additional,
        spec.blockSize(),
        spec.storagePolicy(),
        existing,
        excluded,
        placement.clientMachine(),
        placement.favoredNodes(),
        placement.flags());
  }
}
