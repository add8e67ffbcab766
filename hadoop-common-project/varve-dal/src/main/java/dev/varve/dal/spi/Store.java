package dev.varve.dal.spi;

import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;

/**
 * A database of rows. It knows tables, keys and locks, and nothing about files. It promises only
 * what NDB gives; {@link Session} has the details. Safe for use by many threads.
 */
public interface Store extends Closeable {
  /** Starts a transaction. Cheap: one that only reads without locks should cost no extra trip. */
  Session begin() throws StoreException;

  /**
   * Visits every row of a table in no particular order, in bounded memory and outside any
   * transaction. A row that is there throughout is seen once; one that comes or goes may be missed.
   * The visitor may be slow, and may run transactions.
   */
  void sweep(Table<?> table, Visitor visitor) throws IOException;

  /** Removes all rows of all tables. Nothing else may be using the store. */
  void erase() throws StoreException;

  /**
   * For how long after it was acknowledged a commit can still be lost to a power cut or a failover.
   */
  Duration durabilityLag();

  /** Whether it runs in this process, so that its calls seldom wait. */
  default boolean isEmbedded() {
    return false;
  }

  /** Receives the rows of a sweep. */
  interface Visitor {
    /** Returns whether to go on. */
    boolean visit(StoredRow row) throws IOException;
  }
}
