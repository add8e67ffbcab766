package dev.varve.dal.ndb;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Backoff;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.ServerSettings;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;

/** A store in one database of an NDB cluster. */
final class NdbStore implements Store {
  private static final int PAGE = 500;
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(3);
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  private interface Step<T> {
    T run() throws StoreException;
  }

  private final Cluster cluster;
  private final Semaphore admission;
  private final Duration durabilityLag;
  private final int mirror;
  private volatile boolean closed;

  /**
   * The store always reads the same mirror, so that it never sees an older value after a newer one.
   */
  NdbStore(Cluster cluster, int transactions, Duration durabilityLag, int mirror) {
    this.mirror = mirror;
    this.cluster = cluster;
    this.admission = new Semaphore(transactions);
    this.durabilityLag = durabilityLag;
  }

  @Override
  public NdbSession begin() throws StoreException {
    if (closed) {
      throw new StoreException("The store is closed");
    }
    if (!Uninterruptibles.tryAcquireUninterruptibly(admission, LONGEST_WAIT)) {
      throw new ConflictException(
          "Too many transactions are open in NDB; see " + ServerSettings.CONNECTIONS_KEY, null);
    }
    return new NdbSession(cluster, admission, mirror);
  }

  @Override
  public void sweep(Table<?> table, Visitor visitor) throws IOException {
    Key from = Key.of(Long.MIN_VALUE);
    List<StoredRow> page;
    do {
      page = select(Selection.from(table.row(from), PAGE));
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = row.key().successor();
      }
    } while (page.size() == PAGE);
  }

  @Override
  public void erase() throws StoreException {
    boolean more = true;
    while (more) {
      more = patiently(this::eraseSome);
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

  private List<StoredRow> select(Selection selection) throws StoreException {
    return patiently(
        () -> {
          try (NdbSession session = begin()) {
            return session.select(selection);
          }
        });
  }

  private boolean eraseSome() throws StoreException {
    try (NdbTransaction transaction = cluster.begin()) {
      List<Piece> pieces = transaction.scan(Selection.anyPieces(PAGE), Access.COMMITTED);
      for (Piece piece : pieces) {
        transaction.delete(piece.address());
      }
      transaction.commit();
      return !pieces.isEmpty();
    }
  }

  /**
   * Retries a step after conflicts, such as the death of an NDB data node. For work that does not
   * run under the transaction runner.
   */
  private static <T> T patiently(Step<T> step) throws StoreException {
    Backoff backoff = new Backoff();
    while (true) {
      try {
        return step.run();
      } catch (ConflictException e) {
        if (backoff.hasLasted(PATIENCE)) {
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
