package dev.varve.dal;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.annotations.VisibleForTesting;
import com.google.protobuf.MessageLite;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Runs transactions, commits them and retries them. A body may run several times, so it must have
 * no side effects outside its transaction. An exception from the body aborts the transaction.
 *
 * <p>The body runs again after a {@link RestartTransactionException}, a {@link
 * CommitFirstException}, a conflict, a commit of unknown outcome, or a failure to reach the store.
 * Retries go on for 30 seconds, or for 2 seconds if the store is unreachable and no commit is in
 * doubt.
 */
public final class TransactionRunner {
  private static final Duration RETRY_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration UNAVAILABLE_RETRY_TIMEOUT = Duration.ofSeconds(2);
  private static final int DELETES_PER_TRANSACTION = 500;
  private static final int RESTARTS_WITHOUT_PAUSE = 8;

  /** A transaction's work. */
  public interface Body<T extends @Nullable Object> {
    T run(Transaction tx) throws IOException;
  }

  /** Work that has no result. */
  public interface Action {
    void run(Transaction tx) throws IOException;
  }

  /** Receives the rows of {@link TransactionRunner#forEachRow}. */
  public interface RowVisitor<V> {
    /** Returns whether to go on. */
    boolean visit(Row<V> row) throws IOException;
  }

  /** Runs just before each commit that has writes, on the committing thread. */
  public interface PreCommitCheck {
    /** Throws to abort the transaction. */
    void check() throws IOException;
  }

  /**
   * A runner's statistics since it was created. A transaction's time includes its retries.
   *
   * @param lockWaits the lock requests, each timed with its round trip to the store
   * @param givenUp the transactions that were still failing when the time for retries ran out
   * @param rowsRead the rows asked for by key without a lock, and those that scans returned
   * @param rowsLocked the rows asked for with a lock, which also reads them
   * @param rowsWritten the rows sent with commits, deletions included
   * @param roundTrips the round trips to the database; for an embedded store, the requests to it
   */
  public record Stats(
      LatencyCounter.Totals reads,
      LatencyCounter.Totals writes,
      LatencyCounter.Totals lockWaits,
      long retries,
      long givenUp,
      long rowsRead,
      long rowsLocked,
      long rowsWritten,
      long roundTrips) {}

  private final Store store;
  private final TrafficCounter traffic;
  private final PreCommitCheck preCommitCheck;
  private final Duration retryTimeout;
  private final LongAdder retries = new LongAdder();
  private final LongAdder givenUp = new LongAdder();
  private final LatencyCounter reads = new LatencyCounter();
  private final LatencyCounter writes = new LatencyCounter();
  private final LatencyCounter lockWaits = new LatencyCounter();

  public TransactionRunner(Store store) {
    this(store, () -> {});
  }

  public TransactionRunner(Store store, PreCommitCheck preCommitCheck) {
    this(store, preCommitCheck, RETRY_TIMEOUT);
  }

  /** Lets a test shorten the time for which a transaction is retried. */
  @VisibleForTesting
  public TransactionRunner(Store store, PreCommitCheck preCommitCheck, Duration retryTimeout) {
    this.store = store;
    this.traffic = new TrafficCounter(store);
    this.preCommitCheck = preCommitCheck;
    this.retryTimeout = retryTimeout;
  }

  public Store store() {
    return store;
  }

  /** How many attempts were repeated after a pause. Immediate restarts are not counted. */
  public long retries() {
    return retries.sum();
  }

  public Stats stats() {
    return new Stats(
        reads.totals(),
        writes.totals(),
        lockWaits.totals(),
        retries(),
        givenUp.sum(),
        traffic.rowsRead.sum(),
        traffic.rowsLocked.sum(),
        traffic.rowsWritten.sum(),
        traffic.roundTrips.sum());
  }

  /** Runs a body that writes nothing. It may take locks. */
  public <T extends @Nullable Object> T read(Body<T> body) throws IOException {
    return runTimed(reads, body, null);
  }

  /**
   * Runs a body and commits. After a commit of unknown outcome the body runs again, so it has to
   * recognise its own earlier work from the rows. A body that cannot do so must run through {@link
   * RetryCache}.
   *
   * @throws UnknownOutcomeException if no retry succeeded after such a commit
   */
  public <T extends @Nullable Object> T write(Body<T> body) throws IOException {
    return write(body, DurabilityPolicy.BLOCKING);
  }

  /** Like {@link #write(Body)}, but the caller decides how to wait for the commit to be durable. */
  public <T extends @Nullable Object> T write(Body<T> body, DurabilityPolicy durability)
      throws IOException {
    return runTimed(writes, body, durability);
  }

  /** Like {@link #write}, without a result. */
  public void update(Action action) throws IOException {
    write(
        tx -> {
          action.run(tx);
          return true;
        });
  }

  /** Visits a whole table in no particular order; see {@link Store#forEachRow}. */
  public <V extends MessageLite> void forEachRow(Table<V> table, RowVisitor<V> visitor)
      throws IOException {
    traffic.forEachRow(table, row -> visitor.visit(new Row<>(row.key(), row.decode(table))));
  }

  /**
   * Scans the whole table and deletes the matching rows, in batches. Rows are not tested again
   * under a lock, so a row that matches once must go on matching.
   */
  public <V extends MessageLite> void deleteMatching(Table<V> table, Predicate<V> shouldDelete)
      throws IOException {
    List<Key> toDelete = new ArrayList<>();
    Action deletion =
        tx -> {
          for (Key key : toDelete) {
            tx.delete(table, key);
          }
        };
    forEachRow(
        table,
        row -> {
          if (shouldDelete.test(row.value())) {
            toDelete.add(row.key());
          }
          if (toDelete.size() == DELETES_PER_TRANSACTION) {
            update(deletion);
            toDelete.clear();
          }
          return true;
        });
    update(deletion);
  }

  /** A null {@code durability} makes the transaction read-only. */
  private <T extends @Nullable Object> T runTimed(
      LatencyCounter latency, Body<T> body, @Nullable DurabilityPolicy durability)
      throws IOException {
    long startNanos = System.nanoTime();
    try {
      return runWithRetries(body, durability);
    } finally {
      latency.recordSince(startNanos);
    }
  }

  private <T extends @Nullable Object> T runWithRetries(
      Body<T> body, @Nullable DurabilityPolicy durability) throws IOException {
    Map<RowId, LockRequest> plannedLocks = new HashMap<>();
    Backoff backoff = new Backoff();
    InconsistencyTracker inconsistencies = new InconsistencyTracker();
    UnknownOutcomeException unresolved = null;
    for (int attempt = 0; ; attempt++) {
      StoreException failure;
      try (Session session = traffic.begin()) {
        Transaction tx = new Transaction(session, plannedLocks, lockWaits);
        if (inconsistencies.lastAttemptWasInconsistent()) {
          tx.settleAllReads();
        }
        T result;
        try {
          result = run(body, tx, session);
        } catch (CommitFirstException first) {
          commitPart(tx, first);
          backoff = new Backoff();
          attempt = 0;
          continue;
        }
        if (durability != null) {
          if (tx.hasWrites()) {
            preCommitCheck.check();
          }
          tx.commit(durability);
        } else {
          checkState(!tx.hasWrites(), "a read-only transaction wrote");
          session.confirmReads();
        }
        return result;
      } catch (RestartTransactionException restart) {
        inconsistencies.recordRestart(restart);
        if (attempt < RESTARTS_WITHOUT_PAUSE) {
          continue;
        }
        failure = new ConflictException("The rows of a transaction kept changing", null);
      } catch (UnknownOutcomeException e) {
        if (unresolved == null) {
          // Start the retry timeout afresh, since waiting for the lost reply may have used it up.
          backoff = new Backoff();
        }
        unresolved = e;
        failure = e;
      } catch (ConflictException | StoreUnavailableException e) {
        failure = e;
      }
      boolean unavailable = unresolved == null && failure instanceof StoreUnavailableException;
      if (backoff.hasElapsed(unavailable ? UNAVAILABLE_RETRY_TIMEOUT : retryTimeout)) {
        givenUp.increment();
        throw unresolved == null ? failure : unresolved;
      }
      retries.increment();
      backoff.pause();
    }
  }

  /**
   * Commits the part of a {@link CommitFirstException}. No client is told of it before the body's
   * own commit, so it need not wait to be durable.
   */
  private void commitPart(Transaction tx, CommitFirstException first) throws IOException {
    tx.discardWrites();
    first.part().run(tx);
    preCommitCheck.check();
    tx.commit(onDisk -> {});
  }

  /**
   * Runs the body. An exception such as "file exists" reveals what was read just as a result does,
   * so the reads are confirmed before it is thrown.
   */
  private static <T extends @Nullable Object> T run(Body<T> body, Transaction tx, Session session)
      throws IOException {
    try {
      return body.run(tx);
    } catch (StoreException e) {
      throw e;
    } catch (IOException refusal) {
      session.confirmReads();
      throw refusal;
    }
  }
}
