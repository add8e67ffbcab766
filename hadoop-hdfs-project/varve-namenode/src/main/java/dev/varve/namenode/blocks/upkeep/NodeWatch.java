package dev.varve.namenode.blocks.upkeep;

import com.google.common.collect.Comparators;
import dev.varve.namenode.blocks.datanodes.Duty;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.NodeRow;
import dev.varve.namenode.blocks.datanodes.NodeRowOrBuilder;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The leader's watch for silent DataNodes, maintenance that is over, and a second rack. */
public final class NodeWatch {
  private static final Logger LOG = LoggerFactory.getLogger(NodeWatch.class);

  private final Records records;
  private final Membership membership;
  private final BlockSettings settings;
  private long watchingSince;
  private long lastLook;

  public NodeWatch(Records records, Membership membership) {
    this.records = records;
    this.membership = membership;
    this.settings = records.settings();
  }

  public synchronized void look() throws IOException {
    Collection<KnownNode> nodes = records.nodes().refresh();
    long now = records.clock().millis();
    // Silence counts only while somebody was listening: an outage of the store kills no DataNode.
    if (now - lastLook > settings.patience().toMillis()) {
      watchingSince = now;
    }
    lastLook = now;
    for (KnownNode node : nodes) {
      if (hasDied(node.row(), now)
          || maintenanceIsOver(node.row(), now)
          || node.row().getAmongRacks() != records.nodes().hasSeveralRacks()) {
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
    if (hasDied(row, now)) {
      LOG.warn(
          "DataNode {} is dead: last heard at {}", node, Instant.ofEpochMilli(row.getHeardAt()));
      row.setLiveness(Liveness.DEAD);
    }
    if (maintenanceIsOver(row, now)) {
      LOG.info("The maintenance of DataNode {} has run out", node);
      row.setDuty(Duty.IN_SERVICE).clearMaintenanceUntil();
    }
  }

  private boolean hasDied(NodeRowOrBuilder row, long now) {
    if (row.getLiveness() == Liveness.AWAITED) {
      Duration wait = Comparators.max(settings.startup().extension(), settings.patience());
      return now - Math.max(row.getLivenessSince(), watchingSince) > wait.toMillis();
    }
    return row.getLiveness() == Liveness.LIVE
        && now - Math.max(row.getHeardAt(), watchingSince) > settings.deadAfter().toMillis();
  }

  private static boolean maintenanceIsOver(NodeRowOrBuilder row, long now) {
    return row.getMaintenanceUntil() != 0 && row.getMaintenanceUntil() <= now;
  }
}
