package dev.varve.namenode.blocks.records;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.io.IOException;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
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

  /** A change to fields that no index depends on: the writer, phase, references or lengths. */
  public interface Change {
    void apply(BlockRow.Builder row) throws IOException;
  }

  private final NodeTable nodes;
  private final Tallies tallies;
  private final Deletions deletions;
  private final BlockSettings settings;

  public BlockTable(NodeTable nodes, Tallies tallies, Deletions deletions, BlockSettings settings) {
    this.nodes = nodes;
    this.tallies = tallies;
    this.deletions = deletions;
    this.settings = settings;
  }

  public static void sweep(TransactionRunner runner, Visitor visitor) throws IOException {
    runner.sweep(TABLE, row -> visitor.visit(row.key().partition(), row.value()));
  }

  public @Nullable BlockRow read(Transaction tx, long id) throws StoreException {
    return tx.read(TABLE, Key.of(id));
  }

  /** Reads those of the blocks that exist, without locks and in one round trip. */
  public Map<Long, BlockRow> read(Transaction tx, Collection<Long> ids) throws StoreException {
    Map<Long, BlockRow> rows = new LinkedHashMap<>();
    for (List<Long> part :
        Lists.partition(ImmutableSet.copyOf(ids).asList(), Limits.MAX_TRANSACTION_ROWS / 2)) {
      tx.prefetch(Lists.transform(part, id -> TABLE.row(Key.of(id))));
      for (long id : part) {
        BlockRow row = read(tx, id);
        if (row != null) {
          rows.put(id, row);
        }
      }
    }
    return rows;
  }

  /** Locks those of the blocks that exist, and returns them in the order given. */
  public Map<Long, StoredBlock> lock(Transaction tx, Collection<Long> ids) throws StoreException {
    tx.lockOrRestart(
        ids.stream().map(id -> Lock.on(TABLE, Key.of(id), LockMode.EXCLUSIVE)).toList());
    Map<Long, StoredBlock> blocks = new LinkedHashMap<>();
    for (long id : ids) {
      BlockRow row = tx.locked(TABLE, Key.of(id));
      if (row != null) {
        blocks.put(id, new StoredBlock(id, row));
      }
    }
    return blocks;
  }

  /** Locks a block, and fails if it does not exist. */
  public StoredBlock lock(Transaction tx, long id) throws IOException {
    StoredBlock block = lock(tx, List.of(id)).get(id);
    if (block == null) {
      throw gone(id);
    }
    return block;
  }

  public Census census(Transaction tx, BlockRow row) throws StoreException {
    return new Census(tx, row, nodes, settings.repairs());
  }

  public Census census(Transaction tx, StoredBlock block) throws StoreException {
    return census(tx, block.row().build());
  }

  public void insert(Transaction tx, StoredBlock block) throws StoreException {
    BlockRow row = block.row().build();
    tx.insert(TABLE, Key.of(block.id()), row);
    follow(tx, block.id(), ABSENT, row);
    tallies.add(tx, Tally.BLOCKS, 1);
  }

  /**
   * Writes a locked block, and at commit queues it for the redundancy monitor if it needs
   * attention.
   */
  public void save(Transaction tx, StoredBlock block) throws StoreException {
    if (saveAsQueued(tx, block)) {
      changeAtCommit(tx, block.id(), row -> {});
    }
  }

  /**
   * Writes a locked block whose queue the caller has already chosen. Returns whether the row
   * changed.
   */
  public boolean saveAsQueued(Transaction tx, StoredBlock block) throws StoreException {
    BlockRow before = requireNonNull(tx.locked(TABLE, Key.of(block.id())));
    BlockRow after = block.row().build();
    if (after.equals(before)) {
      return false;
    }
    tx.put(TABLE, Key.of(block.id()), after);
    follow(tx, block.id(), before, after);
    return true;
  }

  /** Removes a locked block and invalidates its replicas. */
  public void remove(Transaction tx, StoredBlock block) throws StoreException {
    BlockRow before = requireNonNull(tx.locked(TABLE, Key.of(block.id())));
    // Unreported and lost replicas are skipped. If a DataNode ever reports one, it is invalidated
    // then as a replica of no block.
    Map<Long, ReplicaEntry> doomed = new HashMap<>();
    for (Census.Copy copy : census(tx, before).all()) {
      if (copy.entry().getStamp() != 0 && !copy.isLost()) {
        doomed.put(copy.node().id(), copy.entry());
      }
    }
    tx.delete(TABLE, Key.of(block.id()));
    BlockIndexes.follow(tx, block.id(), before, ABSENT);
    deletions.follow(tx, block.id(), doomed(before), doomed);
    recount(tx, before, ABSENT);
    tallies.add(tx, Tally.BLOCKS, -1);
  }

  /**
   * Adds references, or drops them if the count is negative. This is deferred to the commit, so
   * that only the transaction's net change counts.
   */
  public void reference(Transaction tx, long id, int replication, int count) {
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
            throw gone(id);
          }
          tx.updateAtCommit(TABLE, Key.of(id), last -> review(tx, id, requireNonNull(last)));
          BlockRow.Builder row = current.toBuilder();
          change.apply(row);
          return row.build();
        });
  }

  private BlockRow review(Transaction tx, long id, BlockRow row) throws StoreException {
    checkState(
        row.getReferencesMap().values().stream().allMatch(count -> count > 0),
        "block %s has lost more references than it had: %s",
        id,
        row.getReferencesMap());
    if (!needsAttention(tx, row)) {
      return row;
    }
    BlockRow queued = row.toBuilder().setLane(Lane.CHECK).setDue(0).build();
    BlockIndexes.followQueue(tx, id, row, queued);
    return queued;
  }

  private boolean needsAttention(Transaction tx, BlockRow row) throws StoreException {
    if (row.getLane() != Lane.UNQUEUED || StoredBlock.isUnused(row)) {
      return true;
    }
    return row.getPhase() == Phase.AT_REST
        ? !census(tx, row).isSettled()
        : row.getPhase() != Phase.WRITING;
  }

  private void follow(Transaction tx, long id, BlockRow before, BlockRow after)
      throws StoreException {
    BlockIndexes.follow(tx, id, before, after);
    deletions.follow(tx, id, doomed(before), doomed(after));
    recount(tx, before, after);
  }

  private void recount(Transaction tx, BlockRow before, BlockRow after) {
    if (!before.getAilmentsList().equals(after.getAilmentsList())) {
      before.getAilmentsList().forEach(tally -> tallies.add(tx, tally, -1));
      after.getAilmentsList().forEach(tally -> tallies.add(tx, tally, 1));
    }
  }

  private static Map<Long, ReplicaEntry> doomed(BlockRow row) {
    return row.getReplicasList().stream()
        .filter(ReplicaEntry::getDoomed)
        .collect(Collectors.toMap(ReplicaEntry::getNode, replica -> replica));
  }

  private static IOException gone(long id) {
    return new IOException("Block " + Block.BLOCK_FILE_PREFIX + id + " does not exist");
  }
}
