package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Marks replicas corrupt when a client or a DataNode reports bad blocks. */
public final class CorruptReplicaMarker {
  private static final Logger LOG = LoggerFactory.getLogger(CorruptReplicaMarker.class);

  private CorruptReplicaMarker() {}

  public static void reportBadBlocks(BlockContext context, LocatedBlock[] reported)
      throws IOException {
    for (LocatedBlock bad : reported) {
      context.checkBlockPool(bad.getBlock().getBlockPoolId());
      LOG.warn("{} is reported corrupt on {}", bad.getBlock(), Arrays.asList(bad.getLocations()));
      context
          .runner()
          .update(
              tx -> {
                for (BlockInfo block :
                    context.blocks().lock(tx, List.of(bad.getBlock().getBlockId())).values()) {
                  for (DatanodeInfo node : bad.getLocations()) {
                    block.editReplica(
                        DatanodeDescriptor.idOf(node), replica -> markCorrupt(block, replica, bad));
                  }
                  context.blocks().save(tx, block);
                }
              });
    }
  }

  /**
   * Ignores a report with an old generation stamp, since a DataNode also reports a replica as bad
   * when an append has overtaken the command to transfer it. Targets of a pending reconstruction
   * are ignored too.
   */
  private static void markCorrupt(BlockInfo block, ReplicaEntry.Builder replica, LocatedBlock bad) {
    if (bad.getBlock().getGenerationStamp() >= block.row().getStamp() && replica.getSource() == 0) {
      replica.setCorrupt(true);
      // Reconstructions from this replica will not finish, so time them out now.
      block.row().getReplicasBuilderList().stream()
          .filter(target -> target.getSource() == replica.getNode())
          .forEach(target -> target.setDeadline(1));
    }
  }
}
