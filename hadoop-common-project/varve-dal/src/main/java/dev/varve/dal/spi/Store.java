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
  /** How many rows {@link #forEachRow} fetches at a time. */
  int TABLE_SCAN_PAGE_ROWS = 500;

  /**
   * Starts a transaction. This must be cheap: a transaction that only reads without locks should
   * cost no round trip besides its reads.
   */
  Session begin() throws StoreException;

  /**
   * Visits every row of a table in no particular order, in bounded memory and outside any
   * transaction. A row that exists throughout is visited once; a row that is added or deleted
   * meanwhile may be missed. The visitor may be slow, and may run transactions.
   */
  void forEachRow(Table<?> table, StoredRowVisitor visitor) throws IOException;

  /** Removes all rows of all tables. Nothing else may be using the store. */
  void erase() throws StoreException;

  /**
   * For how long after it was acknowledged a commit can still be lost to a power cut or a failover.
   */
  Duration durabilityLag();

  /** Whether the database runs inside this process, so that calls to it seldom block. */
  default boolean isEmbedded() {
    return false;
  }

  /** Receives the rows of {@link Store#forEachRow}. */
  interface StoredRowVisitor {
    /** Returns whether to go on. */
    boolean visit(StoredRow row) throws IOException;
  }
}
