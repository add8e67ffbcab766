package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/**
 * Decides whether inconsistent rows are a race with another transaction or corruption. A race goes
 * away on a retry, so a transaction that keeps meeting the same inconsistency fails with an error
 * that reports damage.
 */
final class Misfits {
  /**
   * Enough to outlast a slow commit: the runner pauses before the later attempts, and every attempt
   * but the first uses settled reads.
   */
  private static final int REPEATS = 14;

  private @Nullable String last;
  private int repeats;

  /** Whether the last restart was caused by rows that contradict each other. */
  boolean isSuspicious() {
    return last != null;
  }

  void note(Restart restart) throws StoreException {
    repeats = last != null && last.equals(restart.misfit()) ? repeats + 1 : 0;
    last = restart.misfit();
    if (repeats == REPEATS) {
      throw new StoreException(
          "The store is damaged: " + last + ". 'hdfs dfsadmin -verify' lists all damage");
    }
  }
}
