package dev.varve.dal;

import dev.varve.dal.spi.Session;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.locks.LockSupport;

/**
 * Decides what happens inside the requests to a {@link FaultyStore}. As on NDB, a batch of reads is
 * answered row by row and a scan batch by batch, and a commit shows its rows and frees their locks
 * one by one. A test either scripts what happens in between, or leaves it to its threads and a
 * seed.
 */
public final class Interleaving {
  /** The rows in each batch of a scan that a test {@linkplain #duringReads watches}. */
  public static final int SCAN_BATCH = 2;

  private static final int PAUSES_PER_COMMIT = 2;
  private static final Duration MAX_PAUSE = Duration.ofNanos(200_000);

  /** Runs before a row, or a batch of a scan, is read. */
  public interface ReadHook {
    /**
     * May use the store, which then calls no hooks.
     *
     * @param next the row, or where the scan goes on
     * @param held the locks that the reader's session has taken
     */
    void before(RowId next, List<LockRequest> held) throws Exception;
  }

  /** Runs once a commit is certain to succeed, and before any of its rows is visible. */
  public interface CommitHook {
    /**
     * May use the store, which then calls no hooks. Rows that the hook has not shown become visible
     * when it returns.
     */
    void during(PartialCommit commit) throws Exception;
  }

  /** A commit under way. A settled read or a lock makes it show the rows that they touch. */
  public final class PartialCommit {
    private final List<RowId> rows;

    private PartialCommit(List<RowId> rows) {
      this.rows = rows;
    }

    /** What it writes, in order. */
    public List<RowId> rows() {
      return rows;
    }

    public void show(RowId row) {
      hidden.show(List.of(row));
    }
  }

  private record Hooks(ReadHook read, CommitHook commit) {
    static final Hooks NONE = new Hooks(null, null);
  }

  private final HiddenRows hidden = new HiddenRows();
  private final ExclusiveLockTracker exclusive = new ExclusiveLockTracker();
  private final ThreadLocal<Hooks> hooks = ThreadLocal.withInitial(() -> Hooks.NONE);
  private volatile Random random;
  private volatile boolean keepsRequestsWhole;

  Interleaving() {}

  /**
   * From now on, requests are cut at random and pause there, so that other threads get between. As
   * on NDB, a settled read then also waits for the holder of an exclusive lock.
   */
  public void atRandom(long seed) {
    random = new Random(seed);
  }

  /** From now on, requests are as atomic as in the real store, and hooks run between requests. */
  public void keepRequestsWhole() {
    keepsRequestsWhole = true;
  }

  /** Does some work, and calls the hook within each read that the work makes on this thread. */
  public <T> T duringReads(ReadHook hook, Callable<T> work) throws Exception {
    return runWithHooks(new Hooks(hook, hooks.get().commit()), work);
  }

  /** Does some work, and calls the hook within each commit that the work makes on this thread. */
  public <T> T duringCommits(CommitHook hook, Callable<T> work) throws Exception {
    return runWithHooks(new Hooks(hooks.get().read(), hook), work);
  }

  Session wrap(Session real) {
    return new InterleavedSession(real, this, hidden, exclusive);
  }

  boolean keepsRequestsWhole() {
    return keepsRequestsWhole;
  }

  boolean waitsForLocks() {
    return !keepsRequestsWhole && random != null;
  }

  boolean splitsScans() {
    return !keepsRequestsWhole && (random != null || hooks.get().read() != null);
  }

  boolean splitsCommits() {
    return !keepsRequestsWhole && (random != null || hooks.get().commit() != null);
  }

  /** How many of the rows that a request still wants are read at one moment. */
  int nextBatchSize(int wanted, int alreadyRead, boolean isScan) {
    if (keepsRequestsWhole) {
      return wanted;
    }
    if (hooks.get().read() != null) {
      return Math.min(wanted, isScan ? SCAN_BATCH : 1);
    }
    // Most scans find far fewer rows than they allow, so the pieces start small.
    return random == null ? wanted : Math.min(wanted, 1 + random.nextInt(4 + 8 * alreadyRead));
  }

  /** The order in which the rows of a batch are read. */
  <T> List<T> inAnyOrder(List<T> items) {
    List<T> ordered = new ArrayList<>(items);
    if (random != null) {
      Collections.shuffle(ordered, random);
    }
    return ordered;
  }

  void beforeRead(RowId next, List<LockRequest> held) {
    ReadHook hook = hooks.get().read();
    if (hook != null) {
      runWithoutHooks(
          () -> {
            hook.before(next, held);
            return null;
          });
    } else if (random != null && random.nextInt(16) == 0) {
      pause();
    }
  }

  void duringCommit(List<RowId> rows) {
    CommitHook hook = hooks.get().commit();
    if (hook != null) {
      runWithoutHooks(
          () -> {
            hook.during(new PartialCommit(rows));
            return null;
          });
      return;
    }
    for (RowId row : inAnyOrder(rows)) {
      hidden.show(List.of(row));
      if (random.nextInt(rows.size()) < PAUSES_PER_COMMIT) {
        pause();
      }
    }
  }

  private void pause() {
    LockSupport.parkNanos(random.nextLong(MAX_PAUSE.toNanos()));
  }

  private void runWithoutHooks(Callable<Void> hook) {
    try {
      runWithHooks(Hooks.NONE, hook);
    } catch (Exception e) {
      throw new AssertionError("A hook of the test failed", e);
    }
  }

  private <T> T runWithHooks(Hooks inner, Callable<T> work) throws Exception {
    Hooks outer = hooks.get();
    hooks.set(inner);
    try {
      return work.call();
    } finally {
      hooks.set(outer);
    }
  }
}
