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
 * One transaction's locks on the ledgers of snapshot roots, and what those say about quotas.
 *
 * <p>Whoever settles an inode shares the ledger of each root that may keep some of it. A reclaim or
 * a review has not locked the inodes that it settles, so it holds its own root's ledger
 * exclusively. Everybody shares the control row. Until all roots have ledgers, as in format 1, that
 * row stands in for them: those jobs hold it exclusively, and every root counts as charged.
 */
public final class RootLedgers {
  static final Table<LedgerControl> CONTROL =
      Table.declare(800, "quota_control", LedgerControl.parser()).busyIn(0);

  static final Key ONLY = Key.of(0);

  /** Keyed by root. */
  public static final Table<RootLedger> TABLE =
      Table.declare(801, "quota_roots", RootLedger.parser());

  /** Beyond so many, a root is taken to be charged for as long as it has snapshots. */
  static final int MOST_QUOTAS = 100;

  /** A transaction that needs more ledgers holds the control row exclusively in their place. */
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

  /** Whether a root has a ledger if it has snapshots, and none once its log is empty too. */
  public static boolean isInOrder(Tree tree, long root) throws StoreException {
    RootLedgers ledgers = new RootLedgers(tree);
    boolean hasLedger = tree.live().read(TABLE, Key.of(root)) != null;
    return ledgers.hasSnapshots(root)
        ? hasLedger || !settledControl(tree.tx()).getIndexed()
        : !hasLedger || ledgers.hasRecords(root);
  }

  /** The roots that the spans belong to. */
  static Set<Long> rootsOf(List<Span> spans) {
    return spans.stream().map(Span::getRoot).collect(Collectors.toSet());
  }

  /** The control row: as it is locked, or else as a guess at the locks to take. */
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

  /** Shuts out everybody else who might settle an inode of which the root has a record. */
  void lockForJob(long root) throws StoreException {
    tx.prefetch(List.of(CONTROL.row(ONLY), TABLE.row(Key.of(root))));
    RootLedger guess = tx.read(TABLE, Key.of(root));
    if (!lockControl(lacksLedger(guess)).getInUse()) {
      return;
    }
    // The roots around it will be needed too, and asking for them late starts the step again.
    Node node = guess == null || guess.getQuotasCount() == 0 ? null : tree.find(root);
    lock(List.of(root), node == null ? List.of() : rootsOf(node.cover().spans()));
    lockControl(lacksLedger(of(root)));
  }

  /** Comes after the lock on the control row. Returns whether that shuts anybody else out anew. */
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

  /** The ledger of a root that was locked; null if it has none. */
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

  /** Whether a quota may pay for something that one of the locked roots keeps. */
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

  /** Gives a root that is locked exclusively a ledger, unless it has one. */
  void open(long root) throws StoreException {
    if (control().getPerRoot() && of(root) == null) {
      // A log that is left from format 1 has had the control row for its lock.
      lockControl(control().getInUse() && hasRecords(root));
      tx.insert(TABLE, Key.of(root), RootLedger.getDefaultInstance());
    }
  }

  /** Gives a root from before the upgrade its ledger, and returns whether the root has one now. */
  boolean lockOrOpen(long root) throws StoreException {
    // Alone, or the root's last reclaim could end without seeing the new row.
    lockControl(!control().getIndexed());
    lock(List.of(root), List.of());
    if (of(root) == null && !control().getIndexed() && hasSnapshots(root)) {
      tx.insert(TABLE, Key.of(root), RootLedger.getDefaultInstance());
    }
    return of(root) != null;
  }

  /** Removes the ledger of a root that is locked exclusively, if nothing needs it any more. */
  void closeIfUnused(long root) throws StoreException {
    if (of(root) != null && !hasSnapshots(root) && !hasRecords(root)) {
      tx.delete(TABLE, Key.of(root));
    }
  }

  /** Whether the ledger, if there is one, allows for all of the quotas. */
  static boolean names(@Nullable RootLedger ledger, Collection<Long> quotas) {
    return ledger == null
        || ledger.getHasMoreQuotas()
        || ledger.getQuotasList().containsAll(quotas);
  }

  /** Notes for each of some locked roots that the quotas may pay for what it keeps. */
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
