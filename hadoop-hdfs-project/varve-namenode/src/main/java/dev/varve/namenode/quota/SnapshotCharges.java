package dev.varve.namenode.quota;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.SetMultimap;
import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.QuotaIndexRow;
import dev.varve.namenode.quota.rows.SnapshotCharge;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.undolog.RowChange;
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
 * recharge does no harm. {@link QuotaIndex} describes the locks.
 *
 * <p>The snapshots of several roots may hold one inode, and only the newest decides which quotas
 * are charged. When that snapshot is deleted, the charge may pass to the quotas of another root.
 * Such an inode has a row even while no quota is charged for it. So a snapshot root for which no
 * quota is charged need only recharge the inodes that have rows.
 */
public final class SnapshotCharges {
  /** The last charge for each inode, keyed by inode id. */
  public static final Table<SnapshotCharge> TABLE =
      Table.declare(810, "quota_kept", SnapshotCharge.parser());

  /** A row to change: as it is stored, and as it should be. Null stands for no row. */
  private record ChargeUpdate(
      Key inode, @Nullable SnapshotCharge stored, @Nullable SnapshotCharge correct) {}

  private final NamespaceReader reader;
  private final Transaction tx;
  private final QuotaIndex quotaIndex;
  private final QuotaReviewScheduler reviews;

  /** The inodes that the transaction has locked and changed. */
  private final Set<Long> changed = new LinkedHashSet<>();

  /** The snapshot roots whose snapshots contain those inodes. */
  private final Set<Long> containingRoots = new HashSet<>();

  /**
   * The inodes whose undo records a reclaim or review has processed, each with whether any of those
   * records was of an extent.
   */
  private final Map<Long, Boolean> processed = new LinkedHashMap<>();

  /** For each snapshot root, the quota directories that its index row must list. */
  private final SetMultimap<Long, Long> quotasToIndex = HashMultimap.create();

  private final Set<Long> newRoots = new HashSet<>();

  /** The snapshot root of the reclaim or review that this transaction is a step of; otherwise 0. */
  private long jobRoot;

  private boolean endsReclaim;
  private boolean addsQuota;

  SnapshotCharges(NamespaceReader reader, QuotaReviewScheduler reviews) {
    this.reader = reader;
    this.tx = reader.tx();
    this.quotaIndex = new QuotaIndex(reader);
    this.reviews = reviews;
  }

  /**
   * Whether an inode's stored charge equals its snapshot usage. Charges to counters that have since
   * been removed or replaced are ignored.
   */
  public static boolean isChargeCorrect(NamespaceReader reader, long inode) throws StoreException {
    SnapshotCharge correct = computeCharge(reader.tx(), new SnapshotUsage(reader).of(inode));
    SnapshotCharge stored = reader.live().read(TABLE, Key.of(inode));
    if (stored == null) {
      return correct == null;
    }
    SnapshotCharge.Builder inForce = stored.toBuilder();
    for (Map.Entry<Long, Long> charged : stored.getAccountsMap().entrySet()) {
      UsageCounter counter =
          reader.live().read(UsageCounterUpdater.TABLE, Key.of(charged.getKey()));
      if (counter == null || counter.getId() != charged.getValue()) {
        inForce.removeAccounts(charged.getKey());
      }
    }
    return correct == null ? inForce.getAccountsCount() == 0 : correct.equals(inForce.build());
  }

  /** Notes that the snapshot usage of a locked inode may have changed. */
  void changed(ResolvedInode node) {
    if (changed.add(node.id())) {
      containingRoots.addAll(QuotaIndex.rootsOf(node.containingSnapshots().ranges()));
      containingRoots.addAll(QuotaIndex.rootsOf(node.liveState().getCarriedList()));
      indexQuotasOnPath(node);
    }
  }

  /**
   * Notes that the index row of each snapshot root that contains an inode must list the quotas on
   * the inode's path that may be charged for that root. This is done whenever an inode changes or
   * moves, so taking a snapshot need not search for quotas.
   */
  void indexQuotasOnPath(ResolvedInode node) {
    if (node.containingSnapshots().isEmpty()) {
      return;
    }
    Set<Long> roots = QuotaIndex.rootsOf(node.containingSnapshots().ranges());
    Set<Long> beneath = new HashSet<>();
    for (ResolvedInode above = node; above != null; above = above.parent()) {
      beneath.add(above.id());
      if (above.inode().hasQuota()) {
        Set<Long> chargeable =
            Sets.union(beneath, QuotaIndex.rootsOf(above.containingSnapshots().ranges()));
        for (long root : Sets.intersection(roots, chargeable)) {
          quotasToIndex.put(root, above.id());
        }
      }
    }
  }

  /** Notes that a reclaim or review has processed an undo record, whose inode must be recharged. */
  void processed(long root, RowChange change) {
    checkState(jobRoot == 0 || jobRoot == root, "records of two roots were released together");
    jobRoot = root;
    processed.merge(
        change.owner(), change.row().table() == NamespaceTables.EXTENTS, Boolean::logicalOr);
  }

  /** Notes that a reclaim has processed its last undo record, so the index row may be unused. */
  void reclaimFinished(long root) {
    jobRoot = root;
    endsReclaim = true;
  }

  void firstSnapshotTaken(long root) {
    newRoots.add(root);
  }

  void quotaAdded() {
    addsQuota = true;
  }

  /**
   * Acts on all that was noted: updates the quota index, starts reviews and recharges inodes. Call
   * it once the transaction's undo records are written.
   */
  void apply(UsageCounterUpdater counters) throws IOException {
    if (jobRoot != 0) {
      applyForJob(counters);
    } else if (!changed.isEmpty()
        || !newRoots.isEmpty()
        || addsQuota
        || reviews.prepareRequests()
        || needsIndexUpdate()) {
      applyForWriter(counters);
    }
  }

  private void applyForJob(UsageCounterUpdater counters) throws IOException {
    if (processed.isEmpty()) {
      quotaIndex.lockControl(false);
    } else {
      quotaIndex.lockForJob(jobRoot);
    }
    if (!processed.isEmpty() && quotaIndex.control().getInUse()) {
      boolean isCharged =
          quotaIndex.rowOf(jobRoot) == null || quotaIndex.mayBeCharged(List.of(jobRoot));
      if (!isCharged) {
        quotaIndex.setQuotas(jobRoot, Set.of()); // Any quotas that it lists have been cleared.
      }
      recharge(counters, isCharged ? processed.keySet() : readCharges(processed.keySet()).keySet());
    }
    if (endsReclaim) {
      quotaIndex.lock(List.of(jobRoot), List.of());
      quotaIndex.deleteIfUnused(jobRoot);
    }
  }

  private void applyForWriter(UsageCounterUpdater counters) throws IOException {
    boolean isFirstQuota = addsQuota && !quotaIndex.control().getInUse();
    quotaIndex.lockControl(isFirstQuota || reviews.needsControlRow(quotaIndex));
    if (isFirstQuota) {
      quotaIndex.updateControl(control -> control.setInUse(true));
    }
    boolean isInUse = quotaIndex.control().getInUse();
    quotaIndex.lock(
        newRoots, isInUse ? Sets.union(containingRoots, quotasToIndex.keySet()) : Set.of());
    for (long root : newRoots) {
      quotaIndex.createIfAbsent(root);
    }
    if (!isInUse) {
      return;
    }
    quotaIndex.addQuotas(quotasToIndex);
    reviews.submit(quotaIndex, counters);
    if (!changed.isEmpty()
        && (!quotasToIndex.isEmpty() || quotaIndex.mayBeCharged(containingRoots))) {
      recharge(counters, changed);
    }
  }

  /**
   * Whether an index row may lack a quota that it must list. This takes no locks, so a rename takes
   * none in the usual case that the rows are complete.
   */
  private boolean needsIndexUpdate() throws StoreException {
    if (quotasToIndex.isEmpty()) {
      return false;
    }
    List<RowId> rows = new ArrayList<>(List.of(QuotaIndex.CONTROL.rowId(QuotaIndex.CONTROL_KEY)));
    quotasToIndex.keySet().forEach(root -> rows.add(QuotaIndex.TABLE.rowId(Key.of(root))));
    tx.prefetch(rows);
    for (long root : quotasToIndex.keySet()) {
      QuotaIndexRow indexRow = tx.read(QuotaIndex.TABLE, Key.of(root));
      // A missing row is no proof: the commit that adds it may be visible only in part.
      if (indexRow == null
          ? quotaIndex.control().getPerRoot()
          : !QuotaIndex.listsAll(indexRow, quotasToIndex.get(root))) {
        return true;
      }
    }
    return false;
  }

  /** Recharges inodes: subtracts each stored charge from its counters, and adds the new one. */
  private void recharge(UsageCounterUpdater counters, Set<Long> inodes) throws StoreException {
    List<ChargeUpdate> updates;
    do {
      updates = computeUpdates(inodes);
    } while (updates == null);
    // The jobs of two snapshot roots may recharge an inode at the same time, and its row is then
    // the only lock that they have in common.
    tx.lockOrRestart(
        updates.stream()
            .filter(update -> update.stored != null)
            .map(update -> LockRequest.on(TABLE, update.inode, LockMode.EXCLUSIVE))
            .toList());
    for (ChargeUpdate update : updates) {
      SnapshotCharge stored = update.stored;
      SnapshotCharge correct = update.correct;
      if (stored != null) {
        if (!stored.equals(tx.getLocked(TABLE, update.inode))) {
          throw new RestartTransactionException();
        }
        counters.addSnapshotUsage(
            stored.getAccountsMap(), QuotaCounts.NONE.minus(new QuotaCounts(stored.getAmount())));
      }
      if (correct == null) {
        tx.delete(TABLE, update.inode);
        continue;
      }
      counters.addSnapshotUsage(correct.getAccountsMap(), new QuotaCounts(correct.getAmount()));
      if (stored == null) {
        tx.insert(TABLE, update.inode, correct);
      } else {
        tx.put(TABLE, update.inode, correct);
      }
    }
  }

  /**
   * The charges that must change. Null if more index rows had to be locked, because what was read
   * before those locks may be stale.
   */
  private @Nullable List<ChargeUpdate> computeUpdates(Set<Long> inodes) throws StoreException {
    Map<Long, SnapshotCharge> stored = readCharges(inodes);
    Map<Long, SnapshotUsage.Result> results = new SnapshotUsage(reader).ofAll(inodes);
    Set<Long> roots = new HashSet<>();
    Set<Long> directories = new HashSet<>();
    for (SnapshotUsage.Result result : results.values()) {
      roots.addAll(result.roots());
      SnapshotUsage.InodeUsage inodeUsage = result.inodeUsage();
      directories.addAll(inodeUsage == null ? List.of() : inodeUsage.directories());
    }
    if (quotaIndex.lock(List.of(), roots)) {
      return null;
    }
    for (List<Long> page : Iterables.partition(directories, StoreLimits.MAX_SCAN_ROWS)) {
      tx.prefetch(page.stream().map(id -> UsageCounterUpdater.TABLE.rowId(Key.of(id))).toList());
    }
    List<ChargeUpdate> updates = new ArrayList<>();
    for (long inode : inodes) {
      SnapshotUsage.Result result = requireNonNull(results.get(inode));
      SnapshotCharge correct = mayRecharge(inode, result) ? rowFor(result) : stored.get(inode);
      if (!Objects.equals(stored.get(inode), correct)) {
        updates.add(new ChargeUpdate(Key.of(inode), stored.get(inode), correct));
      }
    }
    return updates;
  }

  /**
   * Whether this transaction may change an inode's charge. A reclaim or review leaves the inode to
   * the other snapshot roots if its own root has no effect on the inode's snapshot usage, and it
   * has processed no undo record of the inode's extents.
   */
  private boolean mayRecharge(long inode, SnapshotUsage.Result result) {
    return processed.getOrDefault(inode, true)
        || result.roots().isEmpty()
        || result.roots().contains(jobRoot);
  }

  /**
   * The row that an inode should have: its charge, an empty row if another snapshot root's quota
   * may be charged later, or null.
   */
  private @Nullable SnapshotCharge rowFor(SnapshotUsage.Result result) throws StoreException {
    SnapshotCharge correct = computeCharge(tx, result.inodeUsage());
    boolean mayPassToAnotherRoot =
        correct == null
            && result.inodeUsage() != null
            && result.roots().size() > 1
            && quotaIndex.control().getPerRoot()
            && quotaIndex.mayBeCharged(result.roots());
    return mayPassToAnotherRoot ? SnapshotCharge.getDefaultInstance() : correct;
  }

  private Map<Long, SnapshotCharge> readCharges(Set<Long> inodes) throws StoreException {
    Map<Long, SnapshotCharge> rows = new HashMap<>();
    for (List<Long> page : Iterables.partition(inodes, StoreLimits.MAX_SCAN_ROWS)) {
      reader
          .live()
          .readExisting(TABLE, page.stream().map(Key::of).toList())
          .forEach((key, charge) -> rows.put(key.partition(), charge));
    }
    return rows;
  }

  /** The charge for an inode's snapshot usage; null if there is none, or no quota is above it. */
  private static @Nullable SnapshotCharge computeCharge(
      Transaction tx, SnapshotUsage.@Nullable InodeUsage inodeUsage) throws StoreException {
    if (inodeUsage == null) {
      return null;
    }
    List<Key> keys = inodeUsage.directories().stream().map(Key::of).toList();
    tx.prefetch(keys.stream().map(UsageCounterUpdater.TABLE::rowId).toList());
    SnapshotCharge.Builder charge =
        SnapshotCharge.newBuilder().setAmount(inodeUsage.usage().amount());
    for (Key key : keys) {
      UsageCounter counter = tx.read(UsageCounterUpdater.TABLE, key);
      if (counter != null && counter.getId() != 0) {
        charge.putAccounts(key.partition(), counter.getId());
      }
    }
    return charge.getAccountsCount() == 0 ? null : charge.build();
  }
}
