package dev.varve.namenode.namespace;

import com.google.common.collect.Iterables;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The rows that one attempt at a read has relied on. They are read again at the end, settled and in
 * one round trip. If none has changed, the answer was true at one moment between commits. A read
 * that has had to restart too often locks the rows instead.
 */
final class ReadSet {
  private static final int ATTEMPTS_WITHOUT_LOCKS = 2;

  /** For more entries than this, a second scan costs less than reading each by its key. */
  private static final int MAX_ENTRIES_BY_KEY = 100;

  /** A scan for a page of a directory. */
  interface PageScan {
    List<ResolvedInode> run(Visibility visibility) throws StoreException;
  }

  /** What the attempts at one read pass on to each other. */
  static final class Attempts {
    private int count;
    private boolean walked;
  }

  private record Check<V extends MessageLite>(
      Table<V> table, Key key, Predicate<@Nullable V> condition) {
    boolean holds(Transaction tx) throws StoreException {
      return condition.test(tx.read(table, key));
    }
  }

  private final Transaction tx;
  private final Attempts attempts;
  private final boolean isLastResort;
  private final boolean takesLocks;
  private final Map<Key, Inode> entriesOnPaths = new HashMap<>();

  /** Checks that the path leads to the same inode, and that its snapshots still exist. */
  private final List<Check<?>> pathChecks = new ArrayList<>();

  /** Checks that attributes and children are unchanged. */
  private final List<Check<?>> contentChecks = new ArrayList<>();

  ReadSet(Transaction tx, Attempts attempts) {
    this.tx = tx;
    this.attempts = attempts;
    isLastResort = attempts.count++ >= ATTEMPTS_WITHOUT_LOCKS;
    // A walk never locks: it may take minutes, and every writer would queue behind the first that
    // had to wait for it.
    takesLocks = isLastResort && !attempts.walked;
    attempts.walked = false;
  }

  /** Whether the read has restarted so often that this attempt must succeed. */
  boolean isLastResort() {
    return isLastResort;
  }

  boolean takesLocks() {
    return takesLocks;
  }

  /** Reads the next live entry on a path. The parent is null for the root. */
  @Nullable Inode entry(@Nullable ResolvedInode parent, Key key) throws StoreException {
    if (takesLocks) {
      Key position = parent == null ? key : positionOf(parent).add(NamespaceTables.nameOf(key));
      tx.lockOrRestart(
          List.of(new LockRequest(NamespaceTables.ENTRIES.rowId(key), LockMode.SHARED, position)));
      return tx.getLocked(NamespaceTables.ENTRIES, key);
    }
    Inode seen = tx.read(NamespaceTables.ENTRIES, key);
    if (seen == null) {
      contentChecks.add(new Check<>(NamespaceTables.ENTRIES, key, Objects::isNull));
      return null;
    }
    entriesOnPaths.put(key, seen);
    expectUnchanged(key, seen);
    if (!isLastResort) {
      pathChecks.add(new Check<>(NamespaceTables.ENTRIES, key, now -> isUnmoved(seen, now)));
    }
    return seen;
  }

  /** Expects that no rollback of a live inode begins. */
  void expectNoRollback(ResolvedInode node) {
    if (!takesLocks) {
      Inode seen = node.inode();
      pathChecks.add(
          new Check<>(NamespaceTables.ENTRIES, node.key(), now -> !isRolledBack(seen, now)));
    }
  }

  /** Expects a live inode to stay where it is. */
  void expectUnmoved(ResolvedInode node) {
    Inode seen = node.inode();
    contentChecks.add(
        new Check<>(NamespaceTables.ENTRIES, node.key(), now -> isUnmoved(seen, now)));
  }

  void expectSnapshot(Key snapshot) {
    pathChecks.add(new Check<>(SnapshotCatalog.SNAPSHOTS, snapshot, Objects::nonNull));
  }

  /** Expects that no snapshot of the inode at the end of a path is taken, renamed or deleted. */
  void expectSameSnapshots(ResolvedInode root) {
    Inode seen = entriesOnPaths.get(root.key());
    if (seen != null) {
      contentChecks.add(new Check<>(NamespaceTables.ENTRIES, root.key(), seen::equals));
    }
  }

  /** Expects the row of a live directory at the end of a path to stay as it is. */
  void expectSameDirectory(ResolvedInode directory) throws StoreException {
    Key key = Key.of(directory.id());
    if (takesLocks) {
      tx.lockOrRestart(List.of(LockRequest.on(NamespaceTables.DIRECTORIES, key, LockMode.SHARED)));
    } else {
      Directory seen = directory.view().read(NamespaceTables.DIRECTORIES, key);
      contentChecks.add(
          new Check<>(NamespaceTables.DIRECTORIES, key, now -> Objects.equals(seen, now)));
    }
  }

  /** Reads a page of a live directory at the end of a path, and expects it to stay as it is. */
  List<ResolvedInode> page(ResolvedInode directory, PageScan scan) throws StoreException {
    if (tx.hasAtomicScans()) {
      return pageOfOneState(directory, scan);
    }
    if (takesLocks) {
      // A shared lock on the directory's row would not stop changes to the children's attributes.
      // It could also deadlock: the scan would wait for a writer that has locked a child and waits
      // for that row.
      RowId entry = NamespaceTables.ENTRIES.rowId(directory.key());
      tx.lockOrRestart(List.of(new LockRequest(entry, LockMode.EXCLUSIVE, positionOf(directory))));
      return scan.run(Visibility.SETTLED);
    }
    expectSameDirectory(directory);
    List<ResolvedInode> page = scan.run(Visibility.SETTLED);
    if (page.size() <= MAX_ENTRIES_BY_KEY) {
      page.forEach(child -> expectUnchanged(child.key(), child.inode()));
      return page;
    }
    List<ResolvedInode> again = scan.run(Visibility.COMMITTED);
    if (again.size() != page.size()
        || !IntStream.range(0, page.size())
            .allMatch(i -> isUnchanged(page.get(i).inode(), again.get(i).inode()))) {
      throw new RestartTransactionException();
    }
    return page;
  }

  /** From now on, only a change to where the path leads restarts the read. */
  void forgetContents() {
    contentChecks.clear();
  }

  void beginWalk() {
    attempts.walked = true;
    if (takesLocks) {
      // The previous attempt failed before its walk began. Restart without locks.
      throw new RestartTransactionException();
    }
    forgetContents();
  }

  /** Restarts the read unless every row is as expected. */
  void validate() throws StoreException {
    if (tx.readsWereAtomic()) {
      return;
    }
    for (List<Check<?>> checks :
        Iterables.partition(
            Iterables.concat(pathChecks, contentChecks), StoreLimits.MAX_TRANSACTION_ROWS)) {
      tx.prefetchSettled(
          checks.stream().map(check -> check.table().rowId(check.key())).distinct().toList());
      for (Check<?> check : checks) {
        if (!check.holds(tx)) {
          throw new RestartTransactionException();
        }
      }
    }
  }

  /**
   * For a store whose scans are atomic. The subdirectories' own rows are still read later, when a
   * purge may be emptying them, so the subdirectories must stay where they are.
   */
  private List<ResolvedInode> pageOfOneState(ResolvedInode directory, PageScan scan)
      throws StoreException {
    if (takesLocks) {
      expectSameDirectory(directory);
      return scan.run(Visibility.COMMITTED);
    }
    List<ResolvedInode> page = scan.run(Visibility.COMMITTED);
    page.stream().filter(ResolvedInode::isDirectory).forEach(this::expectUnmoved);
    return page;
  }

  private void expectUnchanged(Key entry, Inode seen) {
    contentChecks.add(new Check<>(NamespaceTables.ENTRIES, entry, now -> isUnchanged(seen, now)));
  }

  /**
   * Whether an entry still holds the same inode, and a rollback of that inode has begun since it
   * was seen.
   */
  static boolean isRolledBack(Inode seen, @Nullable Inode now) {
    return now != null
        && now.getId() == seen.getId()
        && now.getLive().getRollbacks() != seen.getLive().getRollbacks();
  }

  /** Whether an entry has held the same inode all the time. */
  static boolean isUnmoved(Inode seen, @Nullable Inode now) {
    return now != null
        && now.getId() == seen.getId()
        && now.getLive().getMoves() == seen.getLive().getMoves();
  }

  /**
   * Taking or deleting a snapshot does not count as a change. The attributes are compared too,
   * because the first release raises no version.
   */
  private static boolean isUnchanged(Inode seen, @Nullable Inode now) {
    return seen.equals(now)
        || (now != null
            && isUnmoved(seen, now)
            && now.getLive().getVersion() == seen.getLive().getVersion()
            && now.getLive().getSnapshottable() == seen.getLive().getSnapshottable()
            && now.getLive().getWriter().equals(seen.getLive().getWriter())
            && NamespaceTables.withoutLiveState(now)
                .equals(NamespaceTables.withoutLiveState(seen)));
  }

  /** An entry's position in the lock order, which is its path. */
  private static Key positionOf(ResolvedInode node) {
    ResolvedInode parent = node.parent();
    return parent == null ? node.key() : positionOf(parent).add(node.name());
  }
}
