package dev.varve.namenode.blocks;

import com.google.common.base.Throwables;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.assertj.core.api.SoftAssertionsProvider.ThrowingRunnable;

/**
 * Connects a NameNode to simulated DataNodes, which have no ports. Calls fail until it is
 * connected.
 */
public final class SimulatedTransfers implements ReplicaTransfers {
  private SimulatedDataNodes dataNodes;
  private SimulatedDataNodes asked;
  private ThrowingRunnable whileAsking = () -> {};

  /** Lets the NameNode ask for lengths, but not copy. */
  public void answerFrom(SimulatedDataNodes nodes) {
    asked = nodes;
  }

  /** Runs once, when the NameNode next waits for lengths. */
  public void whileAsking(ThrowingRunnable action) {
    whileAsking = action;
  }

  public void connect(SimulatedDataNodes nodes) {
    dataNodes = nodes;
  }

  @Override
  public void verify(LocatedBlock block, Duration timeout) throws IOException {
    throw new IOException("Simulated DataNodes hold no bytes");
  }

  @Override
  public List<LocatedBlock> copy(LocatedBlock source, List<LocatedBlock> targets, Duration timeout)
      throws IOException {
    if (dataNodes == null) {
      throw new IOException("No DataNode can be reached");
    }
    return dataNodes.storeCopy(source, targets);
  }

  @Override
  public Map<Long, Long> visibleLengths(List<LocatedBlock> blocks, Duration timeout)
      throws IOException {
    Map<Long, Long> lengths = new HashMap<>();
    synchronized (asked) {
      for (LocatedBlock block : blocks) {
        asked
            .visibleLength(block)
            .ifPresent(length -> lengths.put(block.getBlock().getBlockId(), length));
      }
    }
    ThrowingRunnable action = whileAsking;
    whileAsking = () -> {};
    try {
      action.run();
    } catch (Throwable e) {
      Throwables.throwIfUnchecked(e);
      throw new IOException(e.getMessage(), e);
    }
    return lengths;
  }
}
