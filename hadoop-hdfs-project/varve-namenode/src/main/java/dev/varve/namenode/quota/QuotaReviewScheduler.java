package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNullElse;
import static java.util.stream.Collectors.toCollection;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.PendingReview;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Starts the reviews that one transaction's changes make necessary. A snapshot root needs one if
 * its snapshot usage is now charged to other quotas, or inherits another storage policy.
 *
 * <p>A review is keyed by the inode that was changed. Each inode has at most one, and later
 * requests are merged into it.
 */
public final class QuotaReviewScheduler {
  /** The pending reviews, keyed by the inode that was changed. */
  public static final Table<PendingReview> TABLE =
      Table.declare(805, "quota_reviews", PendingReview.parser());

  /**
   * The review that one changed inode needs. The inode is in a snapshot, is a snapshot root, or has
   * snapshot roots beneath it.
   */
  private static final class Request {
    final ResolvedInode top;
    final Set<Long> roots = new HashSet<>();

    /** The directories whose snapshot usage may change. */
    final Set<Long> quotas = new HashSet<>();

    /** The directories that a move takes the inode out of. */
    final Set<Long> formerAncestors = new HashSet<>();

    /** Whether every snapshot root beneath the inode needs the review. */
    boolean includesAllRootsBeneath;

    /** Whether the snapshot roots that inherit their storage policy through the inode need it. */
    boolean includesInheritingRoots;

    /** Whether a new quota may be charged, so that even roots with no quota so far need it. */
    boolean gainsQuota;

    boolean changesPolicy;

    /** Whether the job must find the roots beneath, as this transaction could not list them. */
    boolean needsSearch;

    Request(ResolvedInode top) {
      this.top = top;
    }

    boolean isEmpty() {
      return roots.isEmpty() && !includesAllRootsBeneath && !includesInheritingRoots;
    }

    void addTopIfSnapshotRoot() {
      if (top.liveState().getSnapshotCount() > 0) {
        roots.add(top.id());
      }
    }
  }

  private final NamespaceReader reader;
  private final Transaction tx;
  private final JobLauncher jobs;
  private final boolean isInternal;
  private final Map<Long, Request> requests = new LinkedHashMap<>();

  QuotaReviewScheduler(NamespaceReader reader, JobLauncher jobs, boolean isInternal) {
    this.reader = reader;
    this.tx = reader.tx();
    this.jobs = jobs;
    this.isInternal = isInternal;
  }

  /**
   * Whether a change of storage policy is being reviewed for a snapshot root that the directory's
   * quota may be charged for.
   */
  static boolean isPolicyReviewPending(NamespaceReader reader, ResolvedInode directory)
      throws StoreException {
    Set<Long> roots = QuotaIndex.rootsOf(directory.containingSnapshots().ranges());
    if (roots.isEmpty() && reader.live().directory(directory.id()).getSnapshotRoots() == 0) {
      return false;
    }
    Set<Long> above = idsOf(directory, any -> true);
    for (long root : Set.copyOf(Sets.difference(roots, above))) {
      above.addAll(idsOf(reader.findById(root), any -> true));
    }
    return pendingAt(reader, above).stream().anyMatch(PendingReview::getChangesPolicy);
  }

  /** Requests a review of every snapshot root, and returns its job. */
  static long reviewAll(Transaction tx, JobLauncher jobs) throws IOException {
    return add(
        tx,
        jobs,
        NamespaceTables.ROOT_INODE_ID,
        PendingReview.newBuilder().setSearch(true).build());
  }

  /** The directories with a quota among an inode and its ancestors. */
  static Set<Long> quotasOnPath(@Nullable ResolvedInode node) {
    return idsOf(node, above -> above.inode().hasQuota());
  }

  void quotaAdded(ResolvedInode directory) {
    Request request = requestFor(directory);
    request.roots.addAll(QuotaIndex.rootsOf(directory.containingSnapshots().ranges()));
    request.quotas.add(directory.id());
    request.includesAllRootsBeneath = true;
    request.gainsQuota = true;
  }

  /** Call this before moving an inode that is a snapshot root or has such roots beneath it. */
  void moving(ResolvedInode node, ResolvedInode parent) {
    Request request = requestFor(node);
    ResolvedInode former = node.parent();
    request.formerAncestors.addAll(
        Sets.difference(idsOf(former, any -> true), idsOf(parent, any -> true)));
    Set<Long> from = quotasOnPath(former);
    Set<Long> to = quotasOnPath(parent);
    if (!from.equals(to)) {
      request.addTopIfSnapshotRoot();
      request.quotas.addAll(Sets.symmetricDifference(from, to));
      request.includesAllRootsBeneath = true;
      request.gainsQuota |= !from.containsAll(to);
    }
    if (policyOf(former) != parent.storagePolicy()) {
      request.addTopIfSnapshotRoot();
      request.quotas.addAll(to);
      request.includesInheritingRoots |= isInternal || node.inode().getStoragePolicy() == 0;
      request.changesPolicy = true;
    }
  }

  /** Call this after changing the storage policy of a directory with snapshot roots beneath it. */
  void policyChanged(ResolvedInode directory, int before) {
    int inForce = before == 0 ? policyOf(directory.parent()) : before;
    if (isInternal || inForce != directory.storagePolicy()) {
      Request request = requestFor(directory);
      request.quotas.addAll(quotasOnPath(directory));
      request.includesInheritingRoots = true;
      request.changesPolicy = true;
    }
  }

  /**
   * Completes the requests, and returns whether any needs a review. Call it after the transaction's
   * changes, and before any index row is locked.
   */
  boolean prepareRequests() throws StoreException {
    for (Request request : requests.values()) {
      // A pending review that searches beneath a former ancestor would no longer find the roots
      // that have moved, so this request takes on its work for them.
      for (PendingReview left : pendingAt(reader, request.formerAncestors)) {
        request.addTopIfSnapshotRoot();
        request.quotas.addAll(left.getQuotasList());
        request.includesAllRootsBeneath = true;
        request.gainsQuota = true;
        request.changesPolicy |= left.getChangesPolicy();
      }
    }
    requests.values().removeIf(Request::isEmpty);
    return !requests.isEmpty();
  }

  /** Whether the control row must be locked exclusively: in format 1 it names the only review. */
  boolean needsControlRow(QuotaIndex quotaIndex) throws StoreException {
    return !requests.isEmpty()
        && !quotaIndex.control().getPerRoot()
        && quotaIndex.control().getInUse();
  }

  /**
   * Starts or extends the reviews, and marks the counters that they may change. A snapshot root is
   * left out if no quota was charged for it and it gains none.
   */
  void submit(QuotaIndex quotaIndex, UsageCounterUpdater counters) throws IOException {
    if (requests.isEmpty()) {
      return;
    }
    if (!quotaIndex.control().getPerRoot()) {
      QuotaReviewWorker.requestForAllRoots(quotaIndex, jobs, tx);
      return;
    }
    Set<Long> maybeUncharged = new HashSet<>();
    for (Request request : requests.values()) {
      addRootsBeneath(request);
      maybeUncharged.addAll(request.gainsQuota ? Set.of() : request.roots);
    }
    quotaIndex.lock(List.of(), maybeUncharged);
    List<Request> needed = new ArrayList<>();
    for (Request request : requests.values()) {
      for (long root : request.gainsQuota ? List.<Long>of() : List.copyOf(request.roots)) {
        if (!quotaIndex.mayBeCharged(List.of(root))) {
          request.roots.remove(root);
        }
      }
      if (request.needsSearch || !request.roots.isEmpty()) {
        needed.add(request);
      }
    }
    tx.lockOrRestart(needed.stream().map(request -> lockOf(request.top.id())).toList());
    for (Request request : needed) {
      add(
          tx,
          jobs,
          request.top.id(),
          PendingReview.newBuilder()
              .addAllRoots(request.roots)
              .setSearch(request.needsSearch)
              .addAllQuotas(request.quotas)
              .setChangesPolicy(request.changesPolicy)
              .build());
      request.quotas.forEach(directory -> counters.addPendingReview(directory, request.top.id()));
    }
  }

  /** Locks and returns an inode's pending review; null if it has none. */
  static @Nullable PendingReview lock(Transaction tx, long top) throws StoreException {
    tx.lockOrRestart(List.of(lockOf(top)));
    return tx.getLocked(TABLE, Key.of(top));
  }

  private void addRootsBeneath(Request request) throws StoreException {
    if (request.includesAllRootsBeneath || request.includesInheritingRoots) {
      // A rollback may also have changed the storage policies between the inode and the roots, so
      // the NameNode's own work reviews them all.
      boolean onlyInheriting = !request.includesAllRootsBeneath && !isInternal;
      List<Long> found = SnapshotRootSearch.findIfFew(reader.live(), request.top, onlyInheriting);
      request.needsSearch = found == null;
      request.roots.addAll(requireNonNullElse(found, List.of()));
    }
  }

  private static long add(Transaction tx, JobLauncher jobs, long top, PendingReview wanted)
      throws IOException {
    PendingReview pending = lock(tx, top);
    if (pending == null) {
      long job = QuotaReviewWorker.start(jobs, tx, top);
      tx.insert(TABLE, Key.of(top), wanted.toBuilder().setJob(job).build());
      return job;
    }
    PendingReview both = pending.toBuilder().mergeFrom(wanted).build();
    tx.put(
        TABLE,
        Key.of(top),
        both.toBuilder()
            .clearRoots()
            .addAllRoots(new TreeSet<>(both.getRootsList()))
            .clearQuotas()
            .addAllQuotas(new TreeSet<>(both.getQuotasList()))
            .build());
    return pending.getJob();
  }

  private Request requestFor(ResolvedInode top) {
    return requests.computeIfAbsent(top.id(), id -> new Request(top));
  }

  private static Collection<PendingReview> pendingAt(NamespaceReader reader, Set<Long> inodes)
      throws StoreException {
    return reader.live().readExisting(TABLE, inodes.stream().map(Key::of).toList()).values();
  }

  private static LockRequest lockOf(long top) {
    return LockRequest.on(TABLE, Key.of(top), LockMode.EXCLUSIVE);
  }

  private static int policyOf(@Nullable ResolvedInode directory) {
    return directory == null ? 0 : directory.storagePolicy();
  }

  private static Set<Long> idsOf(@Nullable ResolvedInode node, Predicate<ResolvedInode> test) {
    List<ResolvedInode> pathInodes = node == null ? List.of() : node.pathInodes();
    return pathInodes.stream()
        .filter(test)
        .map(ResolvedInode::id)
        .collect(toCollection(HashSet::new));
  }
}
