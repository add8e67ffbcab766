package dev.varve.dal.spi;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Lock;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * One transaction in a back end, used by one thread at a time. All its writes arrive with the
 * commit, so it never has to show a transaction its own writes.
 *
 * <p>Isolation is read committed, and a commit becomes visible row by row. Any method may throw
 * {@link ConflictException} or {@link StoreUnavailableException}; the session is then only closed.
 */
public interface Session extends AutoCloseable {
  /** Reads rows without locks, in one round trip. An absent row gives null. */
  List<@Nullable StoredRow> read(List<RowId> rows, Visibility visibility) throws StoreException;

  /**
   * Locks rows in the order given, and reads each as the last holder of its lock left it. Locking
   * an absent row gives null and may hold nothing. No row comes twice, or is already held. A wait
   * is bounded by a few seconds, and an exclusive request is not starved by shared ones.
   */
  List<@Nullable StoredRow> lock(List<Lock> locks) throws StoreException;

  /** Scans each range in key order, without locks. */
  List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException;

  /**
   * Whether all that this session has read so far comes from one state of the store, with no commit
   * seen in part. False is always allowed, and costs a reader one more round trip.
   */
  default boolean sawOneState() {
    return false;
  }

  /** Whether each range of a scan always comes from one state of the store. */
  default boolean scansOneState() {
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
   * Like {@link #commit}, but may return as soon as the locks are released, and leave the rest to
   * the future. No later commit becomes durable without this one.
   */
  default CompletableFuture<Void> submit(List<Write> writes) throws StoreException {
    commit(writes);
    return CompletableFuture.completedFuture(null);
  }

  /**
   * Ends a session that will not commit, before its caller passes on what it has read. After that
   * the death of this process cannot undo any of it.
   */
  default void confirmReads() throws StoreException {}

  /** Releases the locks, if no commit has. */
  @Override
  void close();
}
