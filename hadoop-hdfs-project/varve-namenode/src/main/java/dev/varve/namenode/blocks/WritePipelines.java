package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.Blocks.Continuation;
import dev.varve.namenode.blocks.Blocks.Extent;
import dev.varve.namenode.blocks.Blocks.Placement;
import dev.varve.namenode.blocks.Blocks.Wanted;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.security.BlockTokens;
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
 * finally commit, abandonment or recovery. {@link Blocks} documents the methods.
 */
final class WritePipelines {
  private final Records records;
  private final BlockTable table;
  private final Locations locations;
  private final TargetChooser chooser;
  private final Recoveries recoveries;
  private final BlockTokens tokens;
  private final IdSequence ids;

  WritePipelines(
      Records records,
      Locations locations,
      TargetChooser chooser,
      Recoveries recoveries,
      BlockTokens tokens,
      IdSequence ids) {
    this.records = records;
    this.table = records.blocks();
    this.locations = locations;
    this.chooser = chooser;
    this.recoveries = recoveries;
    this.tokens = tokens;
    this.ids = ids;
  }

  LocatedBlock allocate(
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

  LocatedBlock pipeline(Transaction tx, long writer, Extent extent) throws IOException {
    StoredBlock block = beingWritten(tx, writer, extent.blockId());
    List<Site> pipeline =
        Census.sites(table.census(tx, block).where(copy -> copy.entry().getVouched()));
    return locations.forWriting(extent, block.row().getStamp(), pipeline);
  }

  void commit(Transaction tx, long writer, ExtendedBlock written) throws IOException {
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

  void abandon(Transaction tx, long writer, long blockId) {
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

  Continuation continuation(Transaction tx, Extent last) throws IOException {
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
    // A token covers a whole block, so one file that shares the block could read the bytes that
    // another appends.
    long references = block.row().getReferencesMap().values().stream().mapToLong(n -> n).sum();
    return block.row().getSealed() || (tokens.areOn() && references > 1)
        ? Continuation.IN_A_NEW_BLOCK
        : Continuation.IN_PLACE;
  }

  LocatedBlock reopen(Transaction tx, long writer, Extent last) throws IOException {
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

  LocatedBlock nextGenerationStamp(Transaction tx, long writer, ExtendedBlock written)
      throws IOException {
    records.checkPool(written.getBlockPoolId());
    StoredBlock block = beingWritten(tx, writer, written.getBlockId());
    long stamp = records.tallies().nextStamp(tx, block);
    table.save(tx, block);
    return locations.forWriting(
        new Extent(block.id(), -1, written.getNumBytes()), stamp, List.of());
  }

  void updatePipeline(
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

  LocatedBlock widenPipeline(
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
              // Avoid DataNodes with an invalidated replica: the pending deletion could hit the new
              // one.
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

  OptionalLong recover(Transaction tx, long writer, long blockId) throws IOException {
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

  /**
   * Whether the block can be appended to. A block that has lost reported bytes cannot, because a
   * snapshot that saw those bytes would read new ones in their place.
   */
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
