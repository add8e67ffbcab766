package dev.varve.namenode.blocks.protocol;

import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.Membership;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Limits how many replicas this NameNode's DataNodes are told to delete in each redundancy
 * interval: as many as if a share of them got one full command each. DataNodes that were refused
 * come first in the next interval.
 */
final class InvalidationThrottle {
  /**
   * More unconfirmed deletions would fill the heap, and their reports would queue for so long that
   * the DataNodes, which send no heartbeats meanwhile, could be taken for dead.
   */
  private static final int MAX_UNCONFIRMED = 250_000;

  private final BlockContext context;
  private final Membership membership;
  private final Set<Long> waiting = new LinkedHashSet<>();
  private final Set<Long> granted = new HashSet<>();
  private long remaining;

  InvalidationThrottle(BlockContext context, Membership membership) {
    this.context = context;
    this.membership = membership;
    remaining = maxPerCommand();
  }

  /**
   * @param unconfirmed how many of the deletions that were sent lately await their reports
   */
  synchronized void startInterval(long unconfirmed) {
    long self = membership.selfId();
    Set<Long> owned =
        context.nodes().matching(node -> node.isLive() && node.row().getOwner() == self).stream()
            .map(DatanodeDescriptor::id)
            .collect(Collectors.toSet());
    waiting.retainAll(owned);
    granted.retainAll(owned);
    double share = Math.ceil(owned.size() * context.settings().invalidateWorkShare());
    long room = (MAX_UNCONFIRMED - unconfirmed) / maxPerCommand() - granted.size();
    int commands = (int) Math.max(1, Math.min(share, (double) room));

    List<Long> served = waiting.stream().limit(commands).toList();
    served.forEach(waiting::remove);
    granted.addAll(served);
    remaining = (long) (commands - served.size()) * maxPerCommand();
  }

  int maxPerCommand() {
    return Math.min(context.settings().blockInvalidateLimit(), StoreLimits.MAX_SCAN_ROWS);
  }

  /** Whether the DataNode has been refused, and its turn has not come yet. */
  synchronized boolean isWaiting(long node) {
    return waiting.contains(node);
  }

  /** Returns whether the DataNode may be told now to delete that many replicas. */
  synchronized boolean tryAcquire(long node, int replicas) {
    if (granted.remove(node)) {
      remaining += maxPerCommand() - replicas;
    } else if (replicas <= remaining) {
      remaining -= replicas;
    } else {
      waiting.add(node);
      return false;
    }
    return true;
  }
}
