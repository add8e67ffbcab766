package dev.varve.namenode.blocks;

import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/** A NameNode's way to simulated DataNodes, which have no ports. It fails until it is connected. */
public final class SimulatedTransfers implements ReplicaTransfers {
  private SimulatedDataNodes dataNodes;

  public void connect(SimulatedDataNodes nodes) {
    dataNodes = nodes;
  }

  @Override
  public void verify(LocatedBlock block, Duration patience) throws IOException {
    throw new IOException("Simulated DataNodes hold no bytes");
  }

  @Override
  public List<LocatedBlock> copy(LocatedBlock source, List<LocatedBlock> targets, Duration patience)
      throws IOException {
    if (dataNodes == null) {
      throw new IOException("No DataNode can be reached");
    }
    return dataNodes.storeCopy(source, targets);
  }
}
