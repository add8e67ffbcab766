package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Locks the directory entries along paths in one round trip and in path order: shared for the
 * ancestors, and in the requested mode for the last. The keys are guessed from the {@link
 * InodeHintCache}, and a wrong guess restarts the transaction.
 */
final class EntryLocker {
  /**
   * A path from {@code /} or from the top of a detached tree, and how to lock its last entry that
   * exists.
   */
  record LockPath(Key top, List<String> names, LockMode mode) {
    static LockPath to(HdfsPath path, LockMode mode) {
      return new LockPath(
          NamespaceTables.ROOT_ENTRY_KEY, path.names().subList(0, path.liveDepth()), mode);
    }

    static LockPath to(ResolvedInode node, LockMode mode) {
      List<ResolvedInode> pathInodes = node.pathInodes();
      return new LockPath(
          pathInodes.get(0).key(),
          pathInodes.stream().skip(1).map(ResolvedInode::name).toList(),
          mode);
    }
  }

  /** Passed in place of a job's id, to lock paths whichever job has frozen them. */
  static final long IGNORE_FREEZES = -1;

  private final NamespaceReader reader;
  private final Transaction tx;
  private final InodeHintCache hints;
  private final long job;

  /** The given job's own freezes do not stop the locking; 0 stands for no job. */
  EntryLocker(NamespaceReader reader, InodeHintCache hints, long job) {
    this.reader = reader;
    this.tx = reader.tx();
    this.hints = hints;
    this.job = job;
  }

  /** Returns, for each path, the last inode that exists along it. */
  List<ResolvedInode> lock(List<LockPath> paths) throws IOException {
    List<List<LockRequest>> guesses = new ArrayList<>();
    for (LockPath path : paths) {
      guesses.add(guessLocks(path));
    }
    tx.lockAll(guesses.stream().flatMap(List::stream).toList());
    reader.forgetInodes();
    List<ResolvedInode> lastExisting = new ArrayList<>();
    for (int i = 0; i < paths.size(); i++) {
      lastExisting.add(resolveLocked(paths.get(i), guesses.get(i)));
    }
    return lastExisting;
  }

  private List<LockRequest> guessLocks(LockPath path) throws StoreException {
    List<LockRequest> locks = new ArrayList<>();
    Key key = path.top();
    Key position = key;
    for (String name : path.names()) {
      Long directory = directoryAt(key);
      if (directory == null) {
        break;
      }
      locks.add(new LockRequest(NamespaceTables.ENTRIES.rowId(key), LockMode.SHARED, position));
      if (!Inodes.fitsInKey(name)) {
        return locks;
      }
      key = NamespaceTables.entryKey(directory, name);
      position = position.add(name);
    }
    locks.add(new LockRequest(NamespaceTables.ENTRIES.rowId(key), path.mode(), position));
    return locks;
  }

  private @Nullable Long directoryAt(Key entry) throws StoreException {
    Long hinted = hints.directoryAt(entry);
    if (hinted != null) {
      return hinted;
    }
    Inode inode = tx.readSettled(NamespaceTables.ENTRIES, entry);
    hints.update(entry, inode);
    return inode != null && inode.getType() == InodeType.DIRECTORY ? inode.getId() : null;
  }

  private ResolvedInode resolveLocked(LockPath path, List<LockRequest> locks) throws IOException {
    ResolvedInode node = null;
    for (LockRequest lock : locks) {
      Key key = lock.row().key();
      if (node != null && node.id() != key.partition()) {
        throw new RestartTransactionException();
      }
      Inode inode = tx.getLocked(NamespaceTables.ENTRIES, key);
      hints.update(key, inode);
      if (inode == null) {
        if (node == null) {
          throw new RestartTransactionException();
        }
        return node;
      }
      long frozenBy = inode.getLive().getFrozenBy();
      if (frozenBy != 0 && frozenBy != job && job != IGNORE_FREEZES) {
        throw new FrozenException(frozenBy);
      }
      node = reader.liveInode(node, key, inode);
    }
    ResolvedInode last = requireNonNull(node);
    int reached = locks.size() - 1;
    if (reached < path.names().size()
        && last.isDirectory()
        && Inodes.fitsInKey(path.names().get(reached))) {
      throw new RestartTransactionException(); // The directory appeared after the guess.
    }
    return last;
  }
}
