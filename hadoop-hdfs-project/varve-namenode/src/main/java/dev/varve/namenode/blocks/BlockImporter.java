package dev.varve.namenode.blocks;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.collect.Lists;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.PackedBlock;
import dev.varve.namenode.cluster.IdGenerator;
import java.io.IOException;
import java.time.Clock;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.Block;

/**
 * Adds the blocks of an imported Apache image, and cuts them into {@link ImportRanges}. Their
 * locations come later, from block reports.
 */
public final class BlockImporter {
  /**
   * A block, the replication that each of its references asks for, and their extents. The caller
   * writes the {@link BlockReferenceIndex#overflowKeys} of those.
   */
  public record ImportedBlock(
      Block block,
      int storagePolicy,
      boolean sealed,
      List<Integer> references,
      List<ExtentId> extents) {}

  private static final int BLOCKS_PER_TRANSACTION = 1_000;
  private static final int BLOCKS_PER_RANGE = 16_000;

  /** So that a DataNode's replicas of all the blocks fit a row too, with some of unknown blocks. */
  private static final int BYTES_PER_RANGE = StoreLimits.MAX_VALUE_BYTES * 7 / 8;

  private final BlockContext context;
  private final int blocksPerRange;
  private final List<BlockInfo> unwritten = new ArrayList<>();
  private final List<PackedBlock> range = new ArrayList<>();
  private int rangeNumber = 1;
  private int rangeBytes;
  private long count;

  public BlockImporter(Configuration conf, TransactionRunner runner, String blockPoolId)
      throws IOException {
    this(conf, runner, blockPoolId, BLOCKS_PER_RANGE);
  }

  @VisibleForTesting
  public BlockImporter(
      Configuration conf, TransactionRunner runner, String blockPoolId, int blocksPerRange)
      throws IOException {
    this.context =
        BlockContext.open(runner, blockPoolId, BlockSettings.read(conf), Clock.systemUTC());
    this.blocksPerRange = blocksPerRange;
  }

  /** Adds a block. Blocks must come in order of id, signed or unsigned. */
  public void add(ImportedBlock imported) throws IOException {
    Block block = imported.block();
    BlockInfo stored = BlockInfo.create(block.getBlockId());
    BlockRow.Builder row =
        stored
            .row()
            .setStamp(block.getGenerationStamp())
            .setIssuedStamp(block.getGenerationStamp())
            .setLength(block.getNumBytes())
            .setSealed(imported.sealed())
            .setStoragePolicy(imported.storagePolicy());
    BlockReferenceIndex.initialize(row, imported.extents());
    for (int replication : imported.references()) {
      row.putReferences(replication, row.getReferencesOrDefault(replication, 0) + 1);
    }
    addToRange(
        new PackedBlock(stored.id(), row.getStamp(), row.getLength(), BlockInfo.replication(row)));
    row.setImportRange(rangeNumber);
    unwritten.add(stored);
    count++;
  }

  /**
   * Writes what is left, and treats the block ids and generation stamps that the Apache NameNode
   * issued as this store's own. An unknown replica with such a stamp is then deleted, while one
   * with a later stamp turns on safe mode.
   */
  public void finish(long lastId, long lastStamp) throws IOException {
    writeRange();
    context
        .runner()
        .update(
            tx -> {
              IdGenerator.markUsedUpTo(tx, BlockManagerImpl.ID_SEQUENCE, lastId);
              context.counters().importStamps(tx, lastStamp);
              if (count > 0) {
                ImportRanges.begin(tx, count, lastStamp);
              }
            });
  }

  private void addToRange(PackedBlock block) throws IOException {
    if (range.size() == blocksPerRange
        || rangeBytes >= BYTES_PER_RANGE
        || (!range.isEmpty() && block.id() < lastInRange().id())) {
      writeRange();
    }
    rangeBytes += block.sizeAfter(lastInRange());
    range.add(block);
  }

  private PackedBlock lastInRange() {
    return range.isEmpty() ? PackedBlock.ZERO : range.get(range.size() - 1);
  }

  private void writeRange() throws IOException {
    if (!range.isEmpty()) {
      context.runner().update(tx -> ImportRanges.add(tx, rangeNumber, range));
      for (List<BlockInfo> batch : Lists.partition(unwritten, BLOCKS_PER_TRANSACTION)) {
        context.runner().update(tx -> insert(tx, batch));
      }
      rangeNumber++;
      unwritten.clear();
      range.clear();
      rangeBytes = 0;
    }
  }

  private void insert(Transaction tx, List<BlockInfo> batch) throws StoreException {
    // The first block exists if the reply to an earlier attempt was lost.
    if (context.blocks().read(tx, batch.get(0).id()) == null) {
      for (BlockInfo block : batch) {
        context.blocks().insert(tx, block);
      }
    }
  }
}
