package dev.varve.dal.ndb;

import com.mysql.clusterj.Session;
import java.util.ArrayDeque;
import java.util.Deque;
import org.jspecify.annotations.Nullable;

/** A ClusterJ session and a pool of its row objects, since each new row costs two finalizers. */
final class PooledSession {
  private static final int MAX_SPARE_ROWS = 32;

  private final Session session;
  private final Deque<NdbRow> spare = new ArrayDeque<>();
  private @Nullable IndexScanner scanner;

  PooledSession(Session session) {
    this.session = session;
  }

  Session session() {
    return session;
  }

  IndexScanner scanner() {
    if (scanner == null) {
      scanner = new IndexScanner(session);
    }
    return scanner;
  }

  /** A row whose columns hold whatever its last use left there. */
  NdbRow takeRow() {
    return spare.isEmpty() ? session.newInstance(NdbRow.class) : spare.pop();
  }

  void releaseRow(NdbRow row) {
    if (spare.size() < MAX_SPARE_ROWS) {
      spare.push(row);
    } else {
      session.release(row);
    }
  }

  void close() {
    session.release(spare);
    session.close();
  }
}
