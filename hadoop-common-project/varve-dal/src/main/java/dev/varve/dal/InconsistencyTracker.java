package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/**
 * Decides whether inconsistent rows are a race with another transaction or corruption. A race goes
 * away on a retry, so a transaction that keeps meeting the same inconsistency fails with an error
 * that reports damage.
 */
final class InconsistencyTracker {
  /**
   * Enough to outlast a slow commit: the runner pauses before the later attempts, and every attempt
   * but the first uses settled reads.
   */
  private static final int MAX_REPEATS = 14;

  private @Nullable String lastInconsistency;
  private int repeats;

  /** Whether the last restart was caused by rows that contradict each other. */
  boolean lastAttemptWasInconsistent() {
    return lastInconsistency != null;
  }

  void recordRestart(RestartTransactionException restart) throws StoreException {
    repeats =
        lastInconsistency != null && lastInconsistency.equals(restart.inconsistency())
            ? repeats + 1
            : 0;
    lastInconsistency = restart.inconsistency();
    if (repeats == MAX_REPEATS) {
      throw new StoreException(
          "The store is damaged: "
              + lastInconsistency
              + ". 'hdfs dfsadmin -verify' lists all damage");
    }
  }
}
