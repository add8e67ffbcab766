package dev.varve.client;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** A safeguard of a rollback to do without. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public enum RollbackOption {
  /** Takes no snapshot of the present state first, so the rollback cannot be undone. */
  NO_BACKUP,

  /** Removes even directories that have snapshots of their own, unless one of those is held. */
  FORCE
}
