package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNullElse;
import static java.util.stream.Collectors.toCollection;

import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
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
public final class ReviewRequests {
  /** The pending reviews, keyed by the inode that was changed. */
  public static final Table<PendingReview> TABLE =
      Table.declare(805, "quota_reviews", PendingReview.parser());

  /**
   * The review that one changed inode needs. The inode is in a snapshot, is a snapshot root, or has
   * snapshot roots beneath it.
   */
  private static final class Request {
    final Node top;
    final Set<Long> roots = new HashSet<>();

    /** The directories whose snapshot usage may change. */
    final Set<Long> quotas = new HashSet<>();

    /** The directories that a move takes the inode out of. */
    final Set<Long> formerAncestors = new HashSet<>();

    /** Whether every snapshot root beneath the inode needs the review. */
    boolean concernsAllBeneath;

    /** Whether the snapshot roots that inherit their storage policy through the inode need it. */
    boolean concernsHeirsBeneath;

    /** Whether a new quota may be charged, so that even roots with no quota so far need it. */
    boolean gainsQuota;

    boolean changesPolicy;

    /** Whether the job must find the roots beneath, as this transaction could not list them. */
    boolean needsSearch;

    Request(Node top) {
      this.top = top;
    }

    boolean isEmpty() {
      return roots.isEmpty() && !concernsAllBeneath && !concernsHeirsBeneath;
    }

    void addTop() {
      if (top.live().getSnapshotCount() > 0) {
        roots.add(top.id());
      }
    }
  }

  private final Tree tree;
  private final Transaction tx;
  private final Jobs jobs;
  private final boolean isOwnWork;
  private final Map<Long, Request> requests = new LinkedHashMap<>();

  ReviewRequests(Tree tree, Jobs jobs, boolean isOwnWork) {
    this.tree = tree;
    this.tx = tree.tx();
    this.jobs = jobs;
    this.isOwnWork = isOwnWork;
  }

  /**
   * Whether a change of storage policy is being reviewed for a snapshot root that the directory's
   * quota may be charged for.
   */
  static boolean isPolicyPending(Tree tree, Node directory) throws StoreException {
    Set<Long> roots = RootLedgers.rootsOf(directory.cover().spans());
    if (roots.isEmpty() && tree.live().directory(directory.id()).getSnapshotRoots() == 0) {
      return false;
    }
    Set<Long> above = idsOf(directory, any -> true);
    for (long root : Set.copyOf(Sets.difference(roots, above))) {
      above.addAll(idsOf(tree.find(root), any -> true));
    }
    return pendingAt(tree, above).stream().anyMatch(PendingReview::getChangesPolicy);
  }

  /** Requests a review of every snapshot root, and returns its job. */
  static long reviewAll(Transaction tx, Jobs jobs) throws IOException {
    return add(tx, jobs, Tables.ROOT_ID, PendingReview.newBuilder().setSearch(true).build());
  }

  /** The directories with a quota among an inode and its ancestors. */
  static Set<Long> quotasOver(@Nullable Node node) {
    return idsOf(node, above -> above.inode().hasQuota());
  }

  void quotaOpened(Node directory) {
    Request request = requestFor(directory);
    request.roots.addAll(RootLedgers.rootsOf(directory.cover().spans()));
    request.quotas.add(directory.id());
    request.concernsAllBeneath = true;
    request.gainsQuota = true;
  }

  /** Call this before moving an inode that is a snapshot root or has such roots beneath it. */
  void moving(Node node, Node parent) {
    Request request = requestFor(node);
    Node former = node.parent();
    request.formerAncestors.addAll(
        Sets.difference(idsOf(former, any -> true), idsOf(parent, any -> true)));
    Set<Long> from = quotasOver(former);
    Set<Long> to = quotasOver(parent);
    if (!from.equals(to)) {
      request.addTop();
      request.quotas.addAll(Sets.symmetricDifference(from, to));
      request.concernsAllBeneath = true;
      request.gainsQuota |= !from.containsAll(to);
    }
    if (policyOf(former) != parent.storagePolicy()) {
      request.addTop();
      request.quotas.addAll(to);
      request.concernsHeirsBeneath |= isOwnWork || node.inode().getStoragePolicy() == 0;
      request.changesPolicy = true;
    }
  }

  /** Call this after changing the storage policy of a directory with snapshot roots beneath it. */
  void policyChanged(Node directory, int before) {
    int inForce = before == 0 ? policyOf(directory.parent()) : before;
    if (isOwnWork || inForce != directory.storagePolicy()) {
      Request request = requestFor(directory);
      request.quotas.addAll(quotasOver(directory));
      request.concernsHeirsBeneath = true;
      request.changesPolicy = true;
    }
  }

  /**
   * Completes the requests, and returns whether any needs a review. Call it after the transaction's
   * changes, and before any index row is locked.
   */
  boolean isAnyWanted() throws StoreException {
    for (Request request : requests.values()) {
      // A pending review that searches beneath a former ancestor would no longer find the roots
      // that have moved, so this request takes on its work for them.
      for (PendingReview left : pendingAt(tree, request.formerAncestors)) {
        request.addTop();
        request.quotas.addAll(left.getQuotasList());
        request.concernsAllBeneath = true;
        request.gainsQuota = true;
        request.changesPolicy |= left.getChangesPolicy();
      }
    }
    requests.values().removeIf(Request::isEmpty);
    return !requests.isEmpty();
  }

  /** Whether the control row must be locked exclusively: in format 1 it names the only review. */
  boolean needsControlRow(RootLedgers ledgers) throws StoreException {
    return !requests.isEmpty() && !ledgers.control().getPerRoot() && ledgers.control().getInUse();
  }

  /**
   * Starts or extends the reviews, and marks the counters that they may change. A snapshot root is
   * left out if no quota was charged for it and it gains none.
   */
  void submit(RootLedgers ledgers, Accounts accounts) throws IOException {
    if (requests.isEmpty()) {
      return;
    }
    if (!ledgers.control().getPerRoot()) {
      Review.requestOfAllRoots(ledgers, jobs, tx);
      return;
    }
    Set<Long> inDoubt = new HashSet<>();
    for (Request request : requests.values()) {
      addRootsBeneath(request);
      inDoubt.addAll(request.gainsQuota ? Set.of() : request.roots);
    }
    ledgers.lock(List.of(), inDoubt);
    List<Request> needed = new ArrayList<>();
    for (Request request : requests.values()) {
      for (long root : request.gainsQuota ? List.<Long>of() : List.copyOf(request.roots)) {
        if (!ledgers.mayBeCharged(List.of(root))) {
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
      request.quotas.forEach(directory -> accounts.awaitReview(directory, request.top.id()));
    }
  }

  /** Locks and returns an inode's pending review; null if it has none. */
  static @Nullable PendingReview lock(Transaction tx, long top) throws StoreException {
    tx.lockOrRestart(List.of(lockOf(top)));
    return tx.locked(TABLE, Key.of(top));
  }

  private void addRootsBeneath(Request request) throws StoreException {
    if (request.concernsAllBeneath || request.concernsHeirsBeneath) {
      // A rollback may also have changed the storage policies between the inode and the roots, so
      // the NameNode's own work reviews them all.
      boolean onlyHeirs = !request.concernsAllBeneath && !isOwnWork;
      List<Long> found = RootsBeneath.ifFew(tree.live(), request.top, onlyHeirs);
      request.needsSearch = found == null;
      request.roots.addAll(requireNonNullElse(found, List.of()));
    }
  }

  private static long add(Transaction tx, Jobs jobs, long top, PendingReview wanted)
      throws IOException {
    PendingReview pending = lock(tx, top);
    if (pending == null) {
      long job = Review.start(jobs, tx, top);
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

  private Request requestFor(Node top) {
    return requests.computeIfAbsent(top.id(), id -> new Request(top));
  }

  private static Collection<PendingReview> pendingAt(Tree tree, Set<Long> inodes)
      throws StoreException {
    return tree.live().present(TABLE, inodes.stream().map(Key::of).toList()).values();
  }

  private static Lock lockOf(long top) {
    return Lock.on(TABLE, Key.of(top), LockMode.EXCLUSIVE);
  }

  private static int policyOf(@Nullable Node directory) {
    return directory == null ? 0 : directory.storagePolicy();
  }

  private static Set<Long> idsOf(@Nullable Node node, Predicate<Node> test) {
    List<Node> lineage = node == null ? List.of() : node.lineage();
    return lineage.stream().filter(test).map(Node::id).collect(toCollection(HashSet::new));
  }
}
