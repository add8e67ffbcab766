package dev.varve.dal.spi;

/** What a read without locks sees of a commit that is under way. */
public enum Visibility {
  /**
   * Reads each row's last committed value. A commit that is becoming visible row by row may be seen
   * only in part.
   */
  COMMITTED,

  /**
   * If an earlier read saw part of a commit, this read sees all of that commit. It may wait for the
   * commit, or for a transaction that holds a row exclusively, but keeps no lock. It can therefore
   * deadlock with a transaction that waits for a lock which the reader holds. On a back end whose
   * commits become visible atomically, this is the same as {@link #COMMITTED}.
   */
  SETTLED
}
