package dev.varve.namenode.blocks;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.cluster.IdGenerator;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.Block;

/** Adds the blocks of an imported Apache image. Their locations come later, from block reports. */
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

  private final BlockContext context;

  public BlockImporter(Configuration conf, TransactionRunner runner, String blockPoolId)
      throws IOException {

    context = BlockContext.open(runner, blockPoolId, BlockSettings.read(conf), Clock.systemUTC());
  }

  /**
   * Treats the block ids and generation stamps that the Apache NameNode issued as this store's own.
   * An unknown replica with such a stamp is then deleted, while one with a later stamp turns on
   * safe mode.
   */
  public void markIssuedUpTo(long lastId, long lastStamp) throws IOException {
    context
        .runner()
        .update(
            tx -> {
              IdGenerator.markUsedUpTo(tx, BlockManagerImpl.ID_SEQUENCE, lastId);
              context.counters().importStamps(tx, lastStamp);
            });
  }

  /**
   * Adds the blocks in one transaction. Each is queued for the redundancy monitor, which counts it
   * as missing until a DataNode reports it.
   */
  public void add(List<ImportedBlock> blocks) throws IOException {
    context
        .runner()
        .update(
            tx -> {
              if (blocks.isEmpty()
                  || context.blocks().read(tx, blocks.get(0).block().getBlockId()) != null) {
                return; // The reply to an earlier attempt was lost.
              }
              for (ImportedBlock imported : blocks) {
                Block block = imported.block();
                BlockInfo stored = BlockInfo.create(block.getBlockId());
                stored
                    .row()
                    .setStamp(block.getGenerationStamp())
                    .setIssuedStamp(block.getGenerationStamp())
                    .setLength(block.getNumBytes())
                    .setSealed(imported.sealed())
                    .setStoragePolicy(imported.storagePolicy());
                BlockReferenceIndex.initialize(stored.row(), imported.extents());
                for (int replication : imported.references()) {
                  stored
                      .row()
                      .putReferences(
                          replication, stored.row().getReferencesOrDefault(replication, 0) + 1);
                }
                stored.enqueue(BlockQueue.CHECK, 0);
                context.blocks().insert(tx, stored);
              }
            });
  }
}
