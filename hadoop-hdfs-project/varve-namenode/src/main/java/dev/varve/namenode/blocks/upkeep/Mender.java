package dev.varve.namenode.blocks.upkeep;

import dev.varve.dal.TooLargeException;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.Duty;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Works through the block queues on the leader, and hands each block to {@link Repair}. A block is
 * queued only when something has happened to it, so the cost depends on the damage and not on the
 * size of the file system.
 */
public final class Mender {
  private static final Logger LOG = LoggerFactory.getLogger(Mender.class);
  private static final int BATCH = 200;
  private static final int BATCHES_PER_TURN = 100;
  private static final Duration PARKED_AT_MOST = Duration.ofMinutes(10);
  private static final List<Lane> COPY_LANES = List.of(Lane.LAST_COPY, Lane.FEW_COPIES, Lane.SHORT);

  /** The properties of a DataNode whose change is a reason to check the postponed blocks again. */
  private record Standing(
      long id, Liveness liveness, Duty duty, boolean reported, boolean stale, long volumes) {}

  /**
   * The result of a batch: how many blocks left the queue, and how many more reconstructions may be
   * scheduled.
   */
  private record Progress(int done, int budget) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final SafeMode safeMode;
  private final Records records;
  private final Repair repair;
  private final NodeWalks walks;
  private final BlockSettings.Repairs settings;
  private final Clock clock;
  private Set<Standing> lastStandings = Set.of();
  private boolean wasInSafeMode = true;
  private long lastChange;

  public Mender(Records records, Membership membership, SafeMode safeMode, Repair repair) {
    this.runner = records.runner();
    this.membership = membership;
    this.safeMode = safeMode;
    this.records = records;
    this.repair = repair;
    this.walks = new NodeWalks(records, membership, repair);
    this.settings = records.settings().repairs();
    this.clock = records.clock();
  }

  public synchronized void takeTurn() throws IOException {
    Collection<KnownNode> nodes = records.nodes().refresh();
    boolean paused = safeMode.isOn();
    long now = clock.millis();
    noteChanges(nodes, paused, now);
    Repair.Turn turn = new Repair.Turn(now, Math.max(now, lastChange), paused);
    walks.advance(turn);
    drain(Lane.CHECK, now + 1, turn, 0);
    drain(Lane.PARKED, Math.max(lastChange, now - PARKED_AT_MOST.toMillis()), turn, 0);
    int budget = settings.copiesPerNode() * records.nodes().matching(KnownNode::isLive).size();
    for (Lane lane : COPY_LANES) {
      budget = budget > 0 && !paused ? drain(lane, Long.MAX_VALUE, turn, budget) : 0;
    }
  }

  private void noteChanges(Collection<KnownNode> nodes, boolean paused, long now) {
    Set<Standing> standings = new HashSet<>();
    for (KnownNode node : nodes) {
      standings.add(
          new Standing(
              node.id(),
              node.row().getLiveness(),
              node.row().getDuty(),
              node.hasReported(),
              records.nodes().isStale(node),
              node.total(volume -> 1)));
    }
    if (!standings.equals(lastStandings) || paused != wasInSafeMode) {
      lastChange = Math.max(now, lastChange) + 1;
    }
    lastStandings = standings;
    wasInSafeMode = paused;
  }

  /**
   * Processes a queue in batches for as long as that makes progress, and returns how many more
   * reconstructions may be scheduled.
   */
  private int drain(Lane lane, long before, Repair.Turn turn, int budget) throws IOException {
    int left = budget;
    for (int i = 0; i < BATCHES_PER_TURN; i++) {
      List<Long> ids = runner.read(tx -> BlockIndexes.queued(tx, lane, before, BATCH));
      Progress progress = mend(ids, lane, turn, left);
      left = progress.budget();
      if (ids.size() < BATCH || (budget > 0 && (left <= 0 || progress.done() == 0))) {
        break;
      }
    }
    return left;
  }

  private Progress mend(List<Long> ids, Lane lane, Repair.Turn turn, int budget)
      throws IOException {
    if (ids.isEmpty()) {
      return new Progress(0, budget);
    }
    try {
      return runner.write(
          tx -> {
            membership.fence(tx);
            CopyBudget copies = new CopyBudget(tx, settings, budget);
            int done = 0;
            for (StoredBlock block : records.blocks().lock(tx, ids).values()) {
              repair.mend(tx, block, turn, copies);
              done += block.row().getLane() == lane ? 0 : 1;
            }
            return new Progress(done, copies.left());
          });
    } catch (TooLargeException e) {
      if (ids.size() == 1) {
        throw e;
      }
      LOG.debug("Splitting a batch of {} widely replicated blocks", ids.size());
      Progress first = mend(ids.subList(0, ids.size() / 2), lane, turn, budget);
      Progress second = mend(ids.subList(ids.size() / 2, ids.size()), lane, turn, first.budget());
      return new Progress(first.done() + second.done(), second.budget());
    }
  }
}
