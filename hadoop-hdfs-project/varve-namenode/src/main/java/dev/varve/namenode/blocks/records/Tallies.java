package dev.varve.namenode.blocks.records;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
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
public final class Tallies {
  private static final Table<TallyRow> TABLE = Table.declare(2900, "tallies", TallyRow.parser());
  private static final List<Key> STRIPES = LongStream.range(0, 64).mapToObj(Key::of).toList();

  private final Clock clock;
  private final AtomicLong lastStamp = new AtomicLong();
  private final AtomicLongArray changesSeen = new AtomicLongArray(STRIPES.size());
  // A thread always uses the same partition, so a transaction locks only one of the rows.
  private final ThreadLocal<Integer> ownStripe =
      ThreadLocal.withInitial(() -> ThreadLocalRandom.current().nextInt(STRIPES.size()));

  private interface Change {
    void apply(TallyRow.Builder row) throws StoreException;
  }

  public Tallies(Clock clock) {
    this.clock = clock;
  }

  /** The highest generation stamp that has been issued or ruled out; 0 in a new store. */
  public static long latestStamp(Transaction tx) throws StoreException {
    return readRows(tx).values().stream()
        .mapToLong(row -> Math.max(row.getHighestStamp(), row.getStampFloor()))
        .max()
        .orElse(0);
  }

  /** Issues a generation stamp that is higher than any the block has had. */
  public long nextStamp(Transaction tx, StoredBlock block) {
    long least = Math.max(block.row().getIssuedStamp() + 1, micros());
    long stamp = lastStamp.updateAndGet(last -> Math.max(last + 1, least));
    block.row().setIssuedStamp(stamp);
    change(
        tx,
        ownStripe.get(),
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
  public void inherit(Transaction tx, long lastStamp) {
    change(tx, 0, row -> row.setHighestStamp(Math.max(row.getHighestStamp(), lastStamp)));
  }

  /** Rules out issuing any generation stamp up to the present time, and returns that floor. */
  public long closePast(Transaction tx) throws StoreException {
    tx.lockAll(STRIPES.stream().map(key -> Lock.on(TABLE, key, LockMode.EXCLUSIVE)).toList());
    long floor = Math.max(micros(), lastStamp.get());
    for (int i = 0; i < STRIPES.size(); i++) {
      change(
          tx, i, row -> row.setStampFloor(Math.max(floor, row.getStampFloor())).clearRewoundTo());
    }
    lastStamp.accumulateAndGet(floor, Math::max);
    return floor;
  }

  /**
   * Reads the row of every partition. A row that has lost commits since the last {@link #closePast}
   * has {@code rewound_to} set.
   */
  public List<TallyRow> stripes(Transaction tx) throws StoreException {
    long[] seen = IntStream.range(0, STRIPES.size()).mapToLong(changesSeen::get).toArray();
    Map<Key, TallyRow> stored = readRows(tx);
    List<TallyRow> rows = new ArrayList<>();
    for (int i = 0; i < seen.length; i++) {
      TallyRow row = stored.get(STRIPES.get(i));
      if (row == null || row.getChanges() < seen[i]) {
        // An unlocked read may be behind a commit that is becoming visible.
        row = seen[i] == 0 ? row : tx.readSettled(TABLE, STRIPES.get(i));
      }
      rows.add(marked(row, seen[i]).build());
      changesSeen.accumulateAndGet(i, rows.get(i).getChanges(), Math::max);
    }
    return rows;
  }

  public ToLongFunction<Tally> totals(Transaction tx) throws StoreException {
    List<TallyRow> rows = stripes(tx);
    return tally ->
        rows.stream().mapToLong(row -> row.getCountsOrDefault(tally.getNumber(), 0)).sum();
  }

  void add(Transaction tx, Tally tally, long amount) {
    int number = tally.getNumber();
    change(
        tx,
        ownStripe.get(),
        row -> row.putCounts(number, row.getCountsOrDefault(number, 0) + amount));
  }

  /** Reads the rows that exist, without locks and in one round trip. */
  private static Map<Key, TallyRow> readRows(Transaction tx) throws StoreException {
    tx.prefetch(STRIPES.stream().map(TABLE::row).toList());
    Map<Key, TallyRow> rows = new HashMap<>();
    for (Key key : STRIPES) {
      TallyRow row = tx.read(TABLE, key);
      if (row != null) {
        rows.put(key, row);
      }
    }
    return rows;
  }

  private void change(Transaction tx, int stripe, Change change) {
    // Taken before the row is locked, since the lock on an absent row keeps no other writer out.
    long seen = changesSeen.get(stripe);
    tx.updateAtCommit(
        TABLE,
        STRIPES.get(stripe),
        current -> {
          TallyRow.Builder row = marked(current, seen);
          long changes = row.getChanges() + 1;
          change.apply(row.setChanges(changes));
          tx.afterCommit(() -> changesSeen.accumulateAndGet(stripe, changes, Math::max));
          return row.build();
        });
  }

  /**
   * If the row is older than this NameNode has seen it, records that in the row itself, so that
   * later writes cannot hide the lost commits.
   */
  private static TallyRow.Builder marked(@Nullable TallyRow current, long changesSeen) {
    TallyRow.Builder row = current == null ? TallyRow.newBuilder() : current.toBuilder();
    if (row.getChanges() < changesSeen) {
      row.setChanges(changesSeen)
          .setRewoundTo(row.hasRewoundTo() ? row.getRewoundTo() : row.getHighestStamp());
    }
    return row;
  }

  private long micros() {
    return TimeUnit.MILLISECONDS.toMicros(clock.millis());
  }
}
