package dev.varve.dal;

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
import java.util.Random;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Wraps a real store and behaves as badly as the contract allows: table scans come shuffled,
 * requests are {@linkplain Interleaving split into rows}, and commits fail or lose their reply on
 * demand.
 */
public final class FaultyStore implements Store {
  /** How a commit is made to fail. */
  public enum Fault {
    NONE,
    CONFLICT,
    LOST_REQUEST,
    LOST_REPLY
  }

  private static final int SHUFFLE_WINDOW = 1_000;

  private final Store store;
  private final Random random;
  private final ConcurrentLinkedQueue<Fault> script = new ConcurrentLinkedQueue<>();
  private final AtomicLong sessions = new AtomicLong();
  private final AtomicLong roundTrips = new AtomicLong();
  private final AtomicLong rowsRead = new AtomicLong();
  private final AtomicLong rowsWritten = new AtomicLong();
  private final Interleaving interleaving = new Interleaving();
  private volatile double faultRate;
  private volatile boolean readOnly;

  public FaultyStore(Store store, long seed) {
    this.store = store;
    this.random = new Random(seed);
  }

  public void failNextCommits(Fault... faults) {
    script.addAll(List.of(faults));
  }

  public void failCommitsAtRandom(double rate) {
    faultRate = rate;
  }

  /** While it is set, every write fails for good, as on a full disk. */
  public void setReadOnly(boolean readOnly) {
    this.readOnly = readOnly;
  }

  public Interleaving interleaving() {
    return interleaving;
  }

  /** How many attempts at transactions have begun. */
  public long sessions() {
    return sessions.get();
  }

  /** How many calls the sessions have had. */
  public long roundTrips() {
    return roundTrips.get();
  }

  /** How many rows the sessions have asked for by key or found by a scan. An empty scan is one. */
  public long rowsRead() {
    return rowsRead.get();
  }

  public long rowsWritten() {
    return rowsWritten.get();
  }

  @Override
  public Session begin() throws StoreException {
    sessions.incrementAndGet();
    return new FaultySession(interleaving.wrap(store.begin()));
  }

  @Override
  public void forEachRow(Table<?> table, StoredRowVisitor visitor) throws IOException {
    List<StoredRow> window = new ArrayList<>();
    AtomicBoolean wanted = new AtomicBoolean(true);
    store.forEachRow(
        table,
        row -> {
          window.add(row);
          wanted.set(window.size() < SHUFFLE_WINDOW || visitAny(window, visitor));
          return wanted.get();
        });
    while (wanted.get() && !window.isEmpty()) {
      wanted.set(visitAny(window, visitor));
    }
  }

  private boolean visitAny(List<StoredRow> window, StoredRowVisitor visitor) throws IOException {
    return visitor.visit(window.remove(random.nextInt(window.size())));
  }

  @Override
  public void erase() throws StoreException {
    store.erase();
  }

  @Override
  public Duration durabilityLag() {
    return store.durabilityLag();
  }

  @Override
  public void close() throws IOException {
    store.close();
  }

  private Fault nextFault() {
    Fault scripted = script.poll();
    if (scripted != null) {
      return scripted;
    }
    return random.nextDouble() < faultRate ? Fault.values()[1 + random.nextInt(3)] : Fault.NONE;
  }

  private final class FaultySession implements Session {
    private final Session session;

    FaultySession(Session session) {
      this.session = session;
    }

    @Override
    public List<StoredRow> read(List<RowId> rows, Visibility visibility) throws StoreException {
      roundTrips.incrementAndGet();
      rowsRead.addAndGet(rows.size());
      return session.read(rows, visibility);
    }

    @Override
    public List<StoredRow> lock(List<LockRequest> locks) throws StoreException {
      roundTrips.incrementAndGet();
      rowsRead.addAndGet(locks.size());
      return session.lock(locks);
    }

    @Override
    public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility)
        throws StoreException {
      roundTrips.incrementAndGet();
      List<List<StoredRow>> found = session.scan(scans, visibility);
      found.forEach(rows -> rowsRead.addAndGet(Math.max(1, rows.size())));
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
      roundTrips.incrementAndGet();
      rowsWritten.addAndGet(writes.size());
      if (readOnly && !writes.isEmpty()) {
        throw new StoreException("injected: the store is read-only");
      }
      Fault fault = writes.isEmpty() ? Fault.NONE : nextFault();
      if (fault == Fault.CONFLICT) {
        throw new ConflictException("injected", null);
      }
      if (fault != Fault.LOST_REQUEST) {
        session.commit(writes);
      }
      if (fault != Fault.NONE) {
        throw new UnknownOutcomeException("injected", null);
      }
    }

    @Override
    public void close() {
      session.close();
    }
  }
}
