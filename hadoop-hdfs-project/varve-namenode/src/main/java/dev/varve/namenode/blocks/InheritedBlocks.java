package dev.varve.namenode.blocks;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.IdSequence;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.Block;

/** Adds the blocks of an imported Apache image. Their locations come later, from block reports. */
public final class InheritedBlocks {
  /** A block, and the replication that each of its references asks for. */
  public record Inherited(
      Block block, int storagePolicy, boolean sealed, List<Integer> references) {}

  private final Records records;

  public InheritedBlocks(Configuration conf, TransactionRunner runner, String pool)
      throws IOException {

    records = Records.open(runner, pool, BlockSettings.read(conf), Clock.systemUTC());
  }

  /**
   * Treats the block ids and generation stamps that the Apache NameNode issued as this store's own.
   * An unknown replica with such a stamp is then deleted, while one with a later stamp turns on
   * safe mode.
   */
  public void skipThrough(long lastId, long lastStamp) throws IOException {
    records
        .runner()
        .update(
            tx -> {
              IdSequence.skipThrough(tx, StoredBlocks.SEQUENCE, lastId);
              records.tallies().inherit(tx, lastStamp);
            });
  }

  /**
   * Adds the blocks in one transaction. Each is queued for the redundancy monitor, which counts it
   * as missing until a DataNode reports it.
   */
  public void add(List<Inherited> blocks) throws IOException {
    records
        .runner()
        .update(
            tx -> {
              if (blocks.isEmpty()
                  || records.blocks().read(tx, blocks.get(0).block().getBlockId()) != null) {
                return; // The reply to an earlier attempt was lost.
              }
              for (Inherited inherited : blocks) {
                Block block = inherited.block();
                StoredBlock stored = StoredBlock.fresh(block.getBlockId());
                stored
                    .row()
                    .setStamp(block.getGenerationStamp())
                    .setIssuedStamp(block.getGenerationStamp())
                    .setLength(block.getNumBytes())
                    .setSealed(inherited.sealed())
                    .setStoragePolicy(inherited.storagePolicy());
                for (int replication : inherited.references()) {
                  stored
                      .row()
                      .putReferences(
                          replication, stored.row().getReferencesOrDefault(replication, 0) + 1);
                }
                stored.queue(Lane.CHECK, 0);
                records.blocks().insert(tx, stored);
              }
            });
  }
}
