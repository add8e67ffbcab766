package dev.varve.namenode.blocks.tables;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.time.Clock;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.function.ToLongFunction;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the cluster-wide block counters and issues generation stamps. Both are spread over 64
 * partitions, of one row each, so that writers seldom contend for a row.
 *
 * <p>A generation stamp is the cluster time of its issue in microseconds. That needs no shared
 * counter, and it lets a store that was restored from a backup recognize replicas written after the
 * backup.
 */
public final class BlockCounters {
  private static final Table<BlockCountersRow> TABLE =
      Table.declare(2900, "tallies", BlockCountersRow.parser());
  private static final List<Key> PARTITIONS = LongStream.range(0, 64).mapToObj(Key::of).toList();

  private final Clock clock;
  private final AtomicLong lastStamp = new AtomicLong();
  private final AtomicLongArray changesSeen = new AtomicLongArray(PARTITIONS.size());
  // A thread always uses the same partition, so a transaction locks only one of the rows.
  private final ThreadLocal<Integer> threadPartition =
      ThreadLocal.withInitial(() -> ThreadLocalRandom.current().nextInt(PARTITIONS.size()));

  private interface Change {
    void apply(BlockCountersRow.Builder row) throws StoreException;
  }

  public BlockCounters(Clock clock) {
    this.clock = clock;
  }

  /** The highest generation stamp that has been issued or ruled out; 0 in a new store. */
  public static long latestGenerationStamp(Transaction tx) throws StoreException {
    return readRows(tx).values().stream()
        .mapToLong(row -> Math.max(row.getHighestStamp(), row.getStampFloor()))
        .max()
        .orElse(0);
  }

  /** Issues a generation stamp that is higher than any the block has had. */
  public long nextGenerationStamp(Transaction tx, BlockInfo block) {
    long min = Math.max(block.row().getIssuedStamp() + 1, nowMicros());
    long stamp = lastStamp.updateAndGet(last -> Math.max(last + 1, min));
    block.row().setIssuedStamp(stamp);
    changeAtCommit(
        tx,
        threadPartition.get(),
        row -> {
          if (stamp <= row.getStampFloor()) {
            lastStamp.accumulateAndGet(row.getStampFloor(), Math::max);
            throw new ConflictException("Stamp " + stamp + " lies in a closed gap", null);
          }
          row.setHighestStamp(Math.max(row.getHighestStamp(), stamp));
        });
    return stamp;
  }

  /**
   * Treats the generation stamps of an imported namespace, up to {@code lastStamp}, as issued by
   * this store.
   */
  public void importStamps(Transaction tx, long lastStamp) {
    changeAtCommit(tx, 0, row -> row.setHighestStamp(Math.max(row.getHighestStamp(), lastStamp)));
  }

  /** Rules out issuing any generation stamp up to the present time, and returns that floor. */
  public long raiseStampFloor(Transaction tx) throws StoreException {
    tx.lockAll(
        PARTITIONS.stream().map(key -> LockRequest.on(TABLE, key, LockMode.EXCLUSIVE)).toList());
    long floor = Math.max(nowMicros(), lastStamp.get());
    for (int i = 0; i < PARTITIONS.size(); i++) {
      changeAtCommit(
          tx, i, row -> row.setStampFloor(Math.max(floor, row.getStampFloor())).clearRewoundTo());
    }
    lastStamp.accumulateAndGet(floor, Math::max);
    return floor;
  }

  /**
   * Reads the row of every partition. A row that has lost commits since the last {@link
   * #raiseStampFloor} has {@code rewound_to} set.
   */
  public List<BlockCountersRow> readPartitions(Transaction tx) throws StoreException {
    long[] seen = IntStream.range(0, PARTITIONS.size()).mapToLong(changesSeen::get).toArray();
    Map<Key, BlockCountersRow> stored = readRows(tx);
    List<BlockCountersRow> rows = new ArrayList<>();
    for (int i = 0; i < seen.length; i++) {
      BlockCountersRow row = stored.get(PARTITIONS.get(i));
      if (row == null || row.getChanges() < seen[i]) {
        // An unlocked read may be behind a commit that is becoming visible.
        row = seen[i] == 0 ? row : tx.readSettled(TABLE, PARTITIONS.get(i));
      }
      rows.add(markIfRewound(row, seen[i]).build());
      changesSeen.accumulateAndGet(i, rows.get(i).getChanges(), Math::max);
    }
    return rows;
  }

  public ToLongFunction<BlockCounterType> totals(Transaction tx) throws StoreException {
    List<BlockCountersRow> rows = readPartitions(tx);
    return counter ->
        rows.stream().mapToLong(row -> row.getCountsOrDefault(counter.getNumber(), 0)).sum();
  }

  void add(Transaction tx, BlockCounterType counter, long amount) {
    int number = counter.getNumber();
    changeAtCommit(
        tx,
        threadPartition.get(),
        row -> row.putCounts(number, row.getCountsOrDefault(number, 0) + amount));
  }

  /** Reads the rows that exist, without locks and in one round trip. */
  private static Map<Key, BlockCountersRow> readRows(Transaction tx) throws StoreException {
    tx.prefetch(PARTITIONS.stream().map(TABLE::rowId).toList());
    Map<Key, BlockCountersRow> rows = new HashMap<>();
    for (Key key : PARTITIONS) {
      BlockCountersRow row = tx.read(TABLE, key);
      if (row != null) {
        rows.put(key, row);
      }
    }
    return rows;
  }

  private void changeAtCommit(Transaction tx, int partition, Change change) {
    // Taken before the row is locked, since the lock on an absent row keeps no other writer out.
    long seen = changesSeen.get(partition);
    tx.updateAtCommit(
        TABLE,
        PARTITIONS.get(partition),
        current -> {
          BlockCountersRow.Builder row = markIfRewound(current, seen);
          long changes = row.getChanges() + 1;
          change.apply(row.setChanges(changes));
          tx.afterCommit(() -> changesSeen.accumulateAndGet(partition, changes, Math::max));
          return row.build();
        });
  }

  /**
   * If the row is older than this NameNode has seen it, records that in the row itself, so that
   * later writes cannot hide the lost commits.
   */
  private static BlockCountersRow.Builder markIfRewound(
      @Nullable BlockCountersRow current, long changesSeen) {
    BlockCountersRow.Builder row =
        current == null ? BlockCountersRow.newBuilder() : current.toBuilder();
    if (row.getChanges() < changesSeen) {
      row.setChanges(changesSeen)
          .setRewoundTo(row.hasRewoundTo() ? row.getRewoundTo() : row.getHighestStamp());
    }
    return row;
  }

  private long nowMicros() {
    return TimeUnit.MILLISECONDS.toMicros(clock.millis());
  }
}
