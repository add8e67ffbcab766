package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Iterables;
import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import dev.varve.dal.CommitFirst;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.quota.rows.Account;
import dev.varve.namenode.quota.rows.LedgerControl;
import dev.varve.namenode.quota.rows.RootLedger;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * One transaction's access to the quota index. Each snapshot root has an index row, which lists the
 * quotas that may be charged for what only its snapshots hold. The verifier's messages call that
 * row the root's ledger.
 *
 * <p>The rows also serve as locks. A transaction that recharges an inode share-locks the row of
 * each snapshot root that may hold some of the inode. A writer has locked the inode itself. A
 * reclaim or review has not, so it locks its own root's row exclusively.
 *
 * <p>All of them first share-lock the single control row. Until every snapshot root has an index
 * row, as in format 1, the control row stands in for them: reclaims and reviews lock it
 * exclusively, and every root is assumed to be charged to a quota.
 */
public final class RootLedgers {
  static final Table<LedgerControl> CONTROL =
      Table.declare(800, "quota_control", LedgerControl.parser()).busyIn(0);

  static final Key ONLY = Key.of(0);

  /** The index rows, keyed by the inode id of the snapshot root. */
  public static final Table<RootLedger> TABLE =
      Table.declare(801, "quota_roots", RootLedger.parser());

  /**
   * The most quotas that a row lists. A snapshot root that has had more is assumed to be charged to
   * a quota for as long as it has snapshots.
   */
  static final int MOST_QUOTAS = 100;

  /**
   * A transaction that needs more index rows than this locks the control row exclusively instead.
   */
  static final int MOST_LOCKED = 500;

  private final Tree tree;
  private final Transaction tx;
  private final Set<Long> locked = new HashSet<>();

  RootLedgers(Tree tree) {
    this.tree = tree;
    this.tx = tree.tx();
  }

  static LedgerControl settledControl(Transaction tx) throws StoreException {
    return requireNonNull(tx.readSettled(CONTROL, ONLY));
  }

  /**
   * Checks that a snapshot root has an index row if it has snapshots, unless the index is
   * incomplete, and has none if it has neither snapshots nor undo records.
   */
  public static boolean isInOrder(Tree tree, long root) throws StoreException {
    RootLedgers ledgers = new RootLedgers(tree);
    boolean hasLedger = tree.live().read(TABLE, Key.of(root)) != null;
    return ledgers.hasSnapshots(root)
        ? hasLedger || !settledControl(tree.tx()).getIndexed()
        : !hasLedger || ledgers.hasRecords(root);
  }

  /** The snapshot roots that the ranges of snapshot ids belong to. */
  static Set<Long> rootsOf(List<Span> spans) {
    return spans.stream().map(Span::getRoot).collect(Collectors.toSet());
  }

  /** The control row. Until it is locked, it is good only for guessing which locks to take. */
  LedgerControl control() throws StoreException {
    return requireNonNull(tx.read(CONTROL, ONLY));
  }

  LedgerControl lockControl(boolean alone) throws StoreException {
    tx.lockOrRestart(List.of(Lock.on(CONTROL, ONLY, alone ? LockMode.EXCLUSIVE : LockMode.SHARED)));
    return control();
  }

  void updateControl(UnaryOperator<LedgerControl.Builder> change) throws StoreException {
    tx.put(CONTROL, ONLY, change.apply(lockControl(true).toBuilder()).build());
  }

  /**
   * Takes the locks for a step of a reclaim or review. They keep out every other transaction that
   * might recharge an inode in this snapshot root's undo log.
   */
  void lockForJob(long root) throws StoreException {
    tx.prefetch(List.of(CONTROL.row(ONLY), TABLE.row(Key.of(root))));
    RootLedger guess = tx.read(TABLE, Key.of(root));
    if (!lockControl(lacksLedger(guess)).getInUse()) {
      return;
    }
    // The rows of the snapshot roots that contain this one will be needed too, and locking them
    // later would restart the step.
    Node node = guess == null || guess.getQuotasCount() == 0 ? null : tree.find(root);
    lock(List.of(root), node == null ? List.of() : rootsOf(node.cover().spans()));
    lockControl(lacksLedger(of(root)));
  }

  /**
   * Locks the index rows of snapshot roots. The control row must be locked already.
   *
   * @return whether this keeps out transactions that could run until now, so that earlier reads may
   *     be stale
   */
  boolean lock(Collection<Long> exclusive, Collection<Long> shared) throws StoreException {
    if (!control().getPerRoot()) {
      return false;
    }
    int known = locked.size();
    locked.addAll(exclusive);
    locked.addAll(shared);
    if (locked.size() > MOST_LOCKED) {
      lockControl(true);
      for (List<Long> page : Iterables.partition(shared, Limits.MAX_SCAN_ROWS)) {
        tx.prefetchSettled(page.stream().map(root -> TABLE.row(Key.of(root))).toList());
      }
      return false;
    }
    List<Lock> locks = new ArrayList<>();
    exclusive.forEach(root -> locks.add(Lock.on(TABLE, Key.of(root), LockMode.EXCLUSIVE)));
    shared.forEach(root -> locks.add(Lock.on(TABLE, Key.of(root), LockMode.SHARED)));
    tx.lockOrRestart(locks);
    return locked.size() > known;
  }

  /** The index row of a snapshot root that {@link #lock} was given; null if it has none. */
  @Nullable RootLedger of(long root) throws StoreException {
    if (!control().getPerRoot()) {
      return null;
    }
    Key key = Key.of(root);
    return locked.size() > MOST_LOCKED ? tx.read(TABLE, key) : tx.locked(TABLE, key);
  }

  void update(long root, UnaryOperator<RootLedger.Builder> change) throws StoreException {
    lock(List.of(root), List.of());
    RootLedger before = requireNonNull(of(root));
    RootLedger after = change.apply(before.toBuilder()).build();
    if (!after.equals(before)) {
      tx.put(TABLE, Key.of(root), after);
    }
  }

  /** Whether a quota may be charged for the snapshots of any of these locked snapshot roots. */
  boolean mayBeCharged(Collection<Long> roots) throws StoreException {
    if (!control().getInUse() || !control().getIndexed()) {
      return control().getInUse();
    }
    Set<Long> quotas = new HashSet<>();
    for (long root : roots) {
      RootLedger ledger = requireNonNullElse(of(root), RootLedger.getDefaultInstance());
      if (ledger.getHasMoreQuotas()) {
        return true;
      }
      quotas.addAll(ledger.getQuotasList());
    }
    return !stillInForce(quotas).isEmpty();
  }

  /** Creates the index row of an exclusively locked snapshot root, unless it has one. */
  void open(long root) throws StoreException {
    if (control().getPerRoot() && of(root) == null) {
      // Undo records left from format 1 have been guarded by the control row, so wait for whoever
      // relies on that.
      lockControl(control().getInUse() && hasRecords(root));
      tx.insert(TABLE, Key.of(root), RootLedger.getDefaultInstance());
    }
  }

  /**
   * Locks a snapshot root's index row exclusively, and creates it for a root from before the
   * upgrade. Returns whether the root has a row now.
   */
  boolean lockOrOpen(long root) throws StoreException {
    // Exclusive while rows may be missing, or the root's last reclaim could end without seeing the
    // new row.
    lockControl(!control().getIndexed());
    lock(List.of(root), List.of());
    if (of(root) == null && !control().getIndexed() && hasSnapshots(root)) {
      tx.insert(TABLE, Key.of(root), RootLedger.getDefaultInstance());
    }
    return of(root) != null;
  }

  /** Deletes an exclusively locked index row if its root has neither snapshots nor undo records. */
  void closeIfUnused(long root) throws StoreException {
    if (of(root) != null && !hasSnapshots(root) && !hasRecords(root)) {
      tx.delete(TABLE, Key.of(root));
    }
  }

  /**
   * Whether none of the quotas needs adding to an index row. That is also so if there is no row, or
   * its list has overflowed.
   */
  static boolean names(@Nullable RootLedger ledger, Collection<Long> quotas) {
    return ledger == null
        || ledger.getHasMoreQuotas()
        || ledger.getQuotasList().containsAll(quotas);
  }

  /**
   * Adds quota directories to the index rows of locked snapshot roots.
   *
   * @param quotas the directories, by snapshot root
   */
  void link(Multimap<Long, Long> quotas) throws StoreException {
    List<Long> roots = new ArrayList<>();
    for (long root : quotas.keySet()) {
      if (!names(of(root), quotas.get(root))) {
        roots.add(root);
      }
    }
    if (roots.size() > MOST_LOCKED) {
      throw new CommitFirst(same -> link(roots.subList(0, MOST_LOCKED), quotas));
    }
    link(roots, quotas);
  }

  private void link(List<Long> roots, Multimap<Long, Long> quotas) throws StoreException {
    lock(roots, List.of());
    for (long root : roots) {
      Set<Long> known = stillInForce(requireNonNull(of(root)).getQuotasList());
      setQuotas(root, Sets.union(known, Set.copyOf(quotas.get(root))));
    }
  }

  void setQuotas(long root, Set<Long> quotas) throws StoreException {
    List<Long> listed = quotas.stream().sorted().limit(MOST_QUOTAS).toList();
    update(
        root,
        ledger ->
            ledger
                .clearQuotas()
                .addAllQuotas(listed)
                .setHasMoreQuotas(ledger.getHasMoreQuotas() || quotas.size() > MOST_QUOTAS));
  }

  /** Those of the directories that still have a quota. */
  private Set<Long> stillInForce(Collection<Long> quotas) throws StoreException {
    Set<Long> found = new HashSet<>();
    for (List<Long> page : Iterables.partition(quotas, Limits.MAX_SCAN_ROWS)) {
      tx.prefetch(page.stream().map(id -> Accounts.TABLE.row(Key.of(id))).toList());
      for (long directory : page) {
        Account account = tx.read(Accounts.TABLE, Key.of(directory));
        if (account != null && account.getId() != 0) {
          found.add(directory);
        }
      }
    }
    return found;
  }

  /** Whether the control row must stand in for this index row as a job's exclusive lock. */
  private boolean lacksLedger(@Nullable RootLedger ledger) throws StoreException {
    return control().getInUse() && (ledger == null || !control().getIndexed());
  }

  private boolean hasSnapshots(long root) throws StoreException {
    return !tree.catalog().before(root, Long.MAX_VALUE, 1).isEmpty();
  }

  private boolean hasRecords(long root) throws StoreException {
    return !new UndoLog(tx, root).isEmpty();
  }
}
