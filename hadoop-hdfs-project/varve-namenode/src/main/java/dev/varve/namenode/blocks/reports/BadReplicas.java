package dev.varve.namenode.blocks.reports;

import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.StoredBlock;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Marks replicas corrupt when a client or a DataNode reports bad blocks. */
public final class BadReplicas {
  private static final Logger LOG = LoggerFactory.getLogger(BadReplicas.class);

  private BadReplicas() {}

  public static void report(Records records, LocatedBlock[] reported) throws IOException {
    for (LocatedBlock bad : reported) {
      records.checkPool(bad.getBlock().getBlockPoolId());
      LOG.warn("{} is reported corrupt on {}", bad.getBlock(), Arrays.asList(bad.getLocations()));
      records
          .runner()
          .update(
              tx -> {
                for (StoredBlock block :
                    records.blocks().lock(tx, List.of(bad.getBlock().getBlockId())).values()) {
                  for (DatanodeInfo node : bad.getLocations()) {
                    block.editReplica(KnownNode.idOf(node), replica -> mark(block, replica, bad));
                  }
                  records.blocks().save(tx, block);
                }
              });
    }
  }

  /**
   * Ignores a report with an old generation stamp, since a DataNode also reports a replica as bad
   * when an append has overtaken the command to transfer it. Targets of a pending reconstruction
   * are ignored too.
   */
  private static void mark(StoredBlock block, ReplicaEntry.Builder replica, LocatedBlock bad) {
    if (bad.getBlock().getGenerationStamp() >= block.row().getStamp() && replica.getSource() == 0) {
      replica.setCorrupt(true);
      // Reconstructions from this replica will not finish, so time them out now.
      block.row().getReplicasBuilderList().stream()
          .filter(target -> target.getSource() == replica.getNode())
          .forEach(target -> target.setDeadline(1));
    }
  }
}
