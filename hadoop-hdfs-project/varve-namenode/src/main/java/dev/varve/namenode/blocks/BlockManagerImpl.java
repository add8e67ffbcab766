package dev.varve.namenode.blocks;

import com.google.common.collect.Maps;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/**
 * Implements {@link BlockManager} on the block tables. {@link WritePipelineManager} handles blocks
 * under construction.
 */
final class BlockManagerImpl implements BlockManager {
  static final String ID_SEQUENCE = "blocks";

  /** The first block id in Apache HDFS. Its tools treat lower ids specially. */
  private static final long FIRST_ID = (1L << 30) + 1;

  private final BlockContext context;
  private final BlockTable table;
  private final BlockRecoveryManager recoveryManager;
  private final BlockTokenIssuer tokens;
  private final LocatedBlockFactory locatedBlocks;
  private final WritePipelineManager pipelines;
  private final BlockPrefixCopier prefixCopier;
  private final VisibleLengthResolver visibleLengths;
  private volatile RecoveryListener listener = writer -> {};

  BlockManagerImpl(
      BlockContext context,
      LocatedBlockFactory locatedBlocks,
      BlockPlacementPolicy placementPolicy,
      BlockRecoveryManager recoveryManager,
      BlockTokenIssuer tokens,
      ReplicaTransfers transfers) {
    this.context = context;
    this.table = context.blocks();
    this.recoveryManager = recoveryManager;
    this.tokens = tokens;
    this.locatedBlocks = locatedBlocks;
    IdGenerator ids = new IdGenerator(context.runner(), ID_SEQUENCE, FIRST_ID, context.clock());
    this.pipelines =
        new WritePipelineManager(
            context, locatedBlocks, placementPolicy, recoveryManager, tokens, ids);
    this.visibleLengths = new VisibleLengthResolver(context, locatedBlocks, transfers);
    this.prefixCopier =
        new BlockPrefixCopier(
            context,
            recoveryManager,
            new RelayingBlockCopier(
                context, locatedBlocks, placementPolicy, recoveryManager, transfers, ids),
            ids);
  }

  @Override
  public void addReference(Transaction tx, BlockReference reference, int replication) {
    table.addReferences(
        tx,
        reference.blockId(),
        replication,
        1,
        row -> BlockReferenceIndex.add(tx, row, reference));
  }

  @Override
  public void dropReference(Transaction tx, BlockReference reference, int replication) {
    table.addReferences(
        tx,
        reference.blockId(),
        replication,
        -1,
        row -> BlockReferenceIndex.remove(tx, row, reference));
  }

  @Override
  public void addReferences(Transaction tx, long blockId, int replication, int count) {
    if (count != 0) {
      table.addReferences(tx, blockId, replication, count, row -> {});
    }
  }

  @Override
  public BlockReferenceIndex referenceIndex() {
    return new BlockReferenceIndex(context.runner(), table);
  }

  @Override
  public void seal(Transaction tx, long blockId) {
    table.changeAtCommit(tx, blockId, row -> row.setSealed(true));
  }

  @Override
  public LocatedBlock allocateBlock(
      Transaction tx, long writer, long offset, BlockSpec spec, PlacementHints placement)
      throws IOException {
    return pipelines.allocateBlock(tx, writer, offset, spec, placement);
  }

  @Override
  public LocatedBlock getPipeline(Transaction tx, long writer, BlockExtent extent)
      throws IOException {
    return pipelines.getPipeline(tx, writer, extent);
  }

  @Override
  public void recordReportedLength(Transaction tx, long blockId, long length) {
    table.changeAtCommit(
        tx, blockId, row -> row.setReportedLength(Math.max(row.getReportedLength(), length)));
  }

  @Override
  public void commitBlock(Transaction tx, long writer, ExtendedBlock written) throws IOException {
    pipelines.commitBlock(tx, writer, written);
  }

  @Override
  public void abandonBlock(Transaction tx, long writer, long blockId) {
    pipelines.abandonBlock(tx, writer, blockId);
  }

  @Override
  public AppendMode chooseAppendMode(Transaction tx, BlockExtent last) throws IOException {
    return pipelines.chooseAppendMode(tx, last);
  }

  @Override
  public void grantWriteToken(LocatedBlock block) throws IOException {
    tokens.setBlockToken(block, AccessMode.WRITE);
  }

  @Override
  public LocatedBlock reopenForAppend(Transaction tx, long writer, BlockExtent last)
      throws IOException {
    return pipelines.reopenForAppend(tx, writer, last);
  }

  @Override
  public OptionalLong copyPrefix(BlockExtent extent, Duration timeout) throws IOException {
    return prefixCopier.copy(extent, timeout);
  }

  @Override
  public Map<Long, Long> fetchVisibleLengths(Collection<Long> blockIds, Duration timeout)
      throws IOException {
    return visibleLengths.resolve(blockIds, timeout);
  }

  @Override
  public void keepForReaders(Transaction tx, long blockId) {
    table.changeAtCommit(tx, blockId, row -> row.setKeptUntil(recoveryManager.copyExpiryTime()));
  }

  @Override
  public boolean mayBeLongerThan(Transaction tx, BlockExtent extent) throws StoreException {
    BlockRow row = table.read(tx, extent.blockId());
    return row != null && (row.getLength() > extent.length() || !BlockInfo.hasFinalLength(row));
  }

  @Override
  public boolean hasMinimumReplication(Transaction tx, long blockId) throws StoreException {
    int minReplication = context.settings().writes().minReplication();
    // A client commits a block only when a DataNode has acknowledged all of it.
    BlockRow row = minReplication == 1 ? null : table.read(tx, blockId);
    return row == null
        || row.getLength() == 0
        || table.replicasOf(tx, row).sources().size() >= minReplication;
  }

  @Override
  public LocatedBlock updateBlockForPipeline(Transaction tx, long writer, ExtendedBlock written)
      throws IOException {
    return pipelines.updateBlockForPipeline(tx, writer, written);
  }

  @Override
  public void updatePipeline(
      Transaction tx,
      long writer,
      ExtendedBlock old,
      ExtendedBlock updated,
      List<DatanodeID> nodes,
      List<String> storageIds)
      throws IOException {
    pipelines.updatePipeline(tx, writer, old, updated, nodes, storageIds);
  }

  @Override
  public LocatedBlock getAdditionalDatanodes(
      ExtendedBlock block,
      List<DatanodeInfo> nodes,
      List<String> storageIds,
      int additional,
      BlockSpec spec,
      PlacementHints placement)
      throws IOException {
    return pipelines.getAdditionalDatanodes(block, nodes, storageIds, additional, spec, placement);
  }

  @Override
  public OptionalLong recoverBlock(Transaction tx, long writer, long blockId) throws IOException {
    return pipelines.recoverBlock(tx, writer, blockId);
  }

  @Override
  public void setRecoveryListener(RecoveryListener newListener) {
    listener = newListener;
  }

  @Override
  public Map<Long, BlockUsage> usage(Transaction tx, Collection<Long> blockIds)
      throws StoreException {
    Map<Long, BlockUsage> usage = new HashMap<>();
    table
        .read(tx, blockIds)
        .forEach(
            (id, row) -> {
              long references =
                  row.getReferencesMap().values().stream().mapToLong(count -> count).sum();
              usage.put(
                  id, new BlockUsage(row.getLength(), references + (row.getWriter() == 0 ? 0 : 1)));
            });
    return usage;
  }

  @Override
  public void prefetch(Transaction tx, Collection<Long> blockIds) throws StoreException {
    table.read(tx, blockIds);
  }

  @Override
  public List<Long> missingBlocks(Transaction tx, long after, int limit) throws IOException {
    return BlockIndexes.missingBlocks(tx, after, limit);
  }

  @Override
  public List<Long> missingAmong(Transaction tx, List<Long> blockIds) throws IOException {
    return List.copyOf(
        Maps.filterValues(
                table.read(tx, blockIds),
                row -> row.getAilmentsList().contains(BlockCounterType.MISSING))
            .keySet());
  }

  @Override
  public OptionalLong writerOf(Transaction tx, long blockId) throws IOException {
    BlockRow row = table.read(tx, blockId);
    return row == null || row.getWriter() == 0
        ? OptionalLong.empty()
        : OptionalLong.of(row.getWriter());
  }

  @Override
  public Optional<List<LocatedBlock>> getBlockLocations(
      Transaction tx, List<BlockExtent> extents, String clientMachine, @Nullable AccessMode access)
      throws IOException {
    return locatedBlocks.forReading(tx, extents, clientMachine, access);
  }

  void notifyRecovered(long writer) throws IOException {
    listener.onRecovered(writer);
  }

  BlockPrefixCopier prefixCopier() {
    return prefixCopier;
  }
}
