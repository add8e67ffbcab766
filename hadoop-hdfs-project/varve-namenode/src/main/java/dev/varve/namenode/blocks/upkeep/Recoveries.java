package dev.varve.namenode.blocks.upkeep;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Lane;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.RecoveryAttempt;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.records.Tallies;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has DataNodes agree on the length of a block whose writer is gone, or copy a block's prefix. Both
 * are one command to a primary DataNode, which answers with {@code commitBlockSynchronization}.
 */
public final class Recoveries {
  private static final Logger LOG = LoggerFactory.getLogger(Recoveries.class);
  private static final int COPY_KEPT_IN_TIMEOUTS = 2;
  private static final int LONGEST_WAIT_IN_PATIENCES = 3;

  /** What the primary reports: the new stamp and length, and who has them. */
  public record Outcome(long stamp, long length, List<DatanodeID> nodes, List<String> storageIds) {}

  private final BlockTable table;
  private final NodeTable nodes;
  private final Tallies tallies;
  private final BlockSettings settings;
  private final Clock clock;

  public Recoveries(Records records) {
    this.table = records.blocks();
    this.nodes = records.nodes();
    this.tallies = records.tallies();
    this.settings = records.settings();
    this.clock = records.clock();
  }

  /** The replicas that take part in a recovery or a copy. */
  public static List<Site> participants(Census census) {
    List<Census.Copy> sources = census.sources();
    return Census.sites(
        sources.isEmpty()
            ? census.suspects().stream().filter(Census.Copy::isReachable).toList()
            : sources);
  }

  /** Starts an attempt, unless one still has time. The caller saves the block. */
  public void advance(Transaction tx, StoredBlock block) throws StoreException {
    BlockRow.Builder row = block.row();
    if (clock.millis() < row.getRecovery().getDeadline()) {
      return;
    }
    // A copy that did not finish may have left replicas locked, which only a recovery undoes.
    row.setPhase(Phase.RECOVERING);
    Census census = table.census(tx, block);
    if (census.sources().isEmpty()
        && census.suspects().isEmpty()
        && census.where(copy -> copy.state().isCurrent()).isEmpty()) {
      block.rest(row.getLength());
    } else {
      row.setRecovery(attempt(tx, block));
    }
  }

  /** Orders a copy of the first bytes of a block at rest. Returns whether there is a source. */
  public boolean startCopy(Transaction tx, StoredBlock source, long length, StoredBlock copy)
      throws StoreException {
    List<Site> sites = participants(table.census(tx, source));
    if (sites.isEmpty()) {
      return false;
    }
    RecoveryAttempt.Builder attempt = attempt(tx, source).setCopy(copy.id()).setCopyLength(length);
    source.row().setPhase(Phase.COPYING).setRecovery(attempt);
    table.save(tx, source);
    Duration kept = settings.repairs().copyTimeout().multipliedBy(COPY_KEPT_IN_TIMEOUTS);
    copy.vouchFor(sites);
    copy.row()
        .setPhase(Phase.WRITING)
        .setStamp(attempt.getStamp())
        .setIssuedStamp(attempt.getStamp())
        .setStoragePolicy(source.row().getStoragePolicy())
        .setKeptUntil(attempt.getDeadline() + kept.toMillis());
    copy.queue(Lane.CHECK, copy.row().getKeptUntil());
    table.insert(tx, copy);
    return true;
  }

  /** Takes in a primary's answer. Returns the writer whose block is now at rest, or 0. */
  public long finish(Transaction tx, long id, Outcome outcome) throws IOException {
    BlockRow seen = table.read(tx, id);
    long copyId = seen == null ? 0 : seen.getRecovery().getCopy();
    Map<Long, StoredBlock> locked = table.lock(tx, List.of(id, copyId));
    StoredBlock block = locked.get(id);
    if (block == null) {
      return 0;
    }
    BlockRow.Builder row = block.row();
    if (row.getRecovery().getStamp() != outcome.stamp()) {
      if (row.getPhase() == Phase.AT_REST && row.getIssuedStamp() == outcome.stamp()) {
        return row.getWriter();
      }
      throw new IOException(
          "The recovery id %d is not the current one of %s".formatted(outcome.stamp(), block));
    }
    List<Site> sites = new ArrayList<>();
    for (int i = 0; i < outcome.nodes().size(); i++) {
      sites.add(nodes.site(tx, outcome.nodes().get(i), outcome.storageIds().get(i)));
    }
    if (row.getPhase() == Phase.COPYING) {
      finishCopy(tx, block, locked.get(copyId), sites);
    } else if (sites.isEmpty() || outcome.length() < row.getLength()) {
      finishWithNothingNew(tx, block);
    } else {
      row.setStamp(outcome.stamp());
      block.vouchFor(sites);
      block.rest(outcome.length());
    }
    table.save(tx, block);
    return row.getPhase() == Phase.AT_REST ? row.getWriter() : 0;
  }

  /**
   * Files and snapshots see the committed bytes, and a DataNode that did not answer may have them.
   * So the block goes back to what was committed, to be salvaged if a later report allows.
   */
  private void finishWithNothingNew(Transaction tx, StoredBlock block) throws StoreException {
    if (block.row().getLength() > 0) {
      LOG.warn("No DataNode that took part in the recovery of {} has its committed bytes", block);
    }
    for (Site site : participants(table.census(tx, block))) {
      block.editReplica(
          site.node().id(),
          replica -> {
            // Otherwise the same recovery would be tried again at once.
            if (!replica.getFinalized()
                || replica.getStamp() != block.row().getStamp()
                || replica.getLength() != block.row().getLength()) {
              replica.setLength(StoredBlock.UNKNOWN_LENGTH);
            }
          });
    }
    block.vouchFor(List.of());
    block.rest(block.row().getLength());
  }

  private void finishCopy(
      Transaction tx, StoredBlock source, @Nullable StoredBlock copy, List<Site> sites)
      throws StoreException {
    if (copy == null || sites.size() < copy.row().getReplicasCount()) {
      source.row().setPhase(Phase.RECOVERING);
    }
    if (copy != null && !sites.isEmpty()) {
      copy.vouchFor(sites);
      copy.rest(source.row().getRecovery().getCopyLength());
      table.save(tx, copy);
    }
    if (source.row().getPhase() == Phase.COPYING) {
      source.rest(source.row().getLength());
    } else {
      source.row().clearRecovery();
      advance(tx, source);
    }
  }

  /** The primary is the DataNode heard last, but not the one that has just failed. */
  private RecoveryAttempt.Builder attempt(Transaction tx, StoredBlock block) throws StoreException {
    RecoveryAttempt last = block.row().getRecovery();
    Optional<KnownNode> primary =
        participants(table.census(tx, block)).stream()
            .map(Site::node)
            .max(
                Comparator.comparing((KnownNode node) -> node.id() != last.getPrimary())
                    .thenComparingLong(node -> node.row().getHeardAt()));
    RecoveryAttempt.Builder next = RecoveryAttempt.newBuilder().setNumber(last.getNumber());
    if (primary.isEmpty()) {
      return next;
    }
    next.setNumber(Math.min(last.getNumber() + 1, LONGEST_WAIT_IN_PATIENCES));
    return next.setStamp(tallies.nextStamp(tx, block))
        .setPrimary(primary.get().id())
        .setDeadline(clock.millis() + next.getNumber() * settings.patience().toMillis());
  }
}
