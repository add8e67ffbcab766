package dev.varve.namenode.blocks.records;

import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.time.Clock;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.ToLongFunction;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * Counts of blocks, and the generation stamps issued, spread over stripes so that no row is hot.
 *
 * <p>A stamp is the time of its issue in microseconds. That needs no shared counter, and it lets a
 * store tell the replicas of its own past from those of a future that it has lost.
 */
public final class Tallies {
  private static final Table<TallyRow> TABLE = Table.declare(2900, "tallies", TallyRow.parser());
  private static final List<Key> STRIPES = LongStream.range(0, 64).mapToObj(Key::of).toList();

  private final Clock clock;
  private final AtomicLong lastStamp = new AtomicLong();
  // A thread keeps to one stripe, so a transaction locks only one.
  private final ThreadLocal<Key> stripe =
      ThreadLocal.withInitial(
          () -> STRIPES.get(ThreadLocalRandom.current().nextInt(STRIPES.size())));

  public Tallies(Clock clock) {
    this.clock = clock;
  }

  /** Issues a stamp above every one that the block has had. */
  public long nextStamp(Transaction tx, StoredBlock block) {
    long least = Math.max(block.row().getIssuedStamp() + 1, micros());
    long stamp = lastStamp.updateAndGet(last -> Math.max(last + 1, least));
    block.row().setIssuedStamp(stamp);
    tx.updateAtCommit(
        TABLE,
        stripe.get(),
        current -> {
          TallyRow.Builder row = changed(current);
          if (stamp <= row.getStampFloor()) {
            lastStamp.accumulateAndGet(row.getStampFloor(), Math::max);
            throw new ConflictException("Stamp " + stamp + " lies in a closed gap", null);
          }
          return row.setHighestStamp(Math.max(row.getHighestStamp(), stamp)).build();
        });
    return stamp;
  }

  /** Makes sure that no stamp up to the present is issued any more, and returns that limit. */
  public long closePast(Transaction tx) throws StoreException {
    tx.lockAll(STRIPES.stream().map(key -> Lock.on(TABLE, key, LockMode.EXCLUSIVE)).toList());
    long floor = micros();
    for (Key key : STRIPES) {
      tx.updateAtCommit(
          TABLE,
          key,
          row -> {
            TallyRow.Builder closed = changed(row);
            return closed.setStampFloor(Math.max(floor, closed.getStampFloor())).build();
          });
    }
    lastStamp.accumulateAndGet(floor, Math::max);
    return floor;
  }

  /** Every stripe, in a fixed order. */
  public List<TallyRow> stripes(Transaction tx) throws StoreException {
    tx.prefetch(STRIPES.stream().map(TABLE::row).toList());
    List<TallyRow> rows = new ArrayList<>();
    for (Key key : STRIPES) {
      rows.add(requireNonNullElse(tx.read(TABLE, key), TallyRow.getDefaultInstance()));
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
    tx.updateAtCommit(
        TABLE,
        stripe.get(),
        current -> {
          TallyRow.Builder row = changed(current);
          return row.putCounts(number, row.getCountsOrDefault(number, 0) + amount).build();
        });
  }

  private long micros() {
    return TimeUnit.MILLISECONDS.toMicros(clock.millis());
  }

  private static TallyRow.Builder changed(@Nullable TallyRow current) {
    TallyRow.Builder row = current == null ? TallyRow.newBuilder() : current.toBuilder();
    return row.setChanges(row.getChanges() + 1);
  }
}
