package dev.varve.bench;

import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The store requests of one NameNode call, recorded so that they can be counted and replayed. */
final class StoreTrace {
  /** A part of a transaction. */
  interface Request {
    void send(Session session) throws StoreException;
  }

  final List<List<Request>> transactions = new ArrayList<>();
  int roundTrips;
  int rowsRead;
  int locks;
  int rowsWritten;

  void replay(Store store) throws StoreException {
    for (List<Request> transaction : transactions) {
      try (Session session = store.begin()) {
        for (Request request : transaction) {
          request.send(session);
        }
      }
    }
  }

  /** Wraps a session so that its requests are recorded in this trace. */
  Session recording(Session session) {
    List<Request> requests = new ArrayList<>();
    transactions.add(requests);
    return new Session() {
      @Override
      public List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility)
          throws StoreException {
        note(again -> again.read(rows, visibility));
        rowsRead += rows.size();
        return session.read(rows, visibility);
      }

      @Override
      public List<@Nullable StoredRow> lock(List<LockRequest> batch) throws StoreException {
        note(again -> again.lock(batch));
        locks += batch.size();
        return session.lock(batch);
      }

      @Override
      public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility)
          throws StoreException {
        note(again -> again.scan(scans, visibility));
        List<List<StoredRow>> found = session.scan(scans, visibility);
        found.forEach(rows -> rowsRead += rows.size());
        return found;
      }

      @Override
      public void commit(List<Write> writes) throws StoreException {
        note(again -> again.commit(writes));
        rowsWritten += writes.size();
        session.commit(writes);
      }

      @Override
      public void close() {
        session.close();
      }

      private void note(Request request) {
        requests.add(request);
        roundTrips++;
      }
    };
  }
}
