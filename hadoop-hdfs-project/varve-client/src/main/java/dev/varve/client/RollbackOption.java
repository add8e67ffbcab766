package dev.varve.client;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** Options that each turn off one safeguard of a rollback. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public enum RollbackOption {
  /** Takes no snapshot of the present state first, so the rollback cannot be undone. */
  NO_BACKUP,

  /**
   * Lets the rollback remove directories that have snapshots of their own, unless one of those
   * snapshots has a hold.
   */
  FORCE
}
