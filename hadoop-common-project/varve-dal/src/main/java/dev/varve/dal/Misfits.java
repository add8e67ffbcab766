package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** Tells damage from a race, over the attempts of one transaction: a race does not repeat. */
final class Misfits {
  /** The later of these attempts come after pauses, and all but the first read settled rows. */
  private static final int REPEATS = 14;

  private @Nullable String last;
  private int repeats;

  /** Whether the last attempt met rows that did not fit. */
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
