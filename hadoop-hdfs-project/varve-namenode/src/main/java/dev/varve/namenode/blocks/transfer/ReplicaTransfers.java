package dev.varve.namenode.blocks.transfer;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/**
 * Reads and writes replicas on DataNodes. The methods wait for DataNodes, so do not call them
 * inside a transaction or on an RPC handler.
 */
public interface ReplicaTransfers {
  /** Reads a block from its first location, and fails unless all of it matches its checksums. */
  void verify(LocatedBlock block, Duration timeout) throws IOException;

  /**
   * Writes the source's bytes to each of the targets, which have one location each.
   *
   * @return those of the targets that have all the bytes on disk
   */
  List<LocatedBlock> copy(LocatedBlock source, List<LocatedBlock> targets, Duration timeout)
      throws IOException;

  /**
   * How many bytes of each block its writer has flushed, by block id. The locations are in the
   * order of the pipeline. A block is left out if none of them gives an answer in time.
   */
  Map<Long, Long> visibleLengths(List<LocatedBlock> blocks, Duration timeout) throws IOException;
}
