package dev.varve.namenode.blocks;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.tables.BlockCounters;
import dev.varve.namenode.cluster.ClusterClock;
import java.util.Set;
import java.util.concurrent.TimeUnit;

/**
 * Gives a starting NameNode the times found in generation stamps and heartbeats, from which it sets
 * its cluster time.
 */
public final class BlockTimestamps implements ClusterClock.StoredTimes {
  @Override
  public long latestStampMillis(Transaction tx) throws StoreException {
    return TimeUnit.MICROSECONDS.toMillis(BlockCounters.latestGenerationStamp(tx));
  }

  @Override
  public Set<Long> heartbeatTimes(Transaction tx) throws StoreException {
    return DatanodeTable.heartbeatTimes(tx);
  }
}
