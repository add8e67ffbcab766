package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.admin.FutureBlockGuard;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.DatanodeRowOrBuilder;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.InvalidateBlocks;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.blocks.tables.ReplicaEntryOrBuilder;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.LongPredicate;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.Block;

/** Writes what block reports say to the rows. One transaction can serve several DataNodes. */
final class ReplicaUpdater {
  /** How many replicas one transaction takes. */
  static final int BATCH_SIZE = 500;

  /**
   * Entries from one report of a DataNode.
   *
   * @param isOutdated tells, under the row's lock, whether a later report has overtaken an entry
   * @param stampsAreChecked whether the entries are known to include no future replica
   */
  record Batch(
      DatanodeDescriptor node,
      List<ReportedReplica> replicas,
      Predicate<ReportedReplica> isOutdated,
      boolean stampsAreChecked) {
    Batch(DatanodeDescriptor node, List<ReportedReplica> replicas) {
      this(node, replicas, replica -> false, false);
    }
  }

  /**
   * The result for one batch.
   *
   * @param owned if false, nothing was applied
   * @param gained the net change in the DataNode's number of replicas
   * @param remaining the entries that need another kind of transaction
   */
  record Outcome(boolean owned, int gained, List<ReportedReplica> remaining) {
    private static final Outcome NOT_OWNED = new Outcome(false, 0, List.of());
  }

  private final BlockContext context;
  private final FutureBlockGuard futureBlockGuard;
  private final DatanodeProtocolHandler.BlockSaver saver;

  ReplicaUpdater(
      BlockContext context,
      FutureBlockGuard futureBlockGuard,
      DatanodeProtocolHandler.BlockSaver saver) {
    this.saver = saver;
    this.context = context;
    this.futureBlockGuard = futureBlockGuard;
  }

  /**
   * Applies a batch in transactions of its own, and returns the net change in the number of
   * replicas.
   */
  int apply(Batch batch) throws IOException {
    return finish(
        batch, context.runner().write(tx -> tryApply(tx, List.of(batch), List.of())).get(0));
  }

  /**
   * Applies what {@link #tryApply} has left, except future replicas, and returns the net change in
   * the number of replicas for the whole batch.
   */
  int finish(Batch batch, Outcome outcome) throws IOException {
    if (!outcome.owned()) {
      throw new OwnershipLostException(batch.node());
    }
    List<ReportedReplica> rest = withoutFutureReplicas(batch.node(), outcome.remaining());
    return outcome.gained()
        + (rest.isEmpty() ? 0 : apply(new Batch(batch.node(), rest, batch.isOutdated(), true)));
  }

  /**
   * Like {@link #tryApply}, but locks the digests at once. That saves a round trip, and suits small
   * batches.
   */
  List<Outcome> tryApplyIncremental(Transaction tx, List<Batch> batches) throws IOException {
    List<LockRequest> digestLocks = new ArrayList<>();
    for (Batch batch : batches) {
      batch.replicas().stream()
          .filter(replica -> replica.kind() == ReportedReplica.Kind.FINALIZED)
          .forEach(
              replica ->
                  digestLocks.add(
                      DigestTable.lockRequest(batch.node().id(), replica.storageIndex())));
    }
    return tryApply(tx, batches, digestLocks);
  }

  /** Applies the batches, but leaves the entries that may be future replicas. */
  private List<Outcome> tryApply(Transaction tx, List<Batch> batches, List<LockRequest> otherLocks)
      throws IOException {
    List<LockRequest> locks = new ArrayList<>(otherLocks);

    // Sorted, because a digest keeps its shape best if new blocks reach it in order.
    Set<Long> ids = new TreeSet<>();
    for (Batch batch : batches) {
      locks.add(DatanodeTable.lockRequest(batch.node().id(), LockMode.SHARED));
      batch.replicas().forEach(replica -> ids.add(replica.block()));
    }
    ids.forEach(id -> locks.add(BlockTable.lockRequest(id)));
    tx.lockAll(locks);
    Map<Long, BlockInfo> blocks = context.blocks().lock(tx, ids);
    tx.lockOrRestart(invalidationLocks(batches, replica -> !blocks.containsKey(replica.block())));

    List<Outcome> outcomes = new ArrayList<>();
    for (Batch batch : batches) {
      outcomes.add(
          isOwned(tx, batch.node()) ? applyToLocked(tx, batch, blocks) : Outcome.NOT_OWNED);
    }
    saver.save(tx, blocks.values());
    return outcomes;
  }

  /**
   * Applies reports of deleted replicas without reading any block, and leaves those whose block may
   * still exist.
   */
  List<Outcome> tryConfirmDeletions(Transaction tx, List<Batch> batches) throws IOException {
    tx.lockAll(
        Lists.transform(
            batches, batch -> DatanodeTable.lockRequest(batch.node().id(), LockMode.EXCLUSIVE)));

    List<Outcome> outcomes = new ArrayList<>();
    for (Batch batch : batches) {
      outcomes.add(isOwned(tx, batch.node()) ? confirmLocked(tx, batch) : Outcome.NOT_OWNED);
    }
    return outcomes;
  }

  /** Makes a storage's list of unconfirmed replicas agree with the rows of these blocks. */
  void reindex(Transaction tx, long node, int storageIndex, List<Long> ids) throws IOException {
    context.nodes().lock(tx, node, LockMode.SHARED);
    Map<Long, BlockInfo> blocks = context.blocks().lock(tx, ids);
    context.invalidateBlocks().lock(tx, node, ids);
    for (long id : ids) {
      BlockInfo block = blocks.get(id);
      InvalidationRow invalidation = context.invalidateBlocks().getLocked(tx, node, id);
      ReplicaEntryOrBuilder replica = null;
      if (block != null) {
        replica = block.findReplica(node);
      } else if (invalidation != null) {
        replica = InvalidateBlocks.replicaOf(node, invalidation);
      }
      DigestTable.setUnconfirmed(
          tx,
          node,
          storageIndex,
          id,
          replica != null
              && replica.getVolume() == storageIndex
              && DigestTable.isUnconfirmed(replica));
    }
  }

  /** Whether a DataNode's row still shows the registration and epoch under which a report came. */
  static boolean isSameEpoch(DatanodeRowOrBuilder now, DatanodeRow then) {
    return now.getEpoch() == then.getEpoch()
        && now.getLiveness() != Liveness.DEAD
        && now.getHost().equals(then.getHost())
        && now.getTransferPort() == then.getTransferPort();
  }

  private boolean isOwned(Transaction tx, DatanodeDescriptor node) throws StoreException {
    DatanodeDescriptor current = context.nodes().lock(tx, node.id(), LockMode.SHARED);
    return current != null && isSameEpoch(current.row(), node.row());
  }

  private static List<LockRequest> invalidationLocks(
      List<Batch> batches, Predicate<ReportedReplica> test) {
    List<LockRequest> locks = new ArrayList<>();
    for (Batch batch : batches) {
      batch.replicas().stream()
          .filter(test)
          .forEach(
              replica ->
                  locks.add(InvalidateBlocks.lockRequest(batch.node().id(), replica.block())));
    }
    return locks;
  }

  private Outcome applyToLocked(Transaction tx, Batch batch, Map<Long, BlockInfo> blocks)
      throws StoreException {
    long node = batch.node().id();
    long deadline = context.clock().millis() + context.settings().commandTimeout().toMillis();
    List<ReportedReplica> possiblyFuture = new ArrayList<>();
    int gained = 0;
    for (ReportedReplica reported : batch.replicas()) {
      if (batch.isOutdated().test(reported)) {
        continue;
      }
      BlockInfo block = blocks.get(reported.block());
      if (!batch.stampsAreChecked()
          && reported.isPresent()
          && (block == null || !reported.hasKnownStamp(block.row()))) {
        possiblyFuture.add(reported);
      } else {
        gained +=
            block == null
                ? applyToUnknownBlock(tx, node, reported)
                : reported.applyTo(block, node, deadline);
      }
    }
    return new Outcome(true, gained, possiblyFuture);
  }

  private int applyToUnknownBlock(Transaction tx, long node, ReportedReplica reported)
      throws StoreException {
    InvalidateBlocks invalidations = context.invalidateBlocks();
    if (reported.isPresent()) {
      return invalidations.add(tx, reported.block(), reported.toEntry(node)) ? 1 : 0;
    }
    InvalidationRow row = invalidations.getLocked(tx, node, reported.block());
    boolean isElsewhere =
        reported.kind() == ReportedReplica.Kind.UNLISTED
            && row != null
            && row.getVolume() != reported.storageIndex();
    return !isElsewhere && invalidations.remove(tx, node, reported.block()) ? -1 : 0;
  }

  private Outcome confirmLocked(Transaction tx, Batch batch) throws StoreException {
    Set<Long> blocks =
        ImmutableSet.copyOf(Lists.transform(batch.replicas(), ReportedReplica::block));
    Set<Long> confirmed = context.invalidateBlocks().removeAll(tx, batch.node().id(), blocks);
    return new Outcome(
        true,
        -confirmed.size(),
        batch.replicas().stream().filter(deleted -> !confirmed.contains(deleted.block())).toList());
  }

  /** Returns the replicas that are not future replicas, and enters safe mode if any are. */
  private List<ReportedReplica> withoutFutureReplicas(
      DatanodeDescriptor node, List<ReportedReplica> possiblyFuture) throws IOException {
    if (possiblyFuture.isEmpty()) {
      return possiblyFuture;
    }
    LongPredicate isFuture = futureBlockGuard.futureStamps();
    Map<Boolean, List<ReportedReplica>> parts =
        possiblyFuture.stream()
            .collect(Collectors.partitioningBy(reported -> isFuture.test(reported.stamp())));
    List<ReportedReplica> future = requireNonNull(parts.get(true));
    if (!future.isEmpty()) {
      ReportedReplica first = future.get(0);
      futureBlockGuard.enterSafeMode(
          future.stream().mapToLong(ReportedReplica::length).sum(),
          new Block(first.block(), first.length(), first.stamp()) + " on " + node,
          future.stream().mapToLong(ReportedReplica::stamp).max().orElseThrow());
    }
    return requireNonNull(parts.get(false));
  }
}
