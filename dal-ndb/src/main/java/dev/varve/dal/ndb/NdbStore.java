package dev.varve.dal.ndb;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Backoff;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;

/** A store in one database of an NDB cluster. */
final class NdbStore implements Store {
  private static final int ERASE_BATCH_ROWS = 500;
  private static final Duration MAX_WAIT = Duration.ofSeconds(3);
  private static final Duration RETRY_TIMEOUT = Duration.ofSeconds(30);

  private interface Step<T> {
    T run() throws StoreException;
  }

  private final NdbConnection ndb;
  private final Semaphore transactionPermits;
  private final Duration durabilityLag;
  private final int mirror;
  private volatile boolean closed;

  /**
   * The store always reads the same mirror, so that it never sees an older value after a newer one.
   */
  NdbStore(NdbConnection ndb, int transactions, Duration durabilityLag, int mirror) {
    this.mirror = mirror;
    this.ndb = ndb;
    this.transactionPermits = new Semaphore(transactions);
    this.durabilityLag = durabilityLag;
  }

  @Override
  public NdbSession begin() throws StoreException {
    if (closed) {
      throw new StoreException("The store is closed");
    }
    if (!Uninterruptibles.tryAcquireUninterruptibly(transactionPermits, MAX_WAIT)) {
      throw new ConflictException(
          "Too many transactions are open in NDB; see " + DatabaseSettings.CONNECTIONS_KEY, null);
    }
    return new NdbSession(ndb, transactionPermits, mirror);
  }

  @Override
  public void forEachRow(Table<?> table, StoredRowVisitor visitor) throws IOException {
    Key from = Key.of(Long.MIN_VALUE);
    List<StoredRow> page;
    do {
      page = select(IndexRange.from(table.rowId(from), TABLE_SCAN_PAGE_ROWS));
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = row.key().successor();
      }
    } while (page.size() == TABLE_SCAN_PAGE_ROWS);
  }

  @Override
  public void erase() throws StoreException {
    boolean more = true;
    while (more) {
      more = runWithRetries(this::eraseBatch);
    }
  }

  @Override
  public Duration durabilityLag() {
    return durabilityLag;
  }

  @Override
  public void close() {
    closed = true;
  }

  private List<StoredRow> select(IndexRange indexRange) throws StoreException {
    return runWithRetries(
        () -> {
          try (NdbSession session = begin()) {
            return session.select(indexRange);
          }
        });
  }

  private boolean eraseBatch() throws StoreException {
    try (NdbTransaction transaction = ndb.begin()) {
      List<ValuePiece> pieces =
          transaction.scan(IndexRange.anyPieces(ERASE_BATCH_ROWS), ReadMode.COMMITTED);
      for (ValuePiece piece : pieces) {
        transaction.delete(piece.ndbKey());
      }
      transaction.commit();
      return !pieces.isEmpty();
    }
  }

  /**
   * Retries a step after conflicts, such as the death of an NDB data node. For work that does not
   * run under the transaction runner.
   */
  private static <T> T runWithRetries(Step<T> step) throws StoreException {
    Backoff backoff = new Backoff();
    while (true) {
      try {
        return step.run();
      } catch (ConflictException e) {
        if (backoff.hasElapsed(RETRY_TIMEOUT)) {
          throw e;
        }
      }
      try {
        backoff.pause();
      } catch (InterruptedIOException e) {
        throw new StoreException("Interrupted while waiting for NDB", e);
      }
    }
  }
}
