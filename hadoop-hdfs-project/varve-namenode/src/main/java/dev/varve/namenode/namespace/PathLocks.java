package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Locks the directory entries along paths in one round trip and in path order: shared for the
 * ancestors, and in the requested mode for the last. The keys are guessed from the {@link Hints},
 * and a wrong guess restarts the transaction.
 */
final class PathLocks {
  /**
   * A path from {@code /} or from the top of a detached tree, and how to lock its last entry that
   * exists.
   */
  record Route(Key top, List<String> names, LockMode mode) {
    static Route to(HdfsPath path, LockMode mode) {
      return new Route(Tables.ROOT_ENTRY, path.names().subList(0, path.liveDepth()), mode);
    }

    static Route to(Node node, LockMode mode) {
      List<Node> lineage = node.lineage();
      return new Route(
          lineage.get(0).key(), lineage.stream().skip(1).map(Node::name).toList(), mode);
    }
  }

  /** Passed in place of a job's id, to lock paths whichever job has frozen them. */
  static final long EVERY_JOB = -1;

  private final Tree tree;
  private final Transaction tx;
  private final Hints hints;
  private final long job;

  /** The given job's own freezes do not stop the locking; 0 stands for no job. */
  PathLocks(Tree tree, Hints hints, long job) {
    this.tree = tree;
    this.tx = tree.tx();
    this.hints = hints;
    this.job = job;
  }

  /** Returns, for each path, the last inode that exists along it. */
  List<Node> lock(List<Route> routes) throws IOException {
    List<List<Lock>> guesses = new ArrayList<>();
    for (Route route : routes) {
      guesses.add(guess(route));
    }
    tx.lockAll(guesses.stream().flatMap(List::stream).toList());
    tree.forgetNodes();
    List<Node> nearest = new ArrayList<>();
    for (int i = 0; i < routes.size(); i++) {
      nearest.add(follow(routes.get(i), guesses.get(i)));
    }
    return nearest;
  }

  private List<Lock> guess(Route route) throws StoreException {
    List<Lock> locks = new ArrayList<>();
    Key key = route.top();
    Key position = key;
    for (String name : route.names()) {
      Long directory = directoryAt(key);
      if (directory == null) {
        break;
      }
      locks.add(new Lock(Tables.ENTRIES.row(key), LockMode.SHARED, position));
      if (!Inodes.fitsInKey(name)) {
        return locks;
      }
      key = Tables.entry(directory, name);
      position = position.add(name);
    }
    locks.add(new Lock(Tables.ENTRIES.row(key), route.mode(), position));
    return locks;
  }

  private @Nullable Long directoryAt(Key entry) throws StoreException {
    Long hinted = hints.directoryAt(entry);
    if (hinted != null) {
      return hinted;
    }
    Inode inode = tx.readSettled(Tables.ENTRIES, entry);
    hints.learn(entry, inode);
    return inode != null && inode.getType() == InodeType.DIRECTORY ? inode.getId() : null;
  }

  private Node follow(Route route, List<Lock> locks) throws IOException {
    Node node = null;
    for (Lock lock : locks) {
      Key key = lock.row().key();
      if (node != null && node.id() != key.partition()) {
        throw new Restart();
      }
      Inode inode = tx.locked(Tables.ENTRIES, key);
      hints.learn(key, inode);
      if (inode == null) {
        if (node == null) {
          throw new Restart();
        }
        return node;
      }
      long frozenBy = inode.getLive().getFrozenBy();
      if (frozenBy != 0 && frozenBy != job && job != EVERY_JOB) {
        throw new FrozenException(frozenBy);
      }
      node = tree.liveNode(node, key, inode);
    }
    Node last = requireNonNull(node);
    int reached = locks.size() - 1;
    if (reached < route.names().size()
        && last.isDirectory()
        && Inodes.fitsInKey(route.names().get(reached))) {
      throw new Restart(); // The directory appeared after the guess.
    }
    return last;
  }
}
