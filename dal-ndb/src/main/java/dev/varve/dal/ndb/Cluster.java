package dev.varve.dal.ndb;

import com.mysql.clusterj.ClusterJException;
import com.mysql.clusterj.ClusterJHelper;
import com.mysql.clusterj.ClusterJUserException;
import com.mysql.clusterj.Constants;
import com.mysql.clusterj.Session;
import com.mysql.clusterj.SessionFactory;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.logging.Level;
import java.util.logging.Logger;
import org.jspecify.annotations.Nullable;

/**
 * The way into a cluster: a pool of ClusterJ's sessions, which are costly to make.
 *
 * <p>The connection beneath them lasts as long as the process. ClusterJ shares it among all who
 * name the same database, and closing it under one of them crashes the JVM.
 */
final class Cluster {
  /** Held here, since a logger that is collected forgets its level. */
  private static final Logger CLUSTERJ_LOG = Logger.getLogger("com.mysql.clusterj");

  private final SessionFactory factory;
  private final Deque<Session> idle = new ArrayDeque<>();
  private boolean closed;

  private Cluster(SessionFactory factory) {
    this.factory = factory;
  }

  static Cluster connect(NdbUrl url) throws StoreException {
    if (CLUSTERJ_LOG.getLevel() == null) {
      // It prints each error that it throws as severe, even a lock wait that is then retried.
      CLUSTERJ_LOG.setLevel(Level.OFF);
    }
    Map<String, String> properties =
        Map.of(
            Constants.PROPERTY_CLUSTER_CONNECTSTRING,
            url.managementServers(),
            Constants.PROPERTY_CLUSTER_DATABASE,
            url.database(),
            Constants.PROPERTY_CLUSTER_CONNECT_DELAY,
            "1",
            // With one data node up, the seconds to wait for the others.
            Constants.PROPERTY_CLUSTER_CONNECT_TIMEOUT_AFTER,
            "5");
    try {
      return new Cluster(ClusterJHelper.getSessionFactory(properties));
    } catch (ClusterJException e) {
      throw new StoreUnavailableException(
          "Cannot connect to " + url + ": " + NdbError.of(e).message(), e);
    }
  }

  NdbTransaction begin() throws StoreException {
    try {
      Session session = takeIdle();
      return new NdbTransaction(session == null ? factory.getSession() : session, this);
    } catch (ClusterJException e) {
      throw NdbError.of(e).beforeCommit();
    }
  }

  /** Whether the store's table exists. Also shows that this ClusterJ can tell an absent row. */
  boolean hasTable() throws StoreException {
    try (NdbTransaction transaction = begin()) {
      transaction.load(
          List.of(new Address(0, 0, new byte[0])), com.mysql.clusterj.LockMode.READ_COMMITTED);
      return true;
    } catch (StoreException e) {
      if (e.getCause() instanceof ClusterJException cause
          && (cause instanceof ClusterJUserException || NdbError.of(cause).isSchemaError())) {
        return false;
      }
      throw e;
    }
  }

  synchronized void giveBack(Session session) {
    if (closed) {
      session.close();
    } else {
      idle.push(session);
    }
  }

  synchronized void close() {
    closed = true;
    idle.forEach(Session::close);
    idle.clear();
  }

  private synchronized @Nullable Session takeIdle() throws StoreException {
    if (closed) {
      throw new StoreException("The store is closed");
    }
    return idle.poll();
  }
}
