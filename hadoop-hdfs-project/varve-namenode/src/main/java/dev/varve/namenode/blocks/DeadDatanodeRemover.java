package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.HostLists;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.ReplicaPosition;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Forgets the dead DataNodes that nobody expects back, once no block refers to them. Apache HDFS
 * forgets them at a restart, which a store outlasts.
 */
final class DeadDatanodeRemover {
  private static final Logger LOG = LoggerFactory.getLogger(DeadDatanodeRemover.class);
  private static final int PAGE_SIZE = 100;

  private final BlockContext context;
  private final Membership membership;

  DeadDatanodeRemover(BlockContext context, Membership membership) {
    this.context = context;
    this.membership = membership;
  }

  /** Gives up the DataNodes that are dead now and that neither hosts file names. */
  void markUnlisted(HostLists hosts) throws IOException {
    if (isSupported()) {
      for (DatanodeDescriptor node : context.nodes().matching(DeadDatanodeRemover::isDead)) {
        context
            .nodes()
            .edit(
                node.id(),
                row ->
                    row.setForgettable(row.getLiveness() == Liveness.DEAD && !hosts.isListed(row)));
      }
    }
  }

  /** The leader runs this periodically. */
  void removeUnneeded() throws IOException {
    List<DatanodeDescriptor> candidates = context.nodes().matching(this::isCandidate);
    // Until an import ends, the list of a DataNode's replicas may be incomplete.
    if (candidates.isEmpty() || !isSupported() || context.runner().read(ImportRanges::isPending)) {
      return;
    }
    for (DatanodeDescriptor node : candidates) {
      if (context.runner().write(tx -> removeIfUnused(tx, node.id()))) {
        LOG.info("Dead DataNode {} ({}) is forgotten", node, node.row().getUuid());
      } else if (!node.row().getRetired() && holdsOnlySpareCorruptReplicas(node.id())) {
        // A report does not show corruption, so the marks, and with them the row, must stay.
        context
            .nodes()
            .edit(node.id(), row -> row.setRetired(row.getRetired() || row.getForgettable()));
      }
    }
  }

  /** A NameNode of the first release would keep a removed DataNode in its cache. */
  private boolean isSupported() throws IOException {
    return context.runner().read(FormatVersion::isFinalized);
  }

  /** The wait lets every NameNode learn of the death, and stop placing replicas there. */
  private boolean isCandidate(DatanodeDescriptor node) {
    DatanodeRow row = node.row();
    return isDead(node)
        && (row.getRetired() || row.getForgettable())
        && !row.hasWalk()
        && context.clock().millis() - row.getLivenessSince()
            >= context.settings().commandTimeout().toMillis();
  }

  private boolean removeIfUnused(Transaction tx, long id) throws IOException {
    membership.fence(tx);
    DatanodeDescriptor node = context.nodes().lock(tx, id, LockMode.EXCLUSIVE);
    if (node == null
        || !isCandidate(node)
        || !BlockIndexes.replicasOn(tx, id, ReplicaPosition.startOf(0), 1).isEmpty()
        || !BlockIndexes.pendingCommandsFor(tx, id, 1).isEmpty()
        || !context.invalidateBlocks().list(tx, id, Long.MIN_VALUE, 1).isEmpty()) {
      return false;
    }
    DigestTable.remove(tx, id, node.row().getVolumesCount());
    context.nodes().remove(tx, node);
    return true;
  }

  private boolean holdsOnlySpareCorruptReplicas(long id) throws IOException {
    List<ReplicaPosition> page = List.of();
    do {
      ReplicaPosition after =
          page.isEmpty() ? ReplicaPosition.startOf(0) : page.get(page.size() - 1);
      page = context.runner().read(tx -> BlockIndexes.replicasOn(tx, id, after, PAGE_SIZE));
      List<Long> blocks = Lists.transform(page, ReplicaPosition::block);
      if (!context.runner().read(tx -> areSpareAndCorrupt(tx, id, blocks))) {
        return false;
      }
    } while (page.size() == PAGE_SIZE);
    return true;
  }

  private boolean areSpareAndCorrupt(Transaction tx, long id, List<Long> blocks)
      throws IOException {
    for (BlockRow block : context.blocks().read(tx, blocks).values()) {
      if (context.blocks().replicasOf(tx, block).isMissing()
          || block.getReplicasList().stream()
              .anyMatch(replica -> replica.getNode() == id && !replica.getCorrupt())) {
        return false;
      }
    }
    return true;
  }

  private static boolean isDead(DatanodeDescriptor node) {
    return node.row().getLiveness() == Liveness.DEAD;
  }
}
