package dev.varve.namenode.blocks.tables;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.UpgradeStatus;
import java.io.IOException;
import java.time.Clock;

/**
 * What most block classes need: the tables of one block pool, the transaction runner, the settings
 * and the clock.
 */
public record BlockContext(
    TransactionRunner runner,
    String blockPoolId,
    DatanodeTable nodes,
    BlockTable blocks,
    InvalidateBlocks invalidateBlocks,
    BlockCounters counters,
    BlockSettings settings,
    UpgradeStatus upgrade,
    Clock clock) {

  public static BlockContext open(
      TransactionRunner runner, String blockPoolId, BlockSettings settings, Clock clock) {
    DatanodeTable nodes = new DatanodeTable(runner, settings, clock);
    BlockCounters counters = new BlockCounters(clock);
    InvalidateBlocks invalidateBlocks =
        new InvalidateBlocks(counters, runner.store().durabilityLag(), clock);
    UpgradeStatus upgrade = new UpgradeStatus();
    BlockTable blocks = new BlockTable(nodes, counters, invalidateBlocks, settings, upgrade);
    return new BlockContext(
        runner, blockPoolId, nodes, blocks, invalidateBlocks, counters, settings, upgrade, clock);
  }

  /** Refuses a block or a report that belongs to another block pool. */
  public void checkBlockPool(String poolId) throws IOException {
    if (!blockPoolId.equals(poolId)) {
      throw new IOException(
          "Unexpected block pool " + poolId + ": this NameNode serves " + blockPoolId);
    }
  }
}
