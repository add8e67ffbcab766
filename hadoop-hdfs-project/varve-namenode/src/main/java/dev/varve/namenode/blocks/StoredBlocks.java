package dev.varve.namenode.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.security.BlockTokens;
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
 * Implements {@link Blocks} on the block tables. {@link WritePipelines} handles blocks under
 * construction.
 */
final class StoredBlocks implements Blocks {
  static final String SEQUENCE = "blocks";

  /** The first block id in Apache HDFS. Its tools treat lower ids specially. */
  private static final long FIRST_ID = (1L << 30) + 1;

  private final Records records;
  private final BlockTable table;
  private final Recoveries recoveries;
  private final BlockTokens tokens;
  private final Locations locations;
  private final WritePipelines pipelines;
  private final PrefixCopies copies;
  private final FlushedLengths flushed;
  private volatile RecoveryListener listener = writer -> {};

  StoredBlocks(
      Records records,
      Locations locations,
      TargetChooser chooser,
      Recoveries recoveries,
      BlockTokens tokens,
      ReplicaTransfers transfers) {
    this.records = records;
    this.table = records.blocks();
    this.recoveries = recoveries;
    this.tokens = tokens;
    this.locations = locations;
    IdSequence ids = new IdSequence(records.runner(), SEQUENCE, FIRST_ID, records.clock());
    this.pipelines = new WritePipelines(records, locations, chooser, recoveries, tokens, ids);
    this.flushed = new FlushedLengths(records, locations, transfers);
    this.copies =
        new PrefixCopies(
            records,
            recoveries,
            new RelayedCopies(records, locations, chooser, recoveries, transfers, ids),
            ids);
  }

  @Override
  public void reference(Transaction tx, long blockId, int replication, int count) {
    checkArgument(replication > 0, "a replication of %s", replication);
    if (count != 0) {
      table.reference(tx, blockId, replication, count);
    }
  }

  @Override
  public void seal(Transaction tx, long blockId) {
    table.changeAtCommit(tx, blockId, row -> row.setSealed(true));
  }

  @Override
  public LocatedBlock allocate(
      Transaction tx, long writer, long offset, Wanted wanted, Placement placement)
      throws IOException {
    return pipelines.allocate(tx, writer, offset, wanted, placement);
  }

  @Override
  public LocatedBlock pipeline(Transaction tx, long writer, Extent extent) throws IOException {
    return pipelines.pipeline(tx, writer, extent);
  }

  @Override
  public void report(Transaction tx, long blockId, long length) {
    table.changeAtCommit(
        tx, blockId, row -> row.setReportedLength(Math.max(row.getReportedLength(), length)));
  }

  @Override
  public void commit(Transaction tx, long writer, ExtendedBlock written) throws IOException {
    pipelines.commit(tx, writer, written);
  }

  @Override
  public void abandon(Transaction tx, long writer, long blockId) {
    pipelines.abandon(tx, writer, blockId);
  }

  @Override
  public Continuation continuation(Transaction tx, Extent last) throws IOException {
    return pipelines.continuation(tx, last);
  }

  @Override
  public void grantWriting(LocatedBlock block) throws IOException {
    tokens.grant(block, AccessMode.WRITE);
  }

  @Override
  public LocatedBlock reopen(Transaction tx, long writer, Extent last) throws IOException {
    return pipelines.reopen(tx, writer, last);
  }

  @Override
  public OptionalLong copyPrefix(Extent extent, Duration patience) throws IOException {
    return copies.copy(extent, patience);
  }

  @Override
  public Map<Long, Long> flushedLengths(Collection<Long> blockIds, Duration patience)
      throws IOException {
    return flushed.of(blockIds, patience);
  }

  @Override
  public void keepForReaders(Transaction tx, long blockId) {
    table.changeAtCommit(tx, blockId, row -> row.setKeptUntil(recoveries.endOfGrace()));
  }

  @Override
  public boolean mayBeLongerThan(Transaction tx, Extent extent) throws StoreException {
    BlockRow row = table.read(tx, extent.blockId());
    return row != null && (row.getLength() > extent.length() || !StoredBlock.hasFinalLength(row));
  }

  @Override
  public boolean hasMinimumReplication(Transaction tx, long blockId) throws StoreException {
    int least = records.settings().writes().minReplication();
    // A client commits a block only when a DataNode has acknowledged all of it.
    BlockRow row = least == 1 ? null : table.read(tx, blockId);
    return row == null || row.getLength() == 0 || table.census(tx, row).sources().size() >= least;
  }

  @Override
  public LocatedBlock nextGenerationStamp(Transaction tx, long writer, ExtendedBlock written)
      throws IOException {
    return pipelines.nextGenerationStamp(tx, writer, written);
  }

  @Override
  public void updatePipeline(
      Transaction tx,
      long writer,
      ExtendedBlock old,
      ExtendedBlock renewed,
      List<DatanodeID> nodes,
      List<String> storageIds)
      throws IOException {
    pipelines.updatePipeline(tx, writer, old, renewed, nodes, storageIds);
  }

  @Override
  public LocatedBlock widenPipeline(
      ExtendedBlock block,
      List<DatanodeInfo> nodes,
      List<String> storageIds,
      int more,
      Wanted wanted,
      Placement placement)
      throws IOException {
    return pipelines.widenPipeline(block, nodes, storageIds, more, wanted, placement);
  }

  @Override
  public OptionalLong recover(Transaction tx, long writer, long blockId) throws IOException {
    return pipelines.recover(tx, writer, blockId);
  }

  @Override
  public void onRecovered(RecoveryListener hearer) {
    listener = hearer;
  }

  @Override
  public Map<Long, Usage> usage(Transaction tx, Collection<Long> blockIds) throws StoreException {
    Map<Long, Usage> usage = new HashMap<>();
    table
        .read(tx, blockIds)
        .forEach(
            (id, row) -> {
              long references =
                  row.getReferencesMap().values().stream().mapToLong(count -> count).sum();
              usage.put(
                  id, new Usage(row.getLength(), references + (row.getWriter() == 0 ? 0 : 1)));
            });
    return usage;
  }

  @Override
  public List<Long> missing(Transaction tx, long after, int limit) throws IOException {
    return BlockIndexes.missing(tx, after, limit);
  }

  @Override
  public OptionalLong writerOf(Transaction tx, long blockId) throws IOException {
    BlockRow row = table.read(tx, blockId);
    return row == null || row.getWriter() == 0
        ? OptionalLong.empty()
        : OptionalLong.of(row.getWriter());
  }

  @Override
  public Optional<List<LocatedBlock>> locate(
      Transaction tx, List<Extent> extents, String clientMachine, @Nullable AccessMode access)
      throws IOException {
    return locations.forReading(tx, extents, clientMachine, access);
  }

  void announceRecovery(long writer) throws IOException {
    listener.recovered(writer);
  }

  PrefixCopies copies() {
    return copies;
  }
}
