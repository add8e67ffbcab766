package dev.varve.namenode.blocks.records;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.time.Clock;

/**
 * What most block classes need: the tables of one block pool, the transaction runner, the settings
 * and the clock.
 */
public record Records(
    TransactionRunner runner,
    String pool,
    NodeTable nodes,
    BlockTable blocks,
    Deletions deletions,
    Tallies tallies,
    BlockSettings settings,
    Clock clock) {

  public static Records open(
      TransactionRunner runner, String pool, BlockSettings settings, Clock clock) {
    NodeTable nodes = new NodeTable(runner, settings, clock);
    Tallies tallies = new Tallies(clock);
    Deletions deletions = new Deletions(tallies, runner.store().durabilityLag(), clock);
    BlockTable blocks = new BlockTable(nodes, tallies, deletions, settings);
    return new Records(runner, pool, nodes, blocks, deletions, tallies, settings, clock);
  }

  /** Refuses a block or a report that belongs to another block pool. */
  public void checkPool(String named) throws IOException {
    if (!pool.equals(named)) {
      throw new IOException("Unexpected block pool " + named + ": this NameNode serves " + pool);
    }
  }
}
