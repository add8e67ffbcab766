package dev.varve.namenode.blocks.tables;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.UpgradeStatus;
import java.io.IOException;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.Block;
import org.jspecify.annotations.Nullable;

/**
 * The table of blocks, Varve's counterpart of Apache's BlocksMap. Every change to a block's row
 * goes through this class, which updates the indexes, invalidations and counters to match.
 */
public final class BlockTable {
  private static final Table<BlockRow> TABLE = Table.declare(2200, "blocks", BlockRow.parser());
  private static final BlockRow ABSENT = BlockRow.getDefaultInstance();

  /** Receives the blocks of a sweep. */
  public interface Visitor {
    boolean visit(long id, BlockRow row) throws IOException;
  }

  /** A change to fields that no index depends on, such as the writer, phase or references. */
  public interface Change {
    void apply(BlockRow.Builder row) throws IOException;
  }

  private final DatanodeTable nodes;
  private final BlockCounters counters;
  private final InvalidateBlocks invalidateBlocks;
  private final BlockSettings settings;
  private final UpgradeStatus upgrade;
  private final StagedReplicaMerger stagedReplicas = new StagedReplicaMerger(this);

  public BlockTable(
      DatanodeTable nodes,
      BlockCounters counters,
      InvalidateBlocks invalidateBlocks,
      BlockSettings settings,
      UpgradeStatus upgrade) {
    this.upgrade = upgrade;
    this.nodes = nodes;
    this.counters = counters;
    this.invalidateBlocks = invalidateBlocks;
    this.settings = settings;
  }

  /** Visits the rows as stored. One that has an {@code import_range} lacks its replicas. */
  public static void forEachBlock(TransactionRunner runner, Visitor visitor) throws IOException {
    runner.forEachRow(TABLE, row -> visitor.visit(row.key().partition(), row.value()));
  }

  public @Nullable BlockRow read(Transaction tx, long id) throws StoreException {
    BlockRow row = tx.read(TABLE, Key.of(id));
    return row == null || row.getImportRange() == 0 ? row : read(tx, List.of(id)).get(id);
  }

  /** Reads those of the blocks that exist, without locks and in one round trip. */
  public Map<Long, BlockRow> read(Transaction tx, Collection<Long> ids) throws StoreException {
    Map<Long, BlockRow> rows = new LinkedHashMap<>();
    for (List<Long> part :
        Lists.partition(ImmutableSet.copyOf(ids).asList(), StoreLimits.MAX_TRANSACTION_ROWS / 2)) {
      tx.prefetch(Lists.transform(part, id -> TABLE.rowId(Key.of(id))));
      for (long id : part) {
        BlockRow row = tx.read(TABLE, Key.of(id));
        if (row != null) {
          rows.put(id, row);
        }
      }
    }
    stagedReplicas.addStagedReplicas(tx, rows);
    return rows;
  }

  /** Like {@link #read(Transaction, Collection)}, and classifies the replicas of each block. */
  public Map<Long, BlockReplicas> readReplicas(Transaction tx, Collection<Long> ids)
      throws StoreException {
    Map<Long, BlockReplicas> blocks = new LinkedHashMap<>();
    for (var block : read(tx, ids).entrySet()) {
      blocks.put(block.getKey(), replicasOf(tx, block.getValue()));
    }
    return blocks;
  }

  /** A block's lock, to be taken in one round trip with rows of other tables. */
  public static LockRequest lockRequest(long id) {
    return LockRequest.on(TABLE, Key.of(id), LockMode.EXCLUSIVE);
  }

  /** Locks those of the blocks that exist, and returns them in the order given. */
  public Map<Long, BlockInfo> lock(Transaction tx, Collection<Long> ids) throws StoreException {
    Map<Long, BlockInfo> blocks = lockAsStored(tx, ids);
    stagedReplicas.requireLocated(blocks.values());
    return blocks;
  }

  /** Locks a block, and fails if it does not exist. */
  public BlockInfo lock(Transaction tx, long id) throws IOException {
    BlockInfo block = lock(tx, List.of(id)).get(id);
    if (block == null) {
      throw blockNotFound(id);
    }
    return block;
  }

  Map<Long, BlockInfo> lockAsStored(Transaction tx, Collection<Long> ids) throws StoreException {
    tx.lockOrRestart(
        ids.stream().map(id -> LockRequest.on(TABLE, Key.of(id), LockMode.EXCLUSIVE)).toList());
    Map<Long, BlockInfo> blocks = new LinkedHashMap<>();
    for (long id : ids) {
      BlockRow row = tx.getLocked(TABLE, Key.of(id));
      if (row != null) {
        blocks.put(id, new BlockInfo(id, row));
      }
    }
    return blocks;
  }

  public StagedReplicaMerger stagedReplicas() {
    return stagedReplicas;
  }

  public BlockReplicas replicasOf(Transaction tx, BlockRow row) throws StoreException {
    return new BlockReplicas(tx, row, nodes, settings.redundancy());
  }

  public BlockReplicas replicasOf(Transaction tx, BlockInfo block) throws StoreException {
    return replicasOf(tx, block.row().build());
  }

  public void insert(Transaction tx, BlockInfo block) throws StoreException {
    BlockRow row = build(block.id(), block.row());
    tx.insert(TABLE, Key.of(block.id()), row);
    updateDerivedTables(tx, block.id(), ABSENT, row);
    counters.add(tx, BlockCounterType.BLOCKS, 1);
  }

  /**
   * Writes a locked block, and at commit queues it for the redundancy monitor if it needs
   * attention.
   */
  public void save(Transaction tx, BlockInfo block) throws StoreException {
    if (saveWithoutRequeue(tx, block)) {
      changeAtCommit(tx, block.id(), row -> {});
    }
  }

  /**
   * Writes a locked block whose queue the caller has already chosen. Returns whether the row
   * changed.
   */
  public boolean saveWithoutRequeue(Transaction tx, BlockInfo block) throws StoreException {
    BlockRow before = requireNonNull(tx.getLocked(TABLE, Key.of(block.id())));
    BlockRow after = build(block.id(), block.row());
    if (after.equals(before)) {
      return false;
    }
    tx.put(TABLE, Key.of(block.id()), after);
    updateDerivedTables(tx, block.id(), before, after);
    return true;
  }

  /** Removes a locked block and invalidates its replicas. */
  public void remove(Transaction tx, BlockInfo block) throws StoreException {
    BlockRow before = requireNonNull(tx.getLocked(TABLE, Key.of(block.id())));
    // Unreported and lost replicas are skipped. If a DataNode ever reports one, it is invalidated
    // then as a replica of no block.
    Map<Long, ReplicaEntry> invalidated = new HashMap<>();
    for (BlockReplicas.Replica replica : replicasOf(tx, before).all()) {
      if (replica.entry().getStamp() != 0 && !replica.isLost()) {
        invalidated.put(replica.node().id(), replica.entry());
      }
    }
    tx.delete(TABLE, Key.of(block.id()));
    BlockIndexes.update(tx, block.id(), before, ABSENT);
    invalidateBlocks.onBlockRemoved(tx, block.id(), before.getReplicasList(), invalidated.values());
    updateCounters(tx, before, ABSENT);
    counters.add(tx, BlockCounterType.BLOCKS, -1);
  }

  /**
   * Adds references, or drops them if the count is negative. This is deferred to the commit, so
   * that only the transaction's net change counts.
   *
   * @param also a further change, made with this one
   */
  public void addReferences(Transaction tx, long id, int replication, int count, Change also) {
    checkArgument(replication > 0, "a replication of %s", replication);
    changeAtCommit(
        tx,
        id,
        row -> {
          long sum = row.getReferencesOrDefault(replication, 0) + count;
          if (sum == 0) {
            row.removeReferences(replication);
          } else {
            row.putReferences(replication, sum).clearKeptUntil();
          }
          also.apply(row);
        });
  }

  /**
   * Changes a block without locking it now. The commit takes all such locks in lock order and
   * applies the changes, and only then decides whether to queue the block.
   */
  public void changeAtCommit(Transaction tx, long id, Change change) {
    tx.updateAtCommit(
        TABLE,
        Key.of(id),
        current -> {
          if (current == null) {
            throw blockNotFound(id);
          }
          tx.updateAtCommit(TABLE, Key.of(id), last -> queueIfNeeded(tx, id, requireNonNull(last)));
          BlockRow.Builder row = current.toBuilder();
          change.apply(row);
          return row.build();
        });
  }

  private BlockRow queueIfNeeded(Transaction tx, long id, BlockRow row) throws StoreException {
    checkState(
        row.getReferencesMap().values().stream().allMatch(count -> count > 0),
        "block %s has lost more references than it had: %s",
        id,
        row.getReferencesMap());
    if (!needsAttention(tx, row)) {
      return row;
    }
    BlockRow.Builder changed = row.toBuilder().setLane(BlockQueue.CHECK).setDue(0);
    if (BlockInfo.isUnused(row) && row.getAilmentsCount() > 0) {
      // Now, since safe mode holds up its removal, and a missing block holds up the end of safe
      // mode.
      BlockRow uncounted = build(id, changed.clearAilments());
      updateDerivedTables(tx, id, row, uncounted);
      return uncounted;
    }
    BlockRow queued = build(id, changed);
    BlockQueues.update(tx, id, row, queued);
    return queued;
  }

  private BlockRow build(long id, BlockRow.Builder row) {
    if (upgrade.isKnownFinalized() || row.getQueuePartition() != 0) {
      BlockQueues.assignPartition(id, row);
    }
    return row.build();
  }

  /** Whether the block is queued for the redundancy monitor, or should be. */
  public boolean needsAttention(Transaction tx, BlockRow row) throws StoreException {
    if (row.getLane() != BlockQueue.UNQUEUED || BlockInfo.isUnused(row)) {
      return true;
    }
    return row.getPhase() == BlockPhase.AT_REST
        ? !replicasOf(tx, row).needsNoWork()
        : row.getPhase() != BlockPhase.WRITING;
  }

  private void updateDerivedTables(Transaction tx, long id, BlockRow before, BlockRow after)
      throws StoreException {
    BlockIndexes.update(tx, id, before, after);
    DigestTable.update(tx, id, before.getReplicasList(), after.getReplicasList());
    invalidateBlocks.update(tx, id, invalidatedReplicas(before), invalidatedReplicas(after));
    updateCounters(tx, before, after);
  }

  private void updateCounters(Transaction tx, BlockRow before, BlockRow after) {
    if (!before.getAilmentsList().equals(after.getAilmentsList())) {
      before.getAilmentsList().forEach(counter -> counters.add(tx, counter, -1));
      after.getAilmentsList().forEach(counter -> counters.add(tx, counter, 1));
    }
  }

  private static Map<Long, ReplicaEntry> invalidatedReplicas(BlockRow row) {
    Map<Long, ReplicaEntry> invalidated = new HashMap<>();
    for (ReplicaEntry replica : row.getReplicasList()) {
      if (replica.getDoomed()) {
        invalidated.put(replica.getNode(), replica);
      }
    }
    return invalidated;
  }

  private static IOException blockNotFound(long id) {
    return new IOException("Block " + Block.BLOCK_FILE_PREFIX + id + " does not exist");
  }
}
