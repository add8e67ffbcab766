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

/** Takes the word of a reader or a DataNode that replicas are corrupt. */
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

  /** A DataNode also calls a replica bad when an append has overtaken the order to send it. */
  private static void mark(StoredBlock block, ReplicaEntry.Builder replica, LocatedBlock bad) {
    if (bad.getBlock().getGenerationStamp() >= block.row().getStamp() && replica.getSource() == 0) {
      replica.setCorrupt(true);
      // Whatever it was sending will not arrive.
      block.row().getReplicasBuilderList().stream()
          .filter(target -> target.getSource() == replica.getNode())
          .forEach(target -> target.setDeadline(1));
    }
  }
}
