package dev.varve.dal;

import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.LongAdder;
import org.jspecify.annotations.Nullable;

/** Counts the rows and requests that pass between a {@link TransactionRunner} and its store. */
final class TrafficCounter {
  final LongAdder rowsRead = new LongAdder();
  final LongAdder rowsLocked = new LongAdder();
  final LongAdder rowsWritten = new LongAdder();
  final LongAdder roundTrips = new LongAdder();

  private final Store store;

  TrafficCounter(Store store) {
    this.store = store;
  }

  /** Begins a session whose traffic is counted. Its round trips are added when it is closed. */
  Session begin() throws StoreException {
    return new CountedSession(store.begin());
  }

  void forEachRow(Table<?> table, Store.StoredRowVisitor visitor) throws IOException {
    roundTrips.increment();
    store.forEachRow(
        table,
        new Store.StoredRowVisitor() {
          private long rows;

          @Override
          public boolean visit(StoredRow row) throws IOException {
            rowsRead.increment();
            if (++rows % Store.TABLE_SCAN_PAGE_ROWS == 0) {
              roundTrips.increment();
            }
            return visitor.visit(row);
          }
        });
  }

  private final class CountedSession implements Session {
    private final Session session;
    private long requests;

    CountedSession(Session session) {
      this.session = session;
    }

    @Override
    public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
        throws StoreException {
      requests++;
      rowsRead.add(rows.size());
      return session.read(rows, visibility);
    }

    @Override
    public List<@Nullable StoredRow> lock(List<LockRequest> locks) throws StoreException {
      requests++;
      rowsLocked.add(locks.size());
      return session.lock(locks);
    }

    @Override
    public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility)
        throws StoreException {
      requests++;
      List<List<StoredRow>> found = session.scan(scans, visibility);
      for (List<StoredRow> rows : found) {
        rowsRead.add(rows.size());
      }
      return found;
    }

    @Override
    public boolean readsWereAtomic() {
      return session.readsWereAtomic();
    }

    @Override
    public boolean hasAtomicScans() {
      return session.hasAtomicScans();
    }

    @Override
    public void commit(List<Write> writes) throws StoreException {
      countCommit(writes);
      session.commit(writes);
    }

    @Override
    public CompletableFuture<Void> commitAsync(List<Write> writes) throws StoreException {
      countCommit(writes);
      return session.commitAsync(writes);
    }

    @Override
    public void confirmReads() throws StoreException {
      session.confirmReads();
    }

    @Override
    public void close() {
      session.close();
      roundTrips.add(session.roundTrips(requests));
    }

    private void countCommit(List<Write> writes) {
      // A session that has neither read nor written has nothing to commit.
      if (requests > 0 || !writes.isEmpty()) {
        requests++;
      }
      rowsWritten.add(writes.size());
    }
  }
}
