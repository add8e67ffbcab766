package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Lists;
import dev.varve.namenode.blocks.datanodes.DatanodeAdminState;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.DatanodeRowOrBuilder;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.time.Instant;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs on the leader and marks DataNodes dead when their heartbeats stop. It also ends expired
 * maintenance, and notices when the cluster gains a second rack.
 *
 * <p>A DataNode that is awaited after a cold start gets as long as any other, since one with many
 * replicas takes minutes to come up.
 */
public final class HeartbeatManager {
  private static final Logger LOG = LoggerFactory.getLogger(HeartbeatManager.class);

  /**
   * A DataNode's last heartbeat time and liveness, and since when this leader has seen them
   * unchanged.
   */
  private record Silence(long lastHeartbeat, Liveness liveness, long since) {
    boolean isUnchangedIn(DatanodeRowOrBuilder row) {
      return lastHeartbeat == DatanodeDescriptor.lastContact(row) && liveness == row.getLiveness();
    }
  }

  private final BlockContext context;
  private final Membership membership;
  private final BlockSettings settings;
  private final Clock calendar;
  private final Map<Long, Silence> silences = new HashMap<>();
  private long lastCheck;

  public HeartbeatManager(BlockContext context, Membership membership) {
    this.context = context;
    this.membership = membership;
    this.settings = context.settings();
    this.calendar = ClusterTime.of(context.clock()).calendar();
  }

  public synchronized void heartbeatCheck() throws IOException {
    Collection<DatanodeDescriptor> nodes =
        context.nodes().refreshIfOlderThan(settings.heartbeatInterval());
    long now = context.clock().millis();
    // After a break in these checks, start timing afresh, so that an outage of the store does not
    // mark DataNodes dead.
    if (now - lastCheck > settings.commandTimeout().toMillis()) {
      silences.clear();
    }
    lastCheck = now;
    silences.keySet().removeIf(id -> context.nodes().cached(id) == null);
    for (DatanodeDescriptor node : nodes) {
      DatanodeRow seen = node.row();
      silences.merge(
          node.id(),
          new Silence(DatanodeDescriptor.lastContact(seen), seen.getLiveness(), now),
          (old, fresh) -> old.isUnchangedIn(seen) ? old : fresh);
    }
    List<DatanodeDescriptor> changed =
        nodes.stream().filter(node -> needsUpdate(node, now)).toList();
    for (List<DatanodeDescriptor> batch : Lists.partition(changed, DatanodeTable.EDIT_BATCH_SIZE)) {
      context
          .runner()
          .update(
              tx -> {
                membership.fence(tx);
                context.nodes().editAll(tx, batch, (node, row) -> update(node, row, now));
              });
    }
  }

  private boolean needsUpdate(DatanodeDescriptor node, long now) {
    return isExpired(node.id(), node.row(), now)
        || isMaintenanceExpired(node.row())
        || node.row().getAmongRacks() != context.nodes().hasSeveralRacks();
  }

  private void update(DatanodeDescriptor node, DatanodeRow.Builder row, long now) {
    row.setAmongRacks(context.nodes().hasSeveralRacks());
    if (isExpired(node.id(), row, now)) {
      LOG.warn(
          "DataNode {} is dead: last heard at {}",
          node,
          Instant.ofEpochMilli(node.info().getLastUpdate()));
      row.setLiveness(Liveness.DEAD);
    }
    if (isMaintenanceExpired(row)) {
      LOG.info("The maintenance of DataNode {} has run out", node);
      row.setDuty(DatanodeAdminState.IN_SERVICE).clearMaintenanceUntil();
    }
  }

  /**
   * Measures the silence by this leader's own observations. The times in the row may come from a
   * NameNode with a different clock.
   */
  private boolean isExpired(long id, DatanodeRowOrBuilder row, long now) {
    Silence silence = silences.get(id);
    return silence != null
        && silence.isUnchangedIn(row)
        && row.getLiveness() != Liveness.DEAD
        && now - silence.since() > settings.heartbeatExpireInterval().toMillis();
  }

  private boolean isMaintenanceExpired(DatanodeRowOrBuilder row) {
    return row.getMaintenanceUntil() != 0 && row.getMaintenanceUntil() <= calendar.millis();
  }
}
