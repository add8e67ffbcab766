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
 * <p>The body runs again after a {@link Restart}, a {@link CommitFirst}, a conflict, a commit of
 * unknown outcome, or a failure to reach the store. Retries go on for 30 seconds, or for 2 seconds
 * if the store is unreachable and no commit is in doubt.
 */
public final class TransactionRunner {
  private static final Duration PATIENCE = Duration.ofSeconds(30);
  private static final Duration PATIENCE_WHILE_DOWN = Duration.ofSeconds(2);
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

  /** Receives the rows of {@link TransactionRunner#sweep}. */
  public interface Visitor<V> {
    /** Returns whether to go on. */
    boolean visit(Row<V> row) throws IOException;
  }

  /** Runs just before each commit that has writes, on the committing thread. */
  public interface Veto {
    /** Throws to abort the transaction. */
    void check() throws IOException;
  }

  /**
   * A runner's statistics since it was created. A transaction's time includes its retries.
   *
   * @param lockWaits the lock requests, each timed with its round trip to the store
   * @param givenUp the transactions that were still failing when the time for retries ran out
   */
  public record Activity(
      Timing.Totals reads,
      Timing.Totals writes,
      Timing.Totals lockWaits,
      long retries,
      long givenUp) {}

  private final Store store;
  private final Veto veto;
  private final Duration patience;
  private final LongAdder retries = new LongAdder();
  private final LongAdder givenUp = new LongAdder();
  private final Timing reads = new Timing();
  private final Timing writes = new Timing();
  private final Timing lockWaits = new Timing();

  public TransactionRunner(Store store) {
    this(store, () -> {});
  }

  public TransactionRunner(Store store, Veto veto) {
    this(store, veto, PATIENCE);
  }

  /** Lets a test shorten the time for which a transaction is retried. */
  @VisibleForTesting
  public TransactionRunner(Store store, Veto veto, Duration patience) {
    this.store = store;
    this.veto = veto;
    this.patience = patience;
  }

  public Store store() {
    return store;
  }

  /** How many attempts have had to be repeated. */
  public long retries() {
    return retries.sum();
  }

  public Activity activity() {
    return new Activity(
        reads.totals(), writes.totals(), lockWaits.totals(), retries(), givenUp.sum());
  }

  /** Runs a body that writes nothing. It may take locks. */
  public <T extends @Nullable Object> T read(Body<T> body) throws IOException {
    return timed(reads, body, null);
  }

  /**
   * Runs a body and commits. After a commit of unknown outcome the body runs again, so it has to
   * recognise its own earlier work from the rows. A body that cannot do so must run through {@link
   * Receipts}.
   *
   * @throws UnknownOutcomeException if no retry succeeded after such a commit
   */
  public <T extends @Nullable Object> T write(Body<T> body) throws IOException {
    return write(body, Durability.AWAITED);
  }

  /** Like {@link #write(Body)}, but the caller decides how to wait for the commit to be durable. */
  public <T extends @Nullable Object> T write(Body<T> body, Durability durability)
      throws IOException {
    return timed(writes, body, durability);
  }

  /** Like {@link #write}, without a result. */
  public void update(Action action) throws IOException {
    write(
        tx -> {
          action.run(tx);
          return true;
        });
  }

  /** Visits a whole table in no particular order; see {@link Store#sweep}. */
  public <V extends MessageLite> void sweep(Table<V> table, Visitor<V> visitor) throws IOException {
    store.sweep(table, row -> visitor.visit(new Row<>(row.key(), row.decode(table))));
  }

  /**
   * Scans the whole table and deletes the matching rows, in batches. Rows are not tested again
   * under a lock, so a row that matches once must go on matching.
   */
  public <V extends MessageLite> void deleteAll(Table<V> table, Predicate<V> isDead)
      throws IOException {
    List<Key> dead = new ArrayList<>();
    Action deletion =
        tx -> {
          for (Key key : dead) {
            tx.delete(table, key);
          }
        };
    sweep(
        table,
        row -> {
          if (isDead.test(row.value())) {
            dead.add(row.key());
          }
          if (dead.size() == DELETES_PER_TRANSACTION) {
            update(deletion);
            dead.clear();
          }
          return true;
        });
    update(deletion);
  }

  /** A null {@code durability} makes the transaction read-only. */
  private <T extends @Nullable Object> T timed(
      Timing timing, Body<T> body, @Nullable Durability durability) throws IOException {
    long began = System.nanoTime();
    try {
      return retrying(body, durability);
    } finally {
      timing.recordSince(began);
    }
  }

  private <T extends @Nullable Object> T retrying(Body<T> body, @Nullable Durability durability)
      throws IOException {
    Map<RowId, Lock> plan = new HashMap<>();
    Backoff backoff = new Backoff();
    Misfits misfits = new Misfits();
    UnknownOutcomeException unresolved = null;
    for (int attempt = 0; ; attempt++) {
      StoreException failure;
      try (Session session = store.begin()) {
        Transaction tx = new Transaction(session, plan, lockWaits);
        if (misfits.isSuspicious()) {
          tx.settleAllReads();
        }
        T result;
        try {
          result = run(body, tx, session);
        } catch (CommitFirst first) {
          commitPart(tx, first);
          backoff = new Backoff();
          attempt = 0;
          continue;
        }
        if (durability != null) {
          if (tx.hasWrites()) {
            veto.check();
          }
          tx.commit(durability);
        } else {
          checkState(!tx.hasWrites(), "a read-only transaction wrote");
          session.confirmReads();
        }
        return result;
      } catch (Restart restart) {
        misfits.note(restart);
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
      boolean down = unresolved == null && failure instanceof StoreUnavailableException;
      if (backoff.hasLasted(down ? PATIENCE_WHILE_DOWN : patience)) {
        givenUp.increment();
        throw unresolved == null ? failure : unresolved;
      }
      retries.increment();
      backoff.pause();
    }
  }

  /**
   * Commits the part of a {@link CommitFirst}. No client is told of it before the body's own
   * commit, so it need not wait to be durable.
   */
  private void commitPart(Transaction tx, CommitFirst first) throws IOException {
    tx.dropWrites();
    first.part().run(tx);
    veto.check();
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
