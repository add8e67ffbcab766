package dev.varve.dal.spi;

import dev.varve.dal.ConflictException;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * One transaction in a back end, used by one thread at a time. It receives all its writes with the
 * commit, so its reads never have to reflect them.
 *
 * <p>Isolation is read committed, and a commit may become visible row by row. Any method may throw
 * {@link ConflictException} or {@link StoreUnavailableException}; after that, the only call that
 * follows is {@link #close}.
 */
public interface Session extends AutoCloseable {
  /** Reads rows without locks, in one round trip. An absent row gives null. */
  List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility) throws StoreException;

  /**
   * Locks rows in the order given, and reads each as the previous holder of its lock left it. An
   * absent row gives null, and the back end need not hold a lock on it. The caller passes no row
   * twice, and no row that is already locked. A wait lasts a few seconds at most, and shared
   * requests must not starve an exclusive request.
   */
  List<@Nullable StoredRow> lock(List<LockRequest> locks) throws StoreException;

  /** Scans each range in key order, without locks. */
  List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException;

  /**
   * Whether everything that this session has read so far comes from a single state of the store,
   * with no commit seen in part. A back end may always answer false, which costs the reader one
   * more round trip to validate its reads.
   */
  default boolean readsWereAtomic() {
    return false;
  }

  /** Whether the rows of any one scanned range always come from a single state of the store. */
  default boolean hasAtomicScans() {
    return false;
  }

  /**
   * Applies all the writes or none, releases the locks, and returns once the writes, and whatever
   * this session read, are as durable as {@link Store#durabilityLag} says. The writes are sorted,
   * name each row once, and may be none. A write waits for another session's lock on its row.
   *
   * @throws ConflictException also if a row to be inserted exists
   * @throws UnknownOutcomeException if the writes may or may not have been applied
   */
  void commit(List<Write> writes) throws StoreException;

  /**
   * Like {@link #commit}, but may return as soon as the locks are released. The future completes
   * when the commit is durable. No later commit may become durable before this one.
   */
  default CompletableFuture<Void> commitAsync(List<Write> writes) throws StoreException {
    commit(writes);
    return CompletableFuture.completedFuture(null);
  }

  /**
   * Ends a session that will not commit. Call it before passing on anything that the session has
   * read: once it returns, a crash of this process cannot undo the commits that were read.
   */
  default void confirmReads() throws StoreException {}

  /**
   * How many round trips to the database this session has made, given how many calls to read, lock,
   * scan and commit it has served. May be called after {@link #close}.
   */
  default long roundTrips(long requests) {
    return requests;
  }

  /** Releases the locks, if no commit has. */
  @Override
  void close();
}
