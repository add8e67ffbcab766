package dev.varve.dal.ndb;

import com.mysql.clusterj.LockMode;

/** The lock that a read takes in NDB. */
enum ReadMode {
  /** Takes no lock. */
  COMMITTED(LockMode.READ_COMMITTED),
  /** Waits for a shared lock, and frees it once it has read. */
  SETTLED(LockMode.SHARED),
  SHARED(LockMode.SHARED),
  EXCLUSIVE(LockMode.EXCLUSIVE);

  private final LockMode lockMode;

  ReadMode(LockMode lockMode) {
    this.lockMode = lockMode;
  }

  LockMode lockMode() {
    return lockMode;
  }
}
