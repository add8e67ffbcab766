package dev.varve.dal;

/** Size limits that every back end can meet. Transactions enforce them on all back ends alike. */
public final class StoreLimits {
  /** The encoded columns of a key, without its partition. */
  public static final int MAX_KEY_BYTES = 2_200;

  public static final int MAX_VALUE_BYTES = 128 * 1024;

  public static final int MAX_SCAN_ROWS = 2_000;

  /** Rows locked plus rows written by one transaction. */
  public static final int MAX_TRANSACTION_ROWS = 10_000;

  /** Keys plus values written by one transaction. */
  public static final int MAX_TRANSACTION_BYTES = 8 * 1024 * 1024;

  private StoreLimits() {}
}
