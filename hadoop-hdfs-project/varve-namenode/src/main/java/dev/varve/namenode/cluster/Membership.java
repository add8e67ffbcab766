package dev.varve.namenode.cluster;

import dev.varve.dal.Transaction;
import java.io.IOException;
import java.util.Set;

/** Which NameNodes are alive, and which of them leads. */
public interface Membership {
  /**
   * This NameNode's id. Never 0, and never used again after it stops. One that was taken for dead
   * goes on under a new id, so do not keep the answer.
   */
  long self();

  /** The ids of the live NameNodes, as last seen. */
  Set<Long> live();

  /** Whether this NameNode believes that it leads. Only {@link #fence} makes that certain. */
  boolean isLeader();

  /**
   * Fails the transaction unless this NameNode leads, and keeps it so until the commit. It takes a
   * lock that is first in the lock order.
   */
  void fence(Transaction tx) throws IOException;
}
