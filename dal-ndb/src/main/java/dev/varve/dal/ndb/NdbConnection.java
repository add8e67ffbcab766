package dev.varve.dal.ndb;

import com.google.common.util.concurrent.Uninterruptibles;
import com.mysql.clusterj.ClusterJException;
import com.mysql.clusterj.ClusterJHelper;
import com.mysql.clusterj.ClusterJUserException;
import com.mysql.clusterj.Constants;
import com.mysql.clusterj.SessionFactory;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.logging.Level;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * This process's connection to one NDB database, with a pool of ClusterJ sessions. Connections and
 * sessions are slow to create, so they last as long as the process.
 *
 * <p>A connection that has lost all data nodes never finds them again, even if the cause was only a
 * long pause of this process. It is replaced once every session has been returned: closing it
 * earlier would crash the JVM.
 */
final class NdbConnection {
  private static final Logger LOG = LoggerFactory.getLogger(NdbConnection.class);

  /** Held here, since a logger that is collected forgets its level. */
  private static final java.util.logging.Logger CLUSTERJ_LOG =
      java.util.logging.Logger.getLogger("com.mysql.clusterj");

  private static final Map<String, NdbConnection> CONNECTED = new HashMap<>();
  private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(30);

  /** Long, because ClusterJ does not free the API slot of an attempt that gives up. */
  private static final Duration RECONNECT_TIMEOUT = Duration.ofDays(7);

  private final NdbUrl url;
  private final Deque<PooledSession> idle = new ArrayDeque<>();
  private SessionFactory factory;
  private int borrowed;
  private boolean lost;

  private NdbConnection(NdbUrl url) throws StoreException {
    this.url = url;
    this.factory = newFactory(url, CONNECT_TIMEOUT);
  }

  static NdbConnection connect(NdbUrl url) throws StoreException {
    synchronized (CONNECTED) {
      if (CLUSTERJ_LOG.getLevel() == null) {
        // ClusterJ logs every error as severe, even a lock timeout that is then retried.
        CLUSTERJ_LOG.setLevel(Level.OFF);
      }
      NdbConnection ndb = CONNECTED.get(url.toString());
      if (ndb == null) {
        ndb = new NdbConnection(url);
        CONNECTED.put(url.toString(), ndb);
      }
      return ndb;
    }
  }

  NdbTransaction begin() throws StoreException {
    return new NdbTransaction(borrow(), this);
  }

  /**
   * Whether the store's table exists. Fails if this version of ClusterJ lacks the fields that
   * {@link ClusterJInternals} needs.
   */
  boolean hasTable() throws StoreException {
    try (NdbTransaction transaction = begin()) {
      transaction.load(List.of(new NdbKey(0, 0, new byte[0])), ReadMode.SETTLED);
      transaction.scan(IndexRange.anyPieces(1), ReadMode.COMMITTED);
      return true;
    } catch (StoreUnavailableException e) {
      throw e;
    } catch (StoreException e) {
      if (e.getCause() instanceof ClusterJException cause
          && (cause instanceof ClusterJUserException || NdbError.of(cause).isSchemaError())) {
        return false;
      }
      throw e;
    }
  }

  /**
   * Returns a session to the pool. If any session found NDB unreachable, starts to reconnect once
   * the last session is back.
   */
  synchronized void release(PooledSession session, boolean unreachable) {
    idle.push(session);
    lost |= unreachable;
    if (--borrowed == 0 && lost) {
      Thread thread = new Thread(this::reconnect, "ndb-reconnect");
      thread.setDaemon(true);
      thread.start();
    }
  }

  synchronized PooledSession borrow() throws StoreException {
    if (lost) {
      throw new StoreUnavailableException("Cannot reach NDB: reconnecting to " + url, null);
    }
    try {
      PooledSession session = idle.isEmpty() ? new PooledSession(factory.getSession()) : idle.pop();
      borrowed++;
      return session;
    } catch (ClusterJException e) {
      throw NdbError.of(e).toExceptionBeforeCommit();
    }
  }

  private void reconnect() {
    LOG.warn("Lost the connection to {}; reconnecting", url);
    disconnect();
    while (true) {
      try {
        resume(newFactory(url, RECONNECT_TIMEOUT));
        LOG.info("Connected to {} again", url);
        return;
      } catch (StoreException e) {
        LOG.warn("{}", e.getMessage());
        Uninterruptibles.sleepUninterruptibly(Duration.ofSeconds(1));
      }
    }
  }

  private void disconnect() {
    List<PooledSession> sessions;
    SessionFactory old;
    synchronized (this) {
      sessions = List.copyOf(idle);
      idle.clear();
      old = factory;
    }
    try {
      sessions.forEach(PooledSession::close);
      old.close();
    } catch (ClusterJException e) {
      LOG.warn("Could not close the lost connection to {}", url, e);
    }
  }

  private synchronized void resume(SessionFactory connected) {
    factory = connected;
    lost = false;
  }

  private static SessionFactory newFactory(NdbUrl url, Duration waitForDataNodes)
      throws StoreException {
    Map<String, String> properties = new HashMap<>();
    properties.put(Constants.PROPERTY_CLUSTER_CONNECTSTRING, url.managementServers());
    properties.put(Constants.PROPERTY_CLUSTER_DATABASE, url.database());
    properties.put(Constants.PROPERTY_CLUSTER_CONNECT_DELAY, "1");
    properties.put(
        Constants.PROPERTY_CLUSTER_CONNECT_TIMEOUT_BEFORE,
        String.valueOf(waitForDataNodes.toSeconds()));
    // With one data node up, the seconds to wait for the others.
    properties.put(Constants.PROPERTY_CLUSTER_CONNECT_TIMEOUT_AFTER, "5");
    try {
      return ClusterJHelper.getSessionFactory(properties);
    } catch (ClusterJException e) {
      throw new StoreUnavailableException(
          "Cannot connect to " + url + ": " + NdbError.of(e).message(), e);
    }
  }
}
