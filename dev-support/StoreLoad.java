import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Visibility;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Loads a store while you break its database, and checks that no commit is lost or repeated and
 * that no row seems to vanish. Writers move money between accounts; readers look at the accounts.
 * It keeps to tables of its own and empties them again.
 *
 * <p>Run: {@code java -cp NAMENODE_CLASS_PATH dev-support/StoreLoad.java STORE_URL SECONDS}
 */
public final class StoreLoad {
  private static final Table<Int64Value> ACCOUNTS =
      Table.declare(31_001, "accounts", Int64Value.parser()).withHotPartitions(0, 1, 2);
  private static final Table<Int64Value> TRANSFERS =
      Table.declare(31_002, "transfers", Int64Value.parser());
  private static final int ACCOUNT_COUNT = 1_000;
  private static final int WRITERS = 4;
  private static final int READERS = 4;
  private static final int ROWS_PER_READ = 6;

  private final TransactionRunner runner;
  private final long deadline;
  private final AtomicLong longestCall = new AtomicLong();
  private final AtomicLong failedCalls = new AtomicLong();

  private StoreLoad(Store store, int seconds) {
    runner = new TransactionRunner(store);
    deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(seconds);
  }

  public static void main(String[] args) throws Exception {
    if (args.length != 2 || !args[1].matches("[1-9]\\d{0,5}")) {
      System.err.println("Usage: StoreLoad STORE_URL SECONDS");
      System.exit(2);
    }
    int seconds = Integer.parseInt(args[1]);
    try (Store store = StoreFactory.openOrCreate(args[0], new HdfsConfiguration())) {
      new StoreLoad(store, seconds).run(seconds);
    }
  }

  private void run(int seconds) throws Exception {
    setAll(Int64Value.of(0));
    System.out.println("Loading; each thread's seed is its number");
    List<Callable<Long>> threads = new ArrayList<>();
    for (int i = 0; i < WRITERS + READERS; i++) {
      int thread = i;
      threads.add(() -> thread < WRITERS ? write(thread) : read(thread));
    }
    ExecutorService pool = Executors.newFixedThreadPool(threads.size());
    List<Future<Long>> counts = pool.invokeAll(threads);
    pool.shutdown();
    long[] calls = new long[2];
    for (int i = 0; i < counts.size(); i++) {
      calls[i < WRITERS ? 0 : 1] += counts.get(i).get();
    }
    AtomicLong total = new AtomicLong();
    runner.forEachRow(
        ACCOUNTS,
        row -> {
          total.addAndGet(row.value().getValue());
          return true;
        });
    check(total.get() == 0, "the accounts add up to " + total);
    setAll(null);
    System.out.printf(
        "OK: %d transfers (%d/s), %d reads (%d/s), %d retries, %d failed calls, longest call %d ms%n",
        calls[0],
        calls[0] / seconds,
        calls[1],
        calls[1] / seconds,
        runner.retries(),
        failedCalls.get(),
        TimeUnit.NANOSECONDS.toMillis(longestCall.get()));
  }

  private long write(int writer) throws IOException {
    Random random = new Random(writer);
    long done = 0;
    while (System.nanoTime() < deadline) {
      int[] pair = random.ints(0, ACCOUNT_COUNT).distinct().limit(2).toArray();
      long number = ++done;
      call(
          () ->
              runner.update(
                  tx -> transfer(tx, Key.of(writer), number, account(pair[0]), account(pair[1]))));
    }
    long counted = runner.read(tx -> tx.readSettled(TRANSFERS, Key.of(writer))).getValue();
    check(counted == done, done + " transfers were acknowledged, but the store has " + counted);
    return done;
  }

  private static void transfer(Transaction tx, Key writer, long number, Key from, Key to)
      throws IOException {
    tx.lockAll(
        List.of(
            LockRequest.on(ACCOUNTS, from, LockMode.EXCLUSIVE),
            LockRequest.on(ACCOUNTS, to, LockMode.EXCLUSIVE),
            LockRequest.on(TRANSFERS, writer, LockMode.EXCLUSIVE)));
    long last = tx.getLocked(TRANSFERS, writer).getValue();
    if (last == number) {
      return; // The reply to an earlier attempt was lost.
    }
    check(last == number - 1, "transfer " + number + " follows " + last + ": a commit was lost");
    tx.put(ACCOUNTS, from, Int64Value.of(tx.getLocked(ACCOUNTS, from).getValue() - 1));
    tx.put(ACCOUNTS, to, Int64Value.of(tx.getLocked(ACCOUNTS, to).getValue() + 1));
    tx.put(TRANSFERS, writer, Int64Value.of(number));
  }

  private long read(int reader) throws IOException {
    Random random = new Random(reader);
    long done = 0;
    for (; System.nanoTime() < deadline; done++) {
      List<RowId> rows =
          random
              .ints(ROWS_PER_READ, 0, ACCOUNT_COUNT)
              .mapToObj(i -> ACCOUNTS.rowId(account(i)))
              .toList();
      boolean alsoScan = done % 5 == 0;
      Visibility visibility = done % 2 == 0 ? Visibility.COMMITTED : Visibility.SETTLED;
      call(() -> runner.read(tx -> look(tx, rows, alsoScan, visibility)));
    }
    return done;
  }

  private static boolean look(
      Transaction tx, List<RowId> rows, boolean alsoScan, Visibility visibility)
      throws IOException {
    if (visibility == Visibility.SETTLED) {
      tx.prefetchSettled(rows);
    } else {
      tx.prefetch(rows);
    }
    for (RowId row : rows) {
      check(tx.read(ACCOUNTS, row.key()) != null, row + " seemed to be absent");
    }
    if (alsoScan) {
      KeyRange branch = KeyRange.prefix(Key.of(rows.get(0).key().partition()), 100);
      int found = tx.scanAll(ACCOUNTS, List.of(branch), visibility).get(0).size();
      check(found == 10, "a scan missed rows");
    }
    return true;
  }

  private interface Call {
    void run() throws IOException;
  }

  /** Tries again while the database is down, as a client would. */
  private void call(Call call) throws IOException {
    long start = System.nanoTime();
    while (true) {
      try {
        call.run();
        longestCall.accumulateAndGet(System.nanoTime() - start, Math::max);
        return;
      } catch (StoreUnavailableException | UnknownOutcomeException e) {
        failedCalls.incrementAndGet();
        System.out.println(e.getMessage());
      }
    }
  }

  /** Gives every row the value, or deletes them all if it is null. */
  private void setAll(Int64Value value) throws IOException {
    runner.update(
        tx -> {
          for (int i = 0; i < ACCOUNT_COUNT + WRITERS; i++) {
            Table<Int64Value> table = i < ACCOUNT_COUNT ? ACCOUNTS : TRANSFERS;
            Key key = i < ACCOUNT_COUNT ? account(i) : Key.of(i - ACCOUNT_COUNT);
            tx.updateAtCommit(table, key, old -> value);
          }
        });
  }

  private static Key account(int number) {
    return Key.of(number / 10).add(number);
  }

  private static void check(boolean holds, String problem) {
    if (!holds) {
      throw new AssertionError(problem);
    }
  }
}
