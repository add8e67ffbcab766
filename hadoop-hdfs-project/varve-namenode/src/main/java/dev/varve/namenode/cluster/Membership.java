package dev.varve.namenode.cluster;

import dev.varve.dal.Transaction;
import java.io.IOException;
import java.util.OptionalLong;
import java.util.Set;

/**
 * Which NameNodes are alive, and which of them is the leader. All of them serve clients; the leader
 * also runs the background work that only one NameNode may do.
 */
public interface Membership {
  /**
   * This NameNode's member id, which is never 0 and never reused. A NameNode that the others have
   * declared dead rejoins under a new id, so do not cache the result.
   */
  long selfId();

  /** The ids of the live NameNodes, as last seen. */
  Set<Long> liveIds();

  /**
   * Whether this NameNode believes that it is the leader. Only {@link #fence} makes that certain.
   */
  boolean isLeader();

  /**
   * Fails the transaction unless this NameNode is the leader, and prevents an election until the
   * transaction ends. The lock that it takes is the first in the lock order, so call it first.
   */
  void fence(Transaction tx) throws IOException;

  /** Notes that this NameNode may be changing the namespace; see {@link #namespaceActivity}. */
  default void recordNamespaceWrite() {}

  /**
   * A number that changes soon after any NameNode has changed the namespace, so that periodic work
   * can be skipped while it stays the same. Empty if that cannot be told.
   */
  default OptionalLong namespaceActivity() {
    return OptionalLong.empty();
  }
}
