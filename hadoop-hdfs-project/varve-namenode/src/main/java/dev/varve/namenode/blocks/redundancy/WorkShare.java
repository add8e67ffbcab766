package dev.varve.namenode.blocks.redundancy;

import com.google.common.math.LongMath;
import com.google.common.primitives.Ints;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockQueues;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.math.RoundingMode;
import java.util.List;

/**
 * This NameNode's share of the block queues and of the walks. The live NameNodes take the
 * partitions and the DataNodes in turn. While they disagree on who is alive, some work may be done
 * twice, which the locks on the blocks make harmless.
 *
 * <p>Until the upgrade is finalized the leader does everything, as the first release expects.
 */
final class WorkShare {
  private final BlockContext context;
  private final Membership membership;

  WorkShare(BlockContext context, Membership membership) {
    this.context = context;
    this.membership = membership;
  }

  /** The partitions of each queue that this NameNode works on. */
  List<Integer> partitions() {
    return isShared()
        ? BlockQueues.PARTITIONS.stream().filter(this::includes).toList()
        : membership.isLeader() ? List.of(0) : List.of();
  }

  /** True also for a NameNode that has DataNodes to walk and no partition, as one of many may. */
  boolean mayHaveWork() {
    return isShared() || membership.isLeader();
  }

  boolean includes(DatanodeDescriptor node) {
    // Every id is odd.
    return isShared() ? includes(node.id() >> 1) : membership.isLeader();
  }

  /** This NameNode's part of an amount that the whole cluster may use, rounded up. */
  int partOf(long amount) {
    int parts = isShared() ? Math.max(1, membership.liveIds().size()) : 1;
    return Ints.saturatedCast(LongMath.divide(amount, parts, RoundingMode.CEILING));
  }

  /** Fails the transaction if only the leader may run it and this NameNode no longer leads. */
  void fence(Transaction tx) throws IOException {
    if (!isShared()) {
      membership.fence(tx);
    }
  }

  /**
   * Loads all changes of DataNodes that affect redundancy. The first release does not count them.
   */
  void refreshDatanodes() throws IOException {
    context.nodes().refreshIfChanged();
    if (!isShared()) {
      context.nodes().refresh();
    }
  }

  /** Whether the piece of work with this number is this NameNode's, once the work is shared. */
  boolean includes(long slot) {
    List<Long> members = membership.liveIds().stream().sorted().toList();
    return !members.isEmpty()
        && members.get(Math.floorMod(slot, members.size())) == membership.selfId();
  }

  /** Whether NameNodes other than the leader may work on blocks. */
  boolean isShared() {
    return context.upgrade().isKnownFinalized();
  }
}
