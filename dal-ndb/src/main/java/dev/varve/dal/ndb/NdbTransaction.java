package dev.varve.dal.ndb;

import com.google.common.collect.Lists;
import com.mysql.clusterj.ClusterJException;
import com.mysql.clusterj.Session;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One NDB transaction, which reads and writes {@link ValuePiece}s. Closing it rolls back anything
 * uncommitted.
 */
final class NdbTransaction implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(NdbTransaction.class);

  /** This many full pieces with the longest keys fill under half of NDB's default send buffer. */
  private static final int ROWS_PER_TRIP = 128;

  private final PooledSession pooled;
  private final Session session;
  private final NdbConnection ndb;

  /** Rows whose native buffers NDB may still use. */
  private final List<NdbRow> inFlight = new ArrayList<>();

  private boolean unreachable;
  private int roundTrips;

  NdbTransaction(PooledSession pooled, NdbConnection ndb) {
    this.pooled = pooled;
    this.session = pooled.session();
    this.ndb = ndb;
    session.currentTransaction().begin();
  }

  /** Reads pieces, null where absent. NDB takes the locks of one call in no particular order. */
  List<@Nullable ValuePiece> load(List<NdbKey> ndbKeys, ReadMode readMode) throws StoreException {
    List<@Nullable ValuePiece> pieces = new ArrayList<>(ndbKeys.size());
    try {
      session.setLockMode(readMode.lockMode());
      if (readMode == ReadMode.SETTLED) {
        ClusterJInternals.useSimpleReads(session);
      }
      for (List<NdbKey> batch : Lists.partition(ndbKeys, ROWS_PER_TRIP)) {
        batch.forEach(this::newRow);
        // NDB picks the coordinating data node by the first row sent. Send the rows in reverse,
        // since the last row of a path varies most between calls, which spreads the load.
        Lists.reverse(inFlight).forEach(session::load);
        send(NdbError::isAbsentRow);
        for (int i = 0; i < batch.size(); i++) {
          NdbRow row = inFlight.get(i);
          pieces.add(row.found() ? row.toPiece(batch.get(i)) : null);
        }
        releaseRows();
      }
    } catch (ClusterJException e) {
      throw recordFailure(NdbError.of(e));
    }
    return pieces;
  }

  List<ValuePiece> scan(IndexRange indexRange, ReadMode readMode) throws StoreException {
    try {
      session.setLockMode(readMode.lockMode());
      roundTrips++;
      return pooled.scanner().scan(indexRange);
    } catch (ClusterJException e) {
      throw recordFailure(NdbError.ofScan(e));
    } catch (StoreException e) {
      throw recordFailure(e);
    }
  }

  /** A row's whole value, given its first piece. Reads the other pieces if there are any. */
  byte[] valueOf(ValuePiece first, ReadMode readMode) throws StoreException {
    return first.pieceCount() == 1
        ? first.bytes()
        : first.join(load(first.remainingKeys(), readMode));
  }

  void insert(ValuePiece piece) throws StoreException {
    write(
        piece.ndbKey(),
        row -> {
          row.setContent(piece);
          session.persist(row);
        });
  }

  void replace(ValuePiece piece) throws StoreException {
    write(
        piece.ndbKey(),
        row -> {
          row.setContent(piece);
          session.updatePersistent(row);
        });
  }

  /** Deletes a piece, which has to exist. */
  void delete(NdbKey ndbKey) throws StoreException {
    write(ndbKey, session::deletePersistent);
  }

  /** Sends the writes so far. */
  void flush() throws StoreException {
    send(error -> false);
    releaseRows();
  }

  /** Sends the last batch of writes and the commit in one round trip. */
  void commit() throws StoreException {
    try {
      roundTrips++;
      session.currentTransaction().commit();
    } catch (ClusterJException e) {
      throw NdbError.of(e).toExceptionAtCommit();
    }
  }

  /** The round trips so far, with one for a scan however many rows it fetched. */
  int roundTrips() {
    return roundTrips;
  }

  @Override
  public void close() {
    try {
      if (session.currentTransaction().isActive()) {
        session.currentTransaction().rollback();
      }
    } catch (ClusterJException e) {
      LOG.debug("The transaction had already ended", e);
    }
    releaseRows();
    ndb.release(pooled, unreachable);
  }

  private StoreException recordFailure(NdbError error) {
    return recordFailure(error.toExceptionBeforeCommit());
  }

  private StoreException recordFailure(StoreException failure) {
    unreachable |= failure instanceof StoreUnavailableException;
    return failure;
  }

  private void write(NdbKey ndbKey, Consumer<NdbRow> operation) throws StoreException {
    if (inFlight.size() == ROWS_PER_TRIP) {
      flush();
    }
    try {
      operation.accept(newRow(ndbKey));
    } catch (ClusterJException e) {
      throw recordFailure(NdbError.of(e));
    }
  }

  /**
   * Sends the pending operations and throws if one failed. Unlike a commit, a flush carries on past
   * a failed operation, and ClusterJ then reports nothing or omits the cause, so each operation's
   * error is checked here.
   */
  private void send(Predicate<NdbError> harmless) throws StoreException {
    NdbError failure = null;
    try {
      roundTrips++;
      session.flush();
    } catch (ClusterJException e) {
      failure = NdbError.of(e);
    }
    for (NdbRow row : inFlight) {
      if (failure == null || !failure.isClassified()) {
        NdbError ofRow = NdbError.of(row);
        failure = ofRow == null || harmless.test(ofRow) ? failure : ofRow;
      }
    }
    if (failure != null) {
      throw recordFailure(failure);
    }
  }

  private NdbRow newRow(NdbKey ndbKey) {
    NdbRow row = pooled.takeRow();
    inFlight.add(row);
    row.setKey(ndbKey);
    return row;
  }

  private void releaseRows() {
    inFlight.forEach(pooled::releaseRow);
    inFlight.clear();
  }
}
