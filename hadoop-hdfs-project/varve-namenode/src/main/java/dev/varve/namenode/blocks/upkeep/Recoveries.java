package dev.varve.namenode.blocks.upkeep;

import com.google.common.collect.Comparators;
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
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs block recovery, in which DataNodes agree on the length of a block whose writer is gone, and
 * prefix copies on DataNodes. Both are one command to a primary DataNode, which answers with {@code
 * commitBlockSynchronization}.
 */
public final class Recoveries {
  private static final Logger LOG = LoggerFactory.getLogger(Recoveries.class);
  private static final int COPY_KEPT_IN_TIMEOUTS = 2;

  /** Well over the minute for which a primary waits for each DataNode that does not answer. */
  private static final Duration LONGEST_ATTEMPT = Duration.ofMinutes(5);

  private static final int MOST_DOUBLINGS = 10;

  /**
   * What the primary reports: the new generation stamp and length, and the DataNodes that have
   * them.
   */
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

  /**
   * The replicas that take part in a recovery or a copy. The primary waits for each in turn, so
   * those on stale DataNodes are left out, provided that the rest can be trusted with the block's
   * length.
   */
  public static List<Site> participants(Census census) {
    List<Census.Copy> sources = census.sources();
    List<Census.Copy> all =
        sources.isEmpty()
            ? census.suspects().stream().filter(Census.Copy::isReachable).toList()
            : sources;
    List<Census.Copy> heard = all.stream().filter(copy -> !census.isStale(copy)).toList();
    boolean areEnough =
        heard.size() > 1 || (heard.size() == 1 && all.size() == 2 && census.isIntact(heard.get(0)));
    return Census.sites(areEnough ? heard : all);
  }

  /**
   * Starts a recovery attempt, unless the current one has neither timed out nor lost a DataNode.
   * The caller saves the block.
   */
  public void advance(Transaction tx, StoredBlock block) throws StoreException {
    BlockRow.Builder row = block.row();
    if (clock.millis() < row.getRecovery().getDeadline()
        && !hasLostADataNode(row.getRecovery(), participants(table.census(tx, block)))) {
      return;
    }
    if (row.getPhase() == Phase.COPYING) {
      noteLengthIsFinal(row);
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

  /**
   * Takes back the excess replicas of a block that needs them again. A command to delete one may be
   * on its way, but it names the generation stamp, so a recovery moves all replicas to a new stamp.
   * The caller saves the block.
   */
  void keepDoomed(Transaction tx, StoredBlock block) throws StoreException {
    Census census = table.census(tx, block);
    block.vouchFor(
        Census.sites(
            Stream.concat(census.sources().stream(), census.doomedButSound().stream()).toList()));
    noteLengthIsFinal(block.row());
    advance(tx, block);
  }

  /**
   * Inserts the block for a prefix copy that these storages are about to receive. It is kept until
   * {@link #endOfGrace}, so that a file has time to refer to it.
   */
  public void insertCopy(
      Transaction tx, StoredBlock copy, long stamp, int storagePolicy, List<Site> sites)
      throws StoreException {
    copy.vouchFor(sites);
    copy.row()
        .setPhase(Phase.WRITING)
        .setStamp(stamp)
        .setIssuedStamp(stamp)
        .setStoragePolicy(storagePolicy)
        .setKeptUntil(endOfGrace());
    copy.queue(Lane.CHECK, copy.row().getKeptUntil());
    table.insert(tx, copy);
  }

  /** Until when a copy, or the block that a copy replaces, is kept without a reference. */
  public long endOfGrace() {
    Duration kept = settings.repairs().copyTimeout().multipliedBy(COPY_KEPT_IN_TIMEOUTS);
    return clock.millis() + settings.patience().plus(kept).toMillis();
  }

  /**
   * Schedules DataNodes to copy the first bytes of a complete block. Returns false if no replica
   * can be the source.
   */
  public boolean startCopy(Transaction tx, StoredBlock source, long length, StoredBlock copy)
      throws StoreException {
    List<Site> sites = participants(table.census(tx, source));
    if (sites.isEmpty()) {
      return false;
    }
    RecoveryAttempt.Builder attempt = attempt(tx, source).setCopy(copy.id()).setCopyLength(length);
    source.row().setPhase(Phase.COPYING).setRecovery(attempt);
    table.save(tx, source);
    insertCopy(tx, copy, attempt.getStamp(), source.row().getStoragePolicy(), sites);

    return true;
  }

  /**
   * Applies a primary's answer. Returns the block's writer if the length is now final, or else 0.
   */
  public long finish(Transaction tx, long id, Outcome outcome) throws IOException {
    BlockRow seen = table.read(tx, id);
    long copyId = seen == null ? 0 : seen.getRecovery().getCopy();
    Map<Long, StoredBlock> locked = table.lock(tx, List.of(id, copyId));
    StoredBlock block = locked.get(id);
    if (block == null) {
      return 0;
    }
    BlockRow.Builder row = block.row();
    boolean isCurrent = row.getRecovery().getStamp() == outcome.stamp();
    if (!isCurrent && !isLateResult(row, outcome)) {
      if (StoredBlock.hasFinalLength(row)
          && (row.getStamp() == outcome.stamp() || row.getIssuedStamp() == outcome.stamp())) {
        return row.getWriter();
      }
      throw new IOException(
          "The recovery id %d is not the current one of %s".formatted(outcome.stamp(), block));
    }

    List<Site> sites = new ArrayList<>();
    for (int i = 0; i < outcome.nodes().size(); i++) {
      sites.add(nodes.site(tx, outcome.nodes().get(i), outcome.storageIds().get(i)));
    }
    if (!isCurrent) {
      takeLateResult(tx, block, outcome, sites);
    } else if (row.getPhase() == Phase.COPYING) {
      finishCopy(tx, block, locked.get(copyId), sites);
    } else if (sites.isEmpty() || outcome.length() < row.getLength()) {
      finishWithNothingNew(tx, block);
    } else {
      row.setStamp(outcome.stamp());
      block.vouchFor(sites);
      block.rest(outcome.length());
    }
    table.save(tx, block);
    return StoredBlock.hasFinalLength(row) ? row.getWriter() : 0;
  }

  /**
   * Whether this is the successful result of an earlier attempt that had been given up. The result
   * of a prefix copy never qualifies, because it is shorter than the block.
   */
  private static boolean isLateResult(BlockRow.Builder row, Outcome outcome) {
    return row.getPhase() == Phase.RECOVERING
        && outcome.stamp() > row.getStamp()
        && outcome.stamp() < row.getIssuedStamp()
        && !outcome.nodes().isEmpty()
        && outcome.length() >= row.getLength();
  }

  /**
   * Accepts the result of an attempt that had been given up, so that the file can close. The block
   * stays under recovery, because the later attempt may yet move the replicas to its own generation
   * stamp.
   */
  private void takeLateResult(Transaction tx, StoredBlock block, Outcome outcome, List<Site> sites)
      throws StoreException {
    block.row().setStamp(outcome.stamp()).setLength(outcome.length());
    block.row().getRecoveryBuilder().setLengthIsFinal(true);
    block.vouchFor(sites);
    advance(tx, block);
  }

  /**
   * Ends a recovery that found no replica with all the committed bytes. Files and snapshots see
   * those bytes, and a DataNode that did not answer may have them. So the block keeps its committed
   * length, and is recovered again if a later block report shows such a replica.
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
      noteLengthIsFinal(source.row().clearRecovery());
      advance(tx, source);
    }
  }

  /**
   * Prepares the next attempt. If possible its primary is neither stale nor the previous primary. A
   * new attempt makes DataNodes refuse the previous one, so each gets twice as much time as the
   * last.
   */
  private RecoveryAttempt.Builder attempt(Transaction tx, StoredBlock block) throws StoreException {
    RecoveryAttempt last = block.row().getRecovery();
    List<Site> sites = participants(table.census(tx, block));
    Optional<KnownNode> primary =
        sites.stream()
            .map(Site::node)
            .max(
                Comparator.comparing((KnownNode node) -> !nodes.isStale(node))
                    .thenComparing(node -> node.id() != last.getPrimary())
                    .thenComparingLong(node -> node.row().getHeardAt()));
    RecoveryAttempt.Builder next =
        RecoveryAttempt.newBuilder()
            .setNumber(last.getNumber())
            .setLengthIsFinal(last.getLengthIsFinal());
    if (primary.isEmpty()) {
      return next;
    }
    Duration longest = Comparators.max(LONGEST_ATTEMPT, settings.patience());
    Duration time =
        sites.stream().map(Site::node).anyMatch(nodes::isStale)
            ? longest
            : Comparators.min(settings.patience().multipliedBy(1L << last.getNumber()), longest);
    return next.setNumber(Math.min(last.getNumber() + 1, MOST_DOUBLINGS))
        .setStamp(tallies.nextStamp(tx, block))
        .setPrimary(primary.get().id())
        .addAllParticipants(idsOf(sites))
        .setDeadline(clock.millis() + time.toMillis());
  }

  /**
   * Whether a new attempt would do better: without one of these DataNodes, or with another primary.
   */
  private boolean hasLostADataNode(RecoveryAttempt attempt, List<Site> participants) {
    List<Long> heard =
        idsOf(participants.stream().filter(site -> !nodes.isStale(site.node())).toList());
    return !idsOf(participants).containsAll(attempt.getParticipantsList())
        || (!heard.isEmpty() && !heard.contains(attempt.getPrimary()));
  }

  /**
   * Records that the block was complete before this recovery, which therefore changes only the
   * generation stamp.
   */
  private static void noteLengthIsFinal(BlockRow.Builder row) {
    row.getRecoveryBuilder().setLengthIsFinal(true);
    if (row.getUnchangedSinceStamp() == 0 || row.getUnchangedLength() != row.getLength()) {
      row.setUnchangedSinceStamp(row.getStamp()).setUnchangedLength(row.getLength());
    }
  }

  private static List<Long> idsOf(List<Site> sites) {
    return sites.stream().map(site -> site.node().id()).toList();
  }
}
