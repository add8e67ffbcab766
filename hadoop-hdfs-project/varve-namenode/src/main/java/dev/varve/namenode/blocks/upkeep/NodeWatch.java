package dev.varve.namenode.blocks.upkeep;

import com.google.common.collect.Comparators;
import dev.varve.namenode.blocks.datanodes.Duty;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.NodeRow;
import dev.varve.namenode.blocks.datanodes.NodeRowOrBuilder;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs on the leader and marks DataNodes dead when their heartbeats stop. It also ends expired
 * maintenance, and notices when the cluster gains a second rack.
 */
public final class NodeWatch {
  private static final Logger LOG = LoggerFactory.getLogger(NodeWatch.class);

  /**
   * A DataNode's last heartbeat time and liveness, and since when this leader has seen them
   * unchanged.
   */
  private record Silence(long heardAt, Liveness liveness, long since) {
    boolean lastsIn(NodeRowOrBuilder row) {
      return heardAt == row.getHeardAt() && liveness == row.getLiveness();
    }
  }

  private final Records records;
  private final Membership membership;
  private final BlockSettings settings;
  private final Clock calendar;
  private final Map<Long, Silence> silences = new HashMap<>();
  private long lastLook;

  public NodeWatch(Records records, Membership membership) {
    this.records = records;
    this.membership = membership;
    this.settings = records.settings();
    this.calendar = ClusterTime.of(records.clock()).calendar();
  }

  public synchronized void look() throws IOException {
    Collection<KnownNode> nodes = records.nodes().refresh();
    long now = records.clock().millis();
    // After a break in these checks, start timing afresh, so that an outage of the store does not
    // mark DataNodes dead.
    if (now - lastLook > settings.patience().toMillis()) {
      silences.clear();
    }
    lastLook = now;
    for (KnownNode node : nodes) {
      NodeRow seen = node.row();
      silences.merge(
          node.id(),
          new Silence(seen.getHeardAt(), seen.getLiveness(), now),
          (old, fresh) -> old.lastsIn(seen) ? old : fresh);
      if (hasDied(node.id(), seen, now)
          || maintenanceIsOver(seen)
          || seen.getAmongRacks() != records.nodes().hasSeveralRacks()) {
        records
            .runner()
            .update(
                tx -> {
                  membership.fence(tx);
                  records.nodes().edit(tx, node.id(), row -> update(node, row, now));
                });
      }
    }
  }

  private void update(KnownNode node, NodeRow.Builder row, long now) {
    row.setAmongRacks(records.nodes().hasSeveralRacks());
    if (hasDied(node.id(), row, now)) {
      LOG.warn(
          "DataNode {} is dead: last heard at {}",
          node,
          Instant.ofEpochMilli(node.info().getLastUpdate()));
      row.setLiveness(Liveness.DEAD);
    }
    if (maintenanceIsOver(row)) {
      LOG.info("The maintenance of DataNode {} has run out", node);
      row.setDuty(Duty.IN_SERVICE).clearMaintenanceUntil();
    }
  }

  /**
   * Measures the silence by this leader's own observations. The times in the row may come from a
   * NameNode with a different clock.
   */
  private boolean hasDied(long id, NodeRowOrBuilder row, long now) {
    Silence silence = silences.get(id);
    if (silence == null || !silence.lastsIn(row)) {
      return false;
    }
    if (row.getLiveness() == Liveness.AWAITED) {
      Duration wait = Comparators.max(settings.startup().extension(), settings.patience());
      return now - silence.since() > wait.toMillis();
    }
    return row.getLiveness() == Liveness.LIVE
        && now - silence.since() > settings.deadAfter().toMillis();
  }

  private boolean maintenanceIsOver(NodeRowOrBuilder row) {
    return row.getMaintenanceUntil() != 0 && row.getMaintenanceUntil() <= calendar.millis();
  }
}
