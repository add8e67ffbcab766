package dev.varve.namenode.quota;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.SetMultimap;
import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Restart;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.quota.rows.Account;
import dev.varve.namenode.quota.rows.KeptCharge;
import dev.varve.namenode.quota.rows.RootLedger;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the snapshot usage in the counters up to date for one transaction. Each inode whose
 * snapshot usage is charged to a quota has a row that says how much was charged, and to which
 * counters. Recharging the inode computes that again and applies the difference, so a needless
 * recharge does no harm. {@link RootLedgers} describes the locks.
 *
 * <p>The snapshots of several roots may hold one inode, and only the newest decides which quotas
 * are charged. When that snapshot is deleted, the charge may pass to the quotas of another root.
 * Such an inode has a row even while no quota is charged for it. So a snapshot root for which no
 * quota is charged need only recharge the inodes that have rows.
 */
public final class KeptLedger {
  /** The last charge for each inode, keyed by inode id. */
  public static final Table<KeptCharge> CHARGES =
      Table.declare(810, "quota_kept", KeptCharge.parser());

  /** A row to change: as it is stored, and as it should be. Null stands for no row. */
  private record Booking(Key inode, @Nullable KeptCharge booked, @Nullable KeptCharge due) {}

  private final Tree tree;
  private final Transaction tx;
  private final RootLedgers ledgers;
  private final ReviewRequests reviews;

  /** The inodes that the transaction has locked and changed. */
  private final Set<Long> changed = new LinkedHashSet<>();

  /** The snapshot roots whose snapshots contain those inodes. */
  private final Set<Long> covering = new HashSet<>();

  /**
   * The inodes whose undo records a reclaim or review has processed, each with whether any of those
   * records was of an extent.
   */
  private final Map<Long, Boolean> released = new LinkedHashMap<>();

  /** For each snapshot root, the quota directories that its index row must list. */
  private final SetMultimap<Long, Long> links = HashMultimap.create();

  private final Set<Long> newRoots = new HashSet<>();

  /** The snapshot root of the reclaim or review that this transaction is a step of; otherwise 0. */
  private long jobRoot;

  private boolean endsReclaim;
  private boolean opensQuota;

  KeptLedger(Tree tree, ReviewRequests reviews) {
    this.tree = tree;
    this.tx = tree.tx();
    this.ledgers = new RootLedgers(tree);
    this.reviews = reviews;
  }

  /**
   * Whether an inode's stored charge equals its snapshot usage. Charges to counters that have since
   * been removed or replaced are ignored.
   */
  public static boolean isSettled(Tree tree, long inode) throws StoreException {
    KeptCharge due = due(tree.tx(), new Keepings(tree).of(inode));
    KeptCharge booked = tree.live().read(CHARGES, Key.of(inode));
    if (booked == null) {
      return due == null;
    }
    KeptCharge.Builder inForce = booked.toBuilder();
    for (Map.Entry<Long, Long> payer : booked.getAccountsMap().entrySet()) {
      Account account = tree.live().read(Accounts.TABLE, Key.of(payer.getKey()));
      if (account == null || account.getId() != payer.getValue()) {
        inForce.removeAccounts(payer.getKey());
      }
    }
    return due == null ? inForce.getAccountsCount() == 0 : due.equals(inForce.build());
  }

  /** Notes that the snapshot usage of a locked inode may have changed. */
  void changed(Node node) {
    if (changed.add(node.id())) {
      covering.addAll(RootLedgers.rootsOf(node.cover().spans()));
      covering.addAll(RootLedgers.rootsOf(node.live().getCarriedList()));
      link(node);
    }
  }

  /**
   * Notes that the index row of each snapshot root that contains an inode must list the quotas on
   * the inode's path that may be charged for that root. This is done whenever an inode changes or
   * moves, so taking a snapshot need not search for quotas.
   */
  void link(Node node) {
    if (node.cover().isEmpty()) {
      return;
    }
    Set<Long> roots = RootLedgers.rootsOf(node.cover().spans());
    Set<Long> beneath = new HashSet<>();
    for (Node above = node; above != null; above = above.parent()) {
      beneath.add(above.id());
      if (above.inode().hasQuota()) {
        Set<Long> paidFor = Sets.union(beneath, RootLedgers.rootsOf(above.cover().spans()));
        for (long root : Sets.intersection(roots, paidFor)) {
          links.put(root, above.id());
        }
      }
    }
  }

  /** Notes that a reclaim or review has processed an undo record, whose inode must be recharged. */
  void released(long root, RowChange change) {
    checkState(jobRoot == 0 || jobRoot == root, "records of two roots were released together");
    jobRoot = root;
    released.merge(change.owner(), change.row().table() == Tables.EXTENTS, Boolean::logicalOr);
  }

  /** Notes that a reclaim has processed its last undo record, so the index row may be unused. */
  void reclaimed(long root) {
    jobRoot = root;
    endsReclaim = true;
  }

  void firstSnapshotOf(long root) {
    newRoots.add(root);
  }

  void quotaOpened() {
    opensQuota = true;
  }

  /**
   * Acts on all that was noted: updates the quota index, starts reviews and recharges inodes. Call
   * it once the transaction's undo records are written.
   */
  void settle(Accounts accounts) throws IOException {
    if (jobRoot != 0) {
      settleForJob(accounts);
    } else if (!changed.isEmpty()
        || !newRoots.isEmpty()
        || opensQuota
        || reviews.isAnyWanted()
        || lacksLinks()) {
      settleForWriter(accounts);
    }
  }

  private void settleForJob(Accounts accounts) throws IOException {
    if (released.isEmpty()) {
      ledgers.lockControl(false);
    } else {
      ledgers.lockForJob(jobRoot);
    }
    if (!released.isEmpty() && ledgers.control().getInUse()) {
      boolean isCharged = ledgers.of(jobRoot) == null || ledgers.mayBeCharged(List.of(jobRoot));
      if (!isCharged) {
        ledgers.setQuotas(jobRoot, Set.of()); // Any quotas that it lists have been cleared.
      }
      book(accounts, isCharged ? released.keySet() : booked(released.keySet()).keySet());
    }
    if (endsReclaim) {
      ledgers.lock(List.of(jobRoot), List.of());
      ledgers.closeIfUnused(jobRoot);
    }
  }

  private void settleForWriter(Accounts accounts) throws IOException {
    boolean isFirstQuota = opensQuota && !ledgers.control().getInUse();
    ledgers.lockControl(isFirstQuota || reviews.needsControlRow(ledgers));
    if (isFirstQuota) {
      ledgers.updateControl(control -> control.setInUse(true));
    }
    boolean isInUse = ledgers.control().getInUse();
    ledgers.lock(newRoots, isInUse ? Sets.union(covering, links.keySet()) : Set.of());
    for (long root : newRoots) {
      ledgers.open(root);
    }
    if (!isInUse) {
      return;
    }
    ledgers.link(links);
    reviews.submit(ledgers, accounts);
    if (!changed.isEmpty() && (!links.isEmpty() || ledgers.mayBeCharged(covering))) {
      book(accounts, changed);
    }
  }

  /**
   * Whether an index row may lack a quota that it must list. This takes no locks, so a rename takes
   * none in the usual case that the rows are complete.
   */
  private boolean lacksLinks() throws StoreException {
    if (links.isEmpty()) {
      return false;
    }
    List<RowId> rows = new ArrayList<>(List.of(RootLedgers.CONTROL.row(RootLedgers.ONLY)));
    links.keySet().forEach(root -> rows.add(RootLedgers.TABLE.row(Key.of(root))));
    tx.prefetch(rows);
    for (long root : links.keySet()) {
      RootLedger ledger = tx.read(RootLedgers.TABLE, Key.of(root));
      // A missing row is no proof: the commit that adds it may be visible only in part.
      if (ledger == null
          ? ledgers.control().getPerRoot()
          : !RootLedgers.names(ledger, links.get(root))) {
        return true;
      }
    }
    return false;
  }

  /** Recharges inodes: subtracts each stored charge from its counters, and adds the new one. */
  private void book(Accounts accounts, Set<Long> inodes) throws StoreException {
    List<Booking> bookings;
    do {
      bookings = differences(inodes);
    } while (bookings == null);
    // The jobs of two snapshot roots may recharge an inode at the same time, and its row is then
    // the only lock that they have in common.
    tx.lockOrRestart(
        bookings.stream()
            .filter(booking -> booking.booked != null)
            .map(booking -> Lock.on(CHARGES, booking.inode, LockMode.EXCLUSIVE))
            .toList());
    for (Booking booking : bookings) {
      KeptCharge booked = booking.booked;
      KeptCharge due = booking.due;
      if (booked != null) {
        if (!booked.equals(tx.locked(CHARGES, booking.inode))) {
          throw new Restart();
        }
        accounts.chargeKept(
            booked.getAccountsMap(), Usage.NONE.minus(new Usage(booked.getAmount())));
      }
      if (due == null) {
        tx.delete(CHARGES, booking.inode);
        continue;
      }
      accounts.chargeKept(due.getAccountsMap(), new Usage(due.getAmount()));
      if (booked == null) {
        tx.insert(CHARGES, booking.inode, due);
      } else {
        tx.put(CHARGES, booking.inode, due);
      }
    }
  }

  /**
   * The charges that must change. Null if more index rows had to be locked, because what was read
   * before those locks may be stale.
   */
  private @Nullable List<Booking> differences(Set<Long> inodes) throws StoreException {
    Map<Long, KeptCharge> booked = booked(inodes);
    Map<Long, Keepings.Finding> findings = new Keepings(tree).ofAll(inodes);
    Set<Long> roots = new HashSet<>();
    Set<Long> directories = new HashSet<>();
    for (Keepings.Finding finding : findings.values()) {
      roots.addAll(finding.roots());
      Keepings.Kept kept = finding.kept();
      directories.addAll(kept == null ? List.of() : kept.directories());
    }
    if (ledgers.lock(List.of(), roots)) {
      return null;
    }
    for (List<Long> page : Iterables.partition(directories, Limits.MAX_SCAN_ROWS)) {
      tx.prefetch(page.stream().map(id -> Accounts.TABLE.row(Key.of(id))).toList());
    }
    List<Booking> bookings = new ArrayList<>();
    for (long inode : inodes) {
      Keepings.Finding finding = requireNonNull(findings.get(inode));
      KeptCharge due = isGuarded(inode, finding) ? rowFor(finding) : booked.get(inode);
      if (!Objects.equals(booked.get(inode), due)) {
        bookings.add(new Booking(Key.of(inode), booked.get(inode), due));
      }
    }
    return bookings;
  }

  /**
   * Whether this transaction may change an inode's charge. A reclaim or review leaves the inode to
   * the other snapshot roots if its own root has no effect on the inode's snapshot usage, and it
   * has processed no undo record of the inode's extents.
   */
  private boolean isGuarded(long inode, Keepings.Finding finding) {
    return released.getOrDefault(inode, true)
        || finding.roots().isEmpty()
        || finding.roots().contains(jobRoot);
  }

  /**
   * The row that an inode should have: its charge, an empty row if another snapshot root's quota
   * may be charged later, or null.
   */
  private @Nullable KeptCharge rowFor(Keepings.Finding finding) throws StoreException {
    KeptCharge due = due(tx, finding.kept());
    boolean mayFallToAnother =
        due == null
            && finding.kept() != null
            && finding.roots().size() > 1
            && ledgers.control().getPerRoot()
            && ledgers.mayBeCharged(finding.roots());
    return mayFallToAnother ? KeptCharge.getDefaultInstance() : due;
  }

  private Map<Long, KeptCharge> booked(Set<Long> inodes) throws StoreException {
    Map<Long, KeptCharge> rows = new HashMap<>();
    for (List<Long> page : Iterables.partition(inodes, Limits.MAX_SCAN_ROWS)) {
      tree.live()
          .present(CHARGES, page.stream().map(Key::of).toList())
          .forEach((key, charge) -> rows.put(key.partition(), charge));
    }
    return rows;
  }

  /** The charge for an inode's snapshot usage; null if there is none, or no quota is above it. */
  private static @Nullable KeptCharge due(Transaction tx, Keepings.@Nullable Kept kept)
      throws StoreException {
    if (kept == null) {
      return null;
    }
    List<Key> keys = kept.directories().stream().map(Key::of).toList();
    tx.prefetch(keys.stream().map(Accounts.TABLE::row).toList());
    KeptCharge.Builder charge = KeptCharge.newBuilder().setAmount(kept.usage().amount());
    for (Key key : keys) {
      Account account = tx.read(Accounts.TABLE, key);
      if (account != null && account.getId() != 0) {
        charge.putAccounts(key.partition(), account.getId());
      }
    }
    return charge.getAccountsCount() == 0 ? null : charge.build();
  }
}
