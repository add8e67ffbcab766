package dev.varve.dal.spi;

/** What a read without locks sees of a commit that is under way. */
public enum Visibility {
  /** Each row as it was last committed, so perhaps only a part of such a commit. */
  COMMITTED,

  /**
   * All of any commit of which an earlier read saw a part. The read may wait for it, or for whoever
   * holds a row exclusively, but keeps no lock. So it can deadlock with one who waits for a lock
   * that the reader holds. Where commits become visible at once, this is the same as {@link
   * #COMMITTED}.
   */
  SETTLED
}
