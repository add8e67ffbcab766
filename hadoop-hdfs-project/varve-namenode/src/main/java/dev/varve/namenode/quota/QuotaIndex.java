package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Iterables;
import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import dev.varve.dal.CommitFirstException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.QuotaControl;
import dev.varve.namenode.quota.rows.QuotaIndexRow;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.undolog.UndoLog;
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
public final class QuotaIndex {
  static final Table<QuotaControl> CONTROL =
      Table.declare(800, "quota_control", QuotaControl.parser()).withHotPartitions(0);

  static final Key CONTROL_KEY = Key.of(0);

  /** The index rows, keyed by the inode id of the snapshot root. */
  public static final Table<QuotaIndexRow> TABLE =
      Table.declare(801, "quota_roots", QuotaIndexRow.parser());

  /**
   * The most quotas that a row lists. A snapshot root that has had more is assumed to be charged to
   * a quota for as long as it has snapshots.
   */
  static final int MAX_LISTED_QUOTAS = 100;

  /**
   * A transaction that needs more index rows than this locks the control row exclusively instead.
   */
  static final int MAX_LOCKED_ROWS = 500;

  private final NamespaceReader reader;
  private final Transaction tx;
  private final Set<Long> locked = new HashSet<>();

  QuotaIndex(NamespaceReader reader) {
    this.reader = reader;
    this.tx = reader.tx();
  }

  static QuotaControl readControlSettled(Transaction tx) throws StoreException {
    return requireNonNull(tx.readSettled(CONTROL, CONTROL_KEY));
  }

  /**
   * Checks that a snapshot root has an index row if it has snapshots, unless the index is
   * incomplete, and has none if it has neither snapshots nor undo records.
   */
  public static boolean isConsistent(NamespaceReader reader, long root) throws StoreException {
    QuotaIndex quotaIndex = new QuotaIndex(reader);
    boolean hasRow = reader.live().read(TABLE, Key.of(root)) != null;
    return quotaIndex.hasSnapshots(root)
        ? hasRow || !readControlSettled(reader.tx()).getIndexed()
        : !hasRow || quotaIndex.hasUndoRecords(root);
  }

  /** The snapshot roots that the ranges of snapshot ids belong to. */
  static Set<Long> rootsOf(List<SnapshotIdRange> ranges) {
    return ranges.stream().map(SnapshotIdRange::getRoot).collect(Collectors.toSet());
  }

  /** The control row. Until it is locked, it is good only for guessing which locks to take. */
  QuotaControl control() throws StoreException {
    return requireNonNull(tx.read(CONTROL, CONTROL_KEY));
  }

  QuotaControl lockControl(boolean exclusive) throws StoreException {
    tx.lockOrRestart(
        List.of(
            LockRequest.on(
                CONTROL, CONTROL_KEY, exclusive ? LockMode.EXCLUSIVE : LockMode.SHARED)));
    return control();
  }

  void updateControl(UnaryOperator<QuotaControl.Builder> change) throws StoreException {
    tx.put(CONTROL, CONTROL_KEY, change.apply(lockControl(true).toBuilder()).build());
  }

  /**
   * Takes the locks for a step of a reclaim or review. They keep out every other transaction that
   * might recharge an inode in this snapshot root's undo log.
   */
  void lockForJob(long root) throws StoreException {
    tx.prefetch(List.of(CONTROL.rowId(CONTROL_KEY), TABLE.rowId(Key.of(root))));
    QuotaIndexRow guess = tx.read(TABLE, Key.of(root));
    if (!lockControl(needsExclusiveControl(guess)).getInUse()) {
      return;
    }
    // The rows of the snapshot roots that contain this one will be needed too, and locking them
    // later would restart the step.
    ResolvedInode node =
        guess == null || guess.getQuotasCount() == 0 ? null : reader.findById(root);
    lock(List.of(root), node == null ? List.of() : rootsOf(node.containingSnapshots().ranges()));
    lockControl(needsExclusiveControl(rowOf(root)));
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
    if (locked.size() > MAX_LOCKED_ROWS) {
      lockControl(true);
      for (List<Long> page : Iterables.partition(shared, StoreLimits.MAX_SCAN_ROWS)) {
        tx.prefetchSettled(page.stream().map(root -> TABLE.rowId(Key.of(root))).toList());
      }
      return false;
    }
    List<LockRequest> locks = new ArrayList<>();
    exclusive.forEach(root -> locks.add(LockRequest.on(TABLE, Key.of(root), LockMode.EXCLUSIVE)));
    shared.forEach(root -> locks.add(LockRequest.on(TABLE, Key.of(root), LockMode.SHARED)));
    tx.lockOrRestart(locks);
    return locked.size() > known;
  }

  /** The index row of a snapshot root that {@link #lock} was given; null if it has none. */
  @Nullable QuotaIndexRow rowOf(long root) throws StoreException {
    if (!control().getPerRoot()) {
      return null;
    }
    Key key = Key.of(root);
    return locked.size() > MAX_LOCKED_ROWS ? tx.read(TABLE, key) : tx.getLocked(TABLE, key);
  }

  void update(long root, UnaryOperator<QuotaIndexRow.Builder> change) throws StoreException {
    lock(List.of(root), List.of());
    QuotaIndexRow before = requireNonNull(rowOf(root));
    QuotaIndexRow after = change.apply(before.toBuilder()).build();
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
      QuotaIndexRow indexRow = requireNonNullElse(rowOf(root), QuotaIndexRow.getDefaultInstance());
      if (indexRow.getHasMoreQuotas()) {
        return true;
      }
      quotas.addAll(indexRow.getQuotasList());
    }
    return !stillWithQuota(quotas).isEmpty();
  }

  /** Creates the index row of an exclusively locked snapshot root, unless it has one. */
  void createIfAbsent(long root) throws StoreException {
    if (control().getPerRoot() && rowOf(root) == null) {
      // Inodes with undo records from format 1 have been recharged under the control row's lock
      // alone, so wait for any transaction that is doing so.
      lockControl(control().getInUse() && hasUndoRecords(root));
      tx.insert(TABLE, Key.of(root), QuotaIndexRow.getDefaultInstance());
    }
  }

  /**
   * Locks a snapshot root's index row exclusively, and creates it for a root from before the
   * upgrade. Returns whether the root has a row now.
   */
  boolean lockOrCreate(long root) throws StoreException {
    // Exclusive while rows may be missing, or the root's last reclaim could end without seeing the
    // new row.
    lockControl(!control().getIndexed());
    lock(List.of(root), List.of());
    if (rowOf(root) == null && !control().getIndexed() && hasSnapshots(root)) {
      tx.insert(TABLE, Key.of(root), QuotaIndexRow.getDefaultInstance());
    }
    return rowOf(root) != null;
  }

  /** Deletes an exclusively locked index row if its root has neither snapshots nor undo records. */
  void deleteIfUnused(long root) throws StoreException {
    if (rowOf(root) != null && !hasSnapshots(root) && !hasUndoRecords(root)) {
      tx.delete(TABLE, Key.of(root));
    }
  }

  /**
   * Whether none of the quotas needs adding to an index row. That is also so if there is no row, or
   * its list has overflowed.
   */
  static boolean listsAll(@Nullable QuotaIndexRow indexRow, Collection<Long> quotas) {
    return indexRow == null
        || indexRow.getHasMoreQuotas()
        || indexRow.getQuotasList().containsAll(quotas);
  }

  /**
   * Adds quota directories to the index rows of locked snapshot roots.
   *
   * @param quotas the directories, by snapshot root
   */
  void addQuotas(Multimap<Long, Long> quotas) throws StoreException {
    List<Long> roots = new ArrayList<>();
    for (long root : quotas.keySet()) {
      if (!listsAll(rowOf(root), quotas.get(root))) {
        roots.add(root);
      }
    }
    if (roots.size() > MAX_LOCKED_ROWS) {
      throw new CommitFirstException(same -> addQuotas(roots.subList(0, MAX_LOCKED_ROWS), quotas));
    }
    addQuotas(roots, quotas);
  }

  private void addQuotas(List<Long> roots, Multimap<Long, Long> quotas) throws StoreException {
    lock(roots, List.of());
    for (long root : roots) {
      Set<Long> known = stillWithQuota(requireNonNull(rowOf(root)).getQuotasList());
      setQuotas(root, Sets.union(known, Set.copyOf(quotas.get(root))));
    }
  }

  void setQuotas(long root, Set<Long> quotas) throws StoreException {
    List<Long> listed = quotas.stream().sorted().limit(MAX_LISTED_QUOTAS).toList();
    update(
        root,
        indexRow ->
            indexRow
                .clearQuotas()
                .addAllQuotas(listed)
                .setHasMoreQuotas(
                    indexRow.getHasMoreQuotas() || quotas.size() > MAX_LISTED_QUOTAS));
  }

  /** Those of the directories that still have a quota. */
  private Set<Long> stillWithQuota(Collection<Long> quotas) throws StoreException {
    Set<Long> found = new HashSet<>();
    for (List<Long> page : Iterables.partition(quotas, StoreLimits.MAX_SCAN_ROWS)) {
      tx.prefetch(page.stream().map(id -> UsageCounterUpdater.TABLE.rowId(Key.of(id))).toList());
      for (long directory : page) {
        UsageCounter counter = tx.read(UsageCounterUpdater.TABLE, Key.of(directory));
        if (counter != null && counter.getId() != 0) {
          found.add(directory);
        }
      }
    }
    return found;
  }

  /** Whether the control row must stand in for this index row as a job's exclusive lock. */
  private boolean needsExclusiveControl(@Nullable QuotaIndexRow indexRow) throws StoreException {
    return control().getInUse() && (indexRow == null || !control().getIndexed());
  }

  private boolean hasSnapshots(long root) throws StoreException {
    return !reader.catalog().listBefore(root, Long.MAX_VALUE, 1).isEmpty();
  }

  private boolean hasUndoRecords(long root) throws StoreException {
    return !new UndoLog(tx, root).isEmpty();
  }
}
