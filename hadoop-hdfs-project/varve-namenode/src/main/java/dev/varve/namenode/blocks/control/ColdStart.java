package dev.varve.namenode.blocks.control;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.Tallies;
import dev.varve.namenode.blocks.records.Tally;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.Locale;
import java.util.function.ToLongFunction;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps safe mode on after a cold start, that is, a start with no other NameNode running, until
 * enough blocks can be reached. The store knows which DataNodes were live, so safe mode can end
 * without the extension once they have all reported.
 */
public final class ColdStart {
  private static final Logger LOG = LoggerFactory.getLogger(ColdStart.class);
  private static final String WAITING = "The cluster is starting, and waits for its DataNodes.";

  private final TransactionRunner runner;
  private final Controls controls;
  private final NodeTable nodes;
  private final Tallies tallies;
  private final BlockSettings.Startup settings;
  private final SafeReplication safeReplication;
  private final Clock clock;
  private long readySince;

  public ColdStart(Records records, Controls controls) {
    this.runner = records.runner();
    this.controls = controls;
    this.nodes = records.nodes();
    this.tallies = records.tallies();
    this.settings = records.settings().startup();
    this.safeReplication = new SafeReplication(records, controls);
    this.clock = records.clock();
  }

  /** Begins a cold start, unless another NameNode is running. Returns whether it did. */
  public boolean beginIfAlone(Membership membership) throws IOException {
    nodes.refresh();
    List<KnownNode> live = nodes.matching(KnownNode::isLive);
    // A restored backup contains the NameNode leases of processes that are long gone, so recent
    // heartbeats are needed as well to show that another NameNode is running.
    if (membership.live().size() > 1 && !live.stream().allMatch(nodes::isStale)) {
      return false;
    }
    long blocks = runner.read(tallies::totals).applyAsLong(Tally.BLOCKS);
    if ((blocks > 0 && settings.threshold() > 0) || settings.minDataNodes() > 0) {
      controls.edit(
          (tx, row) ->
              row.setStartingSince(Math.max(1, clock.millis())).setStartingProgress(WAITING));
    }
    for (KnownNode node : live) {
      nodes.edit(
          node.id(),
          row -> {
            if (row.getVersion() == node.row().getVersion()) {
              row.setLiveness(Liveness.AWAITED);
            }
          });
    }
    return true;
  }

  /**
   * Updates the progress message, and leaves safe mode once the conditions are met. The leader runs
   * this periodically.
   */
  public void advance() throws IOException {
    ControlRow control = controls.recent();
    long since = control.getStartingSince();
    if (since == 0) {
      return;
    }
    nodes.refresh();
    String obstacle = obstacle();
    if (!obstacle.isEmpty()) {
      readySince = 0;
    } else if (readySince == 0) {
      readySince = clock.millis();
    }
    boolean someStayedAway =
        nodes.all().stream()
            .anyMatch(node -> !node.isLive() && node.row().getLivenessSince() >= since);
    if (obstacle.isEmpty()
        && someStayedAway
        && clock.millis() - readySince < settings.extension().toMillis()) {
      obstacle = "Enough blocks can be reached; the missing DataNodes get a little longer.";
    }
    String progress = obstacle;
    if (!progress.equals(control.getStartingProgress())) {
      controls.edit(
          (tx, row) -> {
            if (row.getStartingSince() == since) {
              row.setStartingProgress(progress).setStartingSince(progress.isEmpty() ? 0 : since);
            }
          });
      LOG.info("{}", progress.isEmpty() ? "The cold start is over" : progress);
    }
  }

  /** Why safe mode must stay on, as a message for operators; empty if it need not. */
  private String obstacle() throws IOException {
    List<KnownNode> live = nodes.matching(KnownNode::isLive);
    if (nodes.all().stream().anyMatch(node -> node.row().getLiveness() == Liveness.AWAITED)
        || !live.stream().allMatch(KnownNode::hasReported)) {
      return WAITING;
    }
    if (live.size() < settings.minDataNodes()) {
      return "%d DataNodes are live, and %d are needed."
          .formatted(live.size(), settings.minDataNodes());
    }
    if (nodes.all().stream()
            .anyMatch(
                node ->
                    node.row().hasWalk()
                        && !node.isLive()
                        && node.row().getWalk().getNotBefore() == 0)
        || !runner.read(tx -> BlockIndexes.queued(tx, Lane.CHECK, 1, 1)).isEmpty()) {
      return "The cluster is starting, and counts the blocks that can be reached.";
    }
    ToLongFunction<Tally> totals = runner.read(tallies::totals);
    long blocks = totals.applyAsLong(Tally.BLOCKS);
    long reached = blocks - totals.applyAsLong(Tally.MISSING);
    long needed = (long) (blocks * settings.threshold());
    if (settings.threshold() > 1 || reached < needed) {
      return String.format(
          Locale.ROOT,
          "%d of %d blocks can be reached, which is below the threshold of %.4f.",
          reached,
          blocks,
          settings.threshold());
    }
    if (!safeReplication.isReached(totals, blocks - needed)) {
      return "Fewer than %d of %d blocks have the %d replicas within reach that a start asks for."
          .formatted(needed, blocks, settings.safeReplication());
    }
    return "";
  }
}
