package dev.varve.namenode.blocks;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.records.Tallies;
import dev.varve.namenode.cluster.ClusterClock;
import java.util.Set;
import java.util.concurrent.TimeUnit;

/** What the rows of blocks and DataNodes tell a NameNode that has no clock yet. */
public final class BlockTimes implements ClusterClock.StoredTimes {
  @Override
  public long latestStampMillis(Transaction tx) throws StoreException {
    return TimeUnit.MICROSECONDS.toMillis(Tallies.latestStamp(tx));
  }

  @Override
  public Set<Long> heartbeats(Transaction tx) throws StoreException {
    return NodeTable.heartbeatTimes(tx);
  }
}
