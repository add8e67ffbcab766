package dev.varve.namenode.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.security.BlockTokens;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/** {@link Blocks}, on the block tables. */
final class StoredBlocks implements Blocks {
  static final String SEQUENCE = "blocks";

  /** Where Apache HDFS starts, clear of the ids that its tools treat specially. */
  private static final long FIRST_ID = (1L << 30) + 1;

  private final Records records;
  private final BlockTable table;
  private final TargetChooser chooser;
  private final Recoveries recoveries;
  private final BlockTokens tokens;
  private final Locations locations;
  private final IdSequence ids;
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
    this.chooser = chooser;
    this.recoveries = recoveries;
    this.tokens = tokens;
    this.locations = locations;
    this.ids = new IdSequence(records.runner(), SEQUENCE, FIRST_ID, records.clock());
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
    int least = records.settings().writes().minReplication();
    TargetChooser.Request request =
        request(wanted.replication(), List.of(), Set.of(), wanted, placement);
    List<Site> pipeline = chooser.choose(request);
    if (pipeline.size() < least) {
      // Another NameNode may have heard of DataNodes that this one has not.
      records.nodes().refresh(tx);
      pipeline = chooser.choose(request);
    }
    if (pipeline.size() < least) {
      throw new IOException(
          ("File %s could only be written to %d of the %d minReplication nodes. There are %d"
                  + " datanode(s) running and %d node(s) are excluded in this operation.")
              .formatted(
                  wanted.path(),
                  pipeline.size(),
                  least,
                  records.nodes().matching(KnownNode::isLive).size(),
                  placement.excluded().size()));
    }
    StoredBlock block = StoredBlock.fresh(ids.next());
    long stamp = records.tallies().nextStamp(tx, block);
    block
        .row()
        .setStamp(stamp)
        .setPhase(Phase.WRITING)
        .setWriter(writer)
        .setStoragePolicy(wanted.storagePolicy());
    block.vouchFor(pipeline);
    table.insert(tx, block);
    return locations.forWriting(new Extent(block.id(), offset, 0), stamp, pipeline);
  }

  @Override
  public LocatedBlock pipeline(Transaction tx, long writer, Extent extent) throws IOException {
    StoredBlock block = beingWritten(tx, writer, extent.blockId());
    List<Site> pipeline =
        Census.sites(table.census(tx, block).where(copy -> copy.entry().getVouched()));
    return locations.forWriting(extent, block.row().getStamp(), pipeline);
  }

  @Override
  public void report(Transaction tx, long blockId, long length) {
    table.changeAtCommit(
        tx, blockId, row -> row.setReportedLength(Math.max(row.getReportedLength(), length)));
  }

  @Override
  public void commit(Transaction tx, long writer, ExtendedBlock written) throws IOException {
    records.checkPool(written.getBlockPoolId());
    StoredBlock block = beingWritten(tx, writer, written.getBlockId());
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
    block.rest(written.getNumBytes());
    table.save(tx, block);
  }

  @Override
  public void abandon(Transaction tx, long writer, long blockId) {
    table.changeAtCommit(
        tx,
        blockId,
        row -> {
          requireWriter(blockId, row, writer);
          row.clearWriter();
          if (row.getPhase() == Phase.WRITING) {
            row.setPhase(Phase.RECOVERING);
          }
        });
  }

  @Override
  public Continuation continuation(Transaction tx, Extent last) throws IOException {
    StoredBlock block = table.lock(tx, last.blockId());
    long length = block.row().getLength();
    if (!mayGrow(block)
        || last.length() > length
        || table.census(tx, block).live().size() < records.settings().writes().minReplication()) {
      return Continuation.IN_A_NEW_BLOCK;
    }
    if (last.length() < length) {
      return Continuation.ON_A_COPY;
    }
    // A token is for a whole block, so the files that share one must not get at each other's bytes.
    long references = block.row().getReferencesMap().values().stream().mapToLong(n -> n).sum();
    return block.row().getSealed() || (tokens.areOn() && references > 1)
        ? Continuation.IN_A_NEW_BLOCK
        : Continuation.IN_PLACE;
  }

  @Override
  public void grantWriting(LocatedBlock block) throws IOException {
    tokens.grant(block, AccessMode.WRITE);
  }

  @Override
  public LocatedBlock reopen(Transaction tx, long writer, Extent last) throws IOException {
    StoredBlock block = table.lock(tx, last.blockId());
    List<Census.Copy> live = table.census(tx, block).live();
    if (!mayGrow(block) || block.row().getLength() != last.length() || live.isEmpty()) {
      throw new IOException("Cannot append to " + block + " at " + last.length() + " bytes");
    }
    List<Site> pipeline = Census.sites(live);
    block.vouchFor(pipeline);
    block.row().setPhase(Phase.WRITING).setWriter(writer).setReopenedStamp(block.row().getStamp());
    table.save(tx, block);
    return locations.forWriting(last, block.row().getStamp(), pipeline);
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
    records.checkPool(written.getBlockPoolId());
    StoredBlock block = beingWritten(tx, writer, written.getBlockId());
    long stamp = records.tallies().nextStamp(tx, block);
    table.save(tx, block);
    return locations.forWriting(
        new Extent(block.id(), -1, written.getNumBytes()), stamp, List.of());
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
    records.checkPool(renewed.getBlockPoolId());
    StoredBlock block = beingWritten(tx, writer, old.getBlockId());
    BlockRow.Builder row = block.row();
    if (renewed.getBlockId() != block.id()
        || renewed.getGenerationStamp() <= row.getStamp()
        || renewed.getGenerationStamp() > row.getIssuedStamp()
        || renewed.getNumBytes() < row.getLength()) {
      throw new IOException(
          "Update %s (len=%d) to an older state, or one never issued: %s (len=%d)"
              .formatted(block, row.getLength(), renewed.getLocalBlock(), renewed.getNumBytes()));
    }
    if (nodes.isEmpty()) {
      throw new IOException("The new pipeline of " + block + " has no DataNode");
    }
    row.setStamp(renewed.getGenerationStamp());
    block.vouchFor(sites(tx, nodes, storageIds));
    table.save(tx, block);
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
    return records
        .runner()
        .read(
            tx -> {
              List<Site> pipeline = sites(tx, nodes, storageIds);
              BlockRow row = table.read(tx, block.getBlockId());
              // A replica made there could meet the deletion that is on its way.
              Set<Long> doomed = new HashSet<>();
              if (row != null) {
                row.getReplicasList().stream()
                    .filter(ReplicaEntry::getDoomed)
                    .forEach(replica -> doomed.add(replica.getNode()));
              }
              pipeline.addAll(
                  chooser.choose(request(more, List.copyOf(pipeline), doomed, wanted, placement)));
              Extent extent = new Extent(block.getBlockId(), -1, block.getNumBytes());
              return locations.forWidening(extent, block.getGenerationStamp(), pipeline);
            });
  }

  @Override
  public OptionalLong recover(Transaction tx, long writer, long blockId) throws IOException {
    StoredBlock block = heldBy(tx, writer, blockId);
    BlockRow.Builder row = block.row();
    if (row.getPhase() != Phase.AT_REST) {
      recoveries.advance(tx, block);
    }
    boolean done = StoredBlock.hasFinalLength(row);
    if (done) {
      row.clearWriter();
    }
    table.save(tx, block);
    return done ? OptionalLong.of(row.getLength()) : OptionalLong.empty();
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

  /** A block that has lost reported bytes must not get others where a snapshot expects those. */
  private static boolean mayGrow(StoredBlock block) {
    BlockRow.Builder row = block.row();
    return row.getPhase() == Phase.AT_REST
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

  private StoredBlock heldBy(Transaction tx, long writer, long blockId) throws IOException {
    StoredBlock block = table.lock(tx, blockId);
    requireWriter(blockId, block.row(), writer);
    return block;
  }

  private StoredBlock beingWritten(Transaction tx, long writer, long blockId) throws IOException {
    StoredBlock block = heldBy(tx, writer, blockId);
    if (block.row().getPhase() != Phase.WRITING) {
      throw new IOException("Block " + block + " has been taken from its writer for recovery");
    }
    return block;
  }

  private List<Site> sites(
      Transaction tx, List<? extends DatanodeID> nodes, List<String> storageIds)
      throws IOException {
    if (nodes.size() != storageIds.size()) {
      throw new IOException(
          "A pipeline of %d DataNodes names %d storages"
              .formatted(nodes.size(), storageIds.size()));
    }
    List<Site> sites = new ArrayList<>();
    for (int i = 0; i < nodes.size(); i++) {
      sites.add(records.nodes().site(tx, nodes.get(i), storageIds.get(i)));
    }
    return sites;
  }

  private static TargetChooser.Request request(
      int more, List<Site> existing, Set<Long> avoided, Wanted wanted, Placement placement) {
    Set<Long> excluded = new HashSet<>(avoided);
    placement.excluded().forEach(node -> excluded.add(KnownNode.idOf(node)));
    return new TargetChooser.Request(
        more,
        wanted.blockSize(),
        wanted.storagePolicy(),
        existing,
        excluded,
        placement.clientMachine(),
        placement.favoured(),
        placement.flags());
  }
}
