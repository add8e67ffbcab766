package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Comparators;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounters;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.RecoveryAttempt;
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
public final class BlockRecoveryManager {
  private static final Logger LOG = LoggerFactory.getLogger(BlockRecoveryManager.class);

  /** For how many pending-reconstruction timeouts a copy is kept without a reference. */
  private static final int COPY_RETENTION_TIMEOUTS = 2;

  /** Well over the minute for which a primary waits for each DataNode that does not answer. */
  private static final Duration MAX_ATTEMPT_TIMEOUT = Duration.ofMinutes(5);

  private static final int MAX_TIMEOUT_DOUBLINGS = 10;

  /**
   * What the primary reports: the new generation stamp and length, and the DataNodes that have
   * them.
   */
  public record Outcome(long stamp, long length, List<DatanodeID> nodes, List<String> storageIds) {}

  private final BlockTable table;
  private final DatanodeTable nodes;
  private final BlockCounters counters;
  private final BlockSettings settings;
  private final Clock clock;

  public BlockRecoveryManager(BlockContext context) {
    this.table = context.blocks();
    this.nodes = context.nodes();
    this.counters = context.counters();
    this.settings = context.settings();
    this.clock = context.clock();
  }

  /**
   * The replicas that take part in a recovery or a copy. The primary waits for each in turn, so
   * those on stale DataNodes are left out, provided that the rest can be trusted with the block's
   * length.
   */
  public static List<DatanodeStorageInfo> participants(BlockReplicas replicas) {
    List<BlockReplicas.Replica> sources = replicas.sources();
    List<BlockReplicas.Replica> all =
        sources.isEmpty()
            ? replicas.corruptPipeline().stream()
                .filter(BlockReplicas.Replica::isReachable)
                .toList()
            : sources;
    List<BlockReplicas.Replica> responsive =
        all.stream().filter(replica -> !replicas.isStale(replica)).toList();
    boolean areEnough =
        responsive.size() > 1
            || (responsive.size() == 1
                && all.size() == 2
                && replicas.hasAllAckedBytes(responsive.get(0)));
    return BlockReplicas.storagesOf(areEnough ? responsive : all);
  }

  /**
   * Starts a recovery attempt, unless the current one has neither timed out nor lost a DataNode.
   * The caller saves the block.
   */
  public void startAttemptIfNeeded(Transaction tx, BlockInfo block) throws StoreException {
    BlockRow.Builder row = block.row();
    if (clock.millis() < row.getRecovery().getDeadline()
        && !hasLostParticipant(row.getRecovery(), participants(table.replicasOf(tx, block)))) {
      return;
    }
    if (row.getPhase() == BlockPhase.COPYING) {
      markLengthFinal(row);
    }

    // A copy that did not finish may have left replicas locked, which only a recovery undoes.
    row.setPhase(BlockPhase.RECOVERING);
    BlockReplicas replicas = table.replicasOf(tx, block);
    if (replicas.sources().isEmpty()
        && replicas.corruptPipeline().isEmpty()
        && replicas.where(replica -> replica.state().isCurrent()).isEmpty()) {
      block.complete(row.getLength());
    } else {
      row.setRecovery(newAttempt(tx, block));
    }
  }

  /**
   * Takes back the excess replicas of a block that needs them again. A command to delete one may be
   * on its way, but it names the generation stamp, so a recovery moves all replicas to a new stamp.
   * The caller saves the block.
   */
  void restoreExcessReplicas(Transaction tx, BlockInfo block) throws StoreException {
    BlockReplicas replicas = table.replicasOf(tx, block);
    block.setExpectedLocations(
        BlockReplicas.storagesOf(
            Stream.concat(replicas.sources().stream(), replicas.excess().stream()).toList()));
    markLengthFinal(block.row());
    startAttemptIfNeeded(tx, block);
  }

  /**
   * Inserts the block for a prefix copy that these storages are about to receive. It is kept until
   * {@link #copyExpiryTime}, so that a file has time to refer to it.
   */
  public void insertCopy(
      Transaction tx,
      BlockInfo copy,
      long stamp,
      int storagePolicy,
      List<DatanodeStorageInfo> storages)
      throws StoreException {
    copy.setExpectedLocations(storages);
    copy.row()
        .setPhase(BlockPhase.WRITING)
        .setStamp(stamp)
        .setIssuedStamp(stamp)
        .setStoragePolicy(storagePolicy)
        .setKeptUntil(copyExpiryTime());
    copy.enqueue(BlockQueue.CHECK, copy.row().getKeptUntil());
    table.insert(tx, copy);
  }

  /** Until when a copy, or the block that a copy replaces, is kept without a reference. */
  public long copyExpiryTime() {
    Duration retention =
        settings.redundancy().pendingTimeout().multipliedBy(COPY_RETENTION_TIMEOUTS);
    return clock.millis() + settings.commandTimeout().plus(retention).toMillis();
  }

  /**
   * Schedules DataNodes to copy the first bytes of a complete block. Returns false if no replica
   * can be the source.
   */
  public boolean startPrefixCopy(Transaction tx, BlockInfo source, long length, BlockInfo copy)
      throws StoreException {
    List<DatanodeStorageInfo> storages = participants(table.replicasOf(tx, source));
    if (storages.isEmpty()) {
      return false;
    }
    RecoveryAttempt.Builder attempt =
        newAttempt(tx, source).setCopy(copy.id()).setCopyLength(length);
    source.row().setPhase(BlockPhase.COPYING).setRecovery(attempt);
    table.save(tx, source);
    insertCopy(tx, copy, attempt.getStamp(), source.row().getStoragePolicy(), storages);

    return true;
  }

  /**
   * Applies a primary's answer. Returns the block's writer if the length is now final, or else 0.
   */
  public long commitBlockSynchronization(Transaction tx, long id, Outcome outcome)
      throws IOException {
    BlockRow seen = table.read(tx, id);
    long copyId = seen == null ? 0 : seen.getRecovery().getCopy();
    Map<Long, BlockInfo> locked = table.lock(tx, List.of(id, copyId));
    BlockInfo block = locked.get(id);
    if (block == null) {
      return 0;
    }
    BlockRow.Builder row = block.row();
    boolean isCurrent = row.getRecovery().getStamp() == outcome.stamp();
    if (!isCurrent && !isLateResult(row, outcome)) {
      if (BlockInfo.hasFinalLength(row)
          && (row.getStamp() == outcome.stamp() || row.getIssuedStamp() == outcome.stamp())) {
        return row.getWriter();
      }
      throw new IOException(
          "The recovery id %d is not the current one of %s".formatted(outcome.stamp(), block));
    }

    List<DatanodeStorageInfo> storages = new ArrayList<>();
    for (int i = 0; i < outcome.nodes().size(); i++) {
      storages.add(nodes.findStorage(tx, outcome.nodes().get(i), outcome.storageIds().get(i)));
    }
    if (!isCurrent) {
      acceptLateResult(tx, block, outcome, storages);
    } else if (row.getPhase() == BlockPhase.COPYING) {
      finishPrefixCopy(tx, block, locked.get(copyId), storages);
    } else if (storages.isEmpty() || outcome.length() < row.getLength()) {
      finishAtCommittedLength(tx, block);
    } else {
      row.setStamp(outcome.stamp());
      block.setExpectedLocations(storages);
      block.complete(outcome.length());
    }
    table.save(tx, block);
    return BlockInfo.hasFinalLength(row) ? row.getWriter() : 0;
  }

  /**
   * Whether this is the successful result of an earlier attempt that had been given up. The result
   * of a prefix copy never qualifies, because it is shorter than the block.
   */
  private static boolean isLateResult(BlockRow.Builder row, Outcome outcome) {
    return row.getPhase() == BlockPhase.RECOVERING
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
  private void acceptLateResult(
      Transaction tx, BlockInfo block, Outcome outcome, List<DatanodeStorageInfo> storages)
      throws StoreException {
    block.row().setStamp(outcome.stamp()).setLength(outcome.length());
    block.row().getRecoveryBuilder().setLengthIsFinal(true);
    block.setExpectedLocations(storages);
    startAttemptIfNeeded(tx, block);
  }

  /**
   * Ends a recovery that found no replica with all the committed bytes. Files and snapshots see
   * those bytes, and a DataNode that did not answer may have them. So the block keeps its committed
   * length, and is recovered again if a later block report shows such a replica.
   */
  private void finishAtCommittedLength(Transaction tx, BlockInfo block) throws StoreException {
    if (block.row().getLength() > 0) {
      LOG.warn("No DataNode that took part in the recovery of {} has its committed bytes", block);
    }
    for (DatanodeStorageInfo storage : participants(table.replicasOf(tx, block))) {
      block.editReplica(
          storage.node().id(),
          replica -> {
            // Otherwise the same recovery would be tried again at once.
            if (!replica.getFinalized()
                || replica.getStamp() != block.row().getStamp()
                || replica.getLength() != block.row().getLength()) {
              replica.setLength(BlockInfo.UNKNOWN_LENGTH);
            }
          });
    }
    block.setExpectedLocations(List.of());
    block.complete(block.row().getLength());
  }

  private void finishPrefixCopy(
      Transaction tx,
      BlockInfo source,
      @Nullable BlockInfo copy,
      List<DatanodeStorageInfo> storages)
      throws StoreException {
    if (copy == null || storages.size() < copy.row().getReplicasCount()) {
      source.row().setPhase(BlockPhase.RECOVERING);
    }
    if (copy != null && !storages.isEmpty()) {
      copy.setExpectedLocations(storages);
      copy.complete(source.row().getRecovery().getCopyLength());
      table.save(tx, copy);
    }
    if (source.row().getPhase() == BlockPhase.COPYING) {
      source.complete(source.row().getLength());
    } else {
      markLengthFinal(source.row().clearRecovery());
      startAttemptIfNeeded(tx, source);
    }
  }

  /**
   * Prepares the next attempt. If possible its primary is neither stale nor the previous primary. A
   * new attempt makes DataNodes refuse the previous one, so each gets twice as much time as the
   * last.
   */
  private RecoveryAttempt.Builder newAttempt(Transaction tx, BlockInfo block)
      throws StoreException {
    RecoveryAttempt last = block.row().getRecovery();
    List<DatanodeStorageInfo> storages = participants(table.replicasOf(tx, block));
    Optional<DatanodeDescriptor> primary =
        storages.stream()
            .map(DatanodeStorageInfo::node)
            .max(
                Comparator.comparing((DatanodeDescriptor node) -> !nodes.isStale(node))
                    .thenComparing(node -> node.id() != last.getPrimary())
                    .thenComparingLong(node -> node.row().getHeardAt()));
    RecoveryAttempt.Builder next =
        RecoveryAttempt.newBuilder()
            .setNumber(last.getNumber())
            .setLengthIsFinal(last.getLengthIsFinal());
    if (primary.isEmpty()) {
      return next;
    }
    Duration maxTimeout = Comparators.max(MAX_ATTEMPT_TIMEOUT, settings.commandTimeout());
    Duration timeout =
        storages.stream().map(DatanodeStorageInfo::node).anyMatch(nodes::isStale)
            ? maxTimeout
            : Comparators.min(
                settings.commandTimeout().multipliedBy(1L << last.getNumber()), maxTimeout);
    return next.setNumber(Math.min(last.getNumber() + 1, MAX_TIMEOUT_DOUBLINGS))
        .setStamp(counters.nextGenerationStamp(tx, block))
        .setPrimary(primary.get().id())
        .addAllParticipants(idsOf(storages))
        .setDeadline(clock.millis() + timeout.toMillis());
  }

  /**
   * Whether a new attempt would do better: without one of these DataNodes, or with another primary.
   */
  private boolean hasLostParticipant(
      RecoveryAttempt attempt, List<DatanodeStorageInfo> participants) {
    List<Long> responsive =
        idsOf(participants.stream().filter(storage -> !nodes.isStale(storage.node())).toList());
    return !idsOf(participants).containsAll(attempt.getParticipantsList())
        || (!responsive.isEmpty() && !responsive.contains(attempt.getPrimary()));
  }

  /**
   * Records that the block was complete before this recovery, which therefore changes only the
   * generation stamp.
   */
  private static void markLengthFinal(BlockRow.Builder row) {
    row.getRecoveryBuilder().setLengthIsFinal(true);
    if (row.getUnchangedSinceStamp() == 0 || row.getUnchangedLength() != row.getLength()) {
      row.setUnchangedSinceStamp(row.getStamp()).setUnchangedLength(row.getLength());
    }
  }

  private static List<Long> idsOf(List<DatanodeStorageInfo> storages) {
    return storages.stream().map(storage -> storage.node().id()).toList();
  }
}
