package dev.varve.namenode.blocks;

import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** A store that can be taken back to an earlier moment, as a backup or a power cut does. */
final class RestorableStore implements Store {
  private final Store store;
  private final Duration lag;
  private final List<List<Write>> commits = new ArrayList<>();

  RestorableStore(Store store, Duration lag) {
    this.store = store;
    this.lag = lag;
  }

  /** Names the present state. */
  int backUp() {
    return commits.size();
  }

  void restore(int backup) throws StoreException {
    commits.subList(backup, commits.size()).clear();
    store.erase();
    for (List<Write> writes : commits) {
      try (Session session = store.begin()) {
        session.commit(writes);
      }
    }
  }

  @Override
  public Session begin() throws StoreException {
    Session session = store.begin();
    return new Session() {
      @Override
      public List<StoredRow> read(List<RowId> rows, Visibility visibility) throws StoreException {
        return session.read(rows, visibility);
      }

      @Override
      public List<StoredRow> lock(List<LockRequest> locks) throws StoreException {
        return session.lock(locks);
      }

      @Override
      public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility)
          throws StoreException {
        return session.scan(scans, visibility);
      }

      @Override
      public void commit(List<Write> writes) throws StoreException {
        session.commit(writes);
        commits.add(writes);
      }

      @Override
      public void close() {
        session.close();
      }
    };
  }

  @Override
  public void forEachRow(dev.varve.dal.Table<?> table, Store.StoredRowVisitor visitor)
      throws IOException {
    store.forEachRow(table, visitor);
  }

  @Override
  public void erase() throws StoreException {
    restore(0);
  }

  @Override
  public Duration durabilityLag() {
    return lag;
  }

  @Override
  public void close() throws IOException {
    store.close();
  }
}
