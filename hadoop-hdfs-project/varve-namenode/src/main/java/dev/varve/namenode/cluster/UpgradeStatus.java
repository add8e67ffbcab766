package dev.varve.namenode.cluster;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;

/** Remembers that the upgrade is finalized, so that frequent calls need not read the format row. */
public final class UpgradeStatus {
  private volatile boolean finalized;

  /** Costs a read until the upgrade is finalized, and nothing afterwards. */
  public boolean isFinalized(Transaction tx) throws StoreException {
    if (!finalized && FormatVersion.isFinalized(tx)) {
      finalized = true;
    }
    return finalized;
  }

  /**
   * Whether {@link #isFinalized} has been true on this NameNode. Another NameNode may know sooner.
   */
  public boolean isKnownFinalized() {
    return finalized;
  }
}
