package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Iterables;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.QuotaAncestor;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.NamespaceListener;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.undolog.RowChange;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Turns one transaction's changes to the namespace into changes to the quota counters. A change to
 * an inode without quota ancestors touches no counter.
 *
 * <p>The NameNode's own work, such as a purge or a rollback, is never refused by a quota and never
 * waits for a count. A rollback moves directories in several transactions at once, so it cannot
 * measure them. A counter that such a directory enters or leaves is recomputed by {@link
 * QuotaCountWorker} instead.
 */
public final class QuotaTracker implements NamespaceListener {
  private record Change(ResolvedInode node, Inode before) {}

  private final NamespaceWriter namespace;
  private final IdGenerator countIds;
  private final UsageCounterUpdater counters;
  private final SnapshotCharges snapshotCharges;
  private final QuotaReviewScheduler reviews;
  private final boolean isInternal;

  /** The directories whose storage policy has changed, or that have gained or lost their quota. */
  private final Map<Long, Change> directories = new LinkedHashMap<>();

  QuotaTracker(NamespaceWriter namespace, JobLauncher jobs, IdGenerator countIds) {
    this.namespace = namespace;
    this.countIds = countIds;
    this.counters = new UsageCounterUpdater(namespace.tx(), jobs);
    this.isInternal = namespace.origin().isInternal();
    this.reviews = new QuotaReviewScheduler(namespace.reader(), jobs, isInternal);
    this.snapshotCharges = new SnapshotCharges(namespace.reader(), reviews);
  }

  /**
   * The tracker of a transaction, for the operations that have more to tell it than their writes.
   */
  public static QuotaTracker of(NamespaceWriter namespace) {
    return (QuotaTracker) namespace.listener();
  }

  /** Whether an undo record may hold a name or a block that the live inode has given up. */
  public static boolean affectsSnapshotUsage(RowChange change) {
    return change.row().table() == NamespaceTables.LOCATIONS
        || change.row().table() == NamespaceTables.EXTENTS;
  }

  @Override
  public void created(ResolvedInode node) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.of(node);
    if (!ancestors.isEmpty()) {
      charge(node.parent(), ancestors, QuotaCounts.of(node.inode()));
    }
    if (node.liveState().getCarriedCount() > 0) {
      noteSnapshotUsageChange(node);
    }
    if (node.inode().hasQuota()) {
      createCounter(node, QuotaCounts.ONE_NAME);
    }
  }

  @Override
  public void changed(ResolvedInode node, Inode before) {
    Inode after = node.inode();
    if (before.getLive().getSnapshotCount() == 0 && after.getLive().getSnapshotCount() > 0) {
      snapshotCharges.firstSnapshotTaken(node.id());
    }
    if (node.isDirectory()) {
      if (before.hasQuota() != after.hasQuota()
          || before.getStoragePolicy() != after.getStoragePolicy()) {
        directories.putIfAbsent(node.id(), new Change(node, before));
      }
      return;
    }
    List<QuotaAncestor> ancestors = QuotaAncestors.of(node);
    QuotaCounts growth =
        ancestors.isEmpty()
            ? QuotaCounts.NONE
            : QuotaCounts.of(after).minus(QuotaCounts.of(before));
    if (!growth.equals(QuotaCounts.NONE)) {
      charge(node.parent(), ancestors, growth);
    }
  }

  @Override
  public void extentChanged(
      ResolvedInode file, @Nullable FileExtent before, @Nullable FileExtent after) {
    boolean onlyGrows =
        after != null
            && (before == null
                ? after.getBlockId() == file.liveState().getWriter().getBlockId()
                : before.getBlockId() == after.getBlockId()
                    && before.getReplication() == after.getReplication()
                    && before.getLength() <= after.getLength());
    // A writer that only adds bytes changes no snapshot usage. A rollback or a concat can, since it
    // may give a file back bytes that only a snapshot held.
    if (!onlyGrows || isInternal) {
      noteSnapshotUsageChange(file);
    }
  }

  @Override
  public void moving(ResolvedInode node, @Nullable ResolvedInode parent) throws IOException {
    snapshotCharges.indexQuotasOnPath(node);
    if (parent == null) {
      detaching(node);
      return;
    }
    int policy = node.inode().getStoragePolicy();
    List<QuotaAncestor> from = QuotaAncestors.withStoragePolicy(policy, QuotaAncestors.of(node));
    List<QuotaAncestor> to =
        QuotaAncestors.withStoragePolicy(policy, QuotaAncestors.forChildOf(parent));
    if (!from.equals(to)) {
      transfer(node, parent, without(from, to), without(to, from));
    }
    if (namespace.snapshotRootsWithin(node) > 0) {
      reviews.moving(node, parent);
    }
    if (node.liveState().getPayersCount() > 0) {
      counters.addDetachedTrees(node.liveState().getPayersList(), -1);
      namespace.updateLive(node, LiveState.Builder::clearPayers);
    }
    dropTemporaryCounter(node);
  }

  @Override
  public void removing(ResolvedInode node) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.of(node);
    if (!ancestors.isEmpty()) {
      counters.addLiveUsage(ancestors, QuotaCounts.NONE.minus(QuotaCounts.of(node.inode())));
    }
    counters.addDetachedTrees(node.liveState().getPayersList(), -1);
    if (node.liveState().getCountId() != 0) {
      counters.delete(node.id());
    }
    noteSnapshotUsageChange(node);
  }

  /**
   * Verifies the space quotas for a whole concat before its job starts. A source that is in a
   * snapshot is assumed to free nothing, although part of it may be newer than the snapshot.
   */
  @Override
  public void concatenating(ResolvedInode target, List<ResolvedInode> sources) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.of(target);
    if (ancestors.isEmpty()) {
      return;
    }
    QuotaCounts net = QuotaCounts.NONE;
    for (ResolvedInode source : sources) {
      QuotaCounts moved =
          QuotaCounts.ofBytes(source.inode().getLength(), target.inode().getReplication());
      net = net.plus(moved.withDefaultPolicy(target.inode().getStoragePolicy()));
      if (!isInSnapshot(source)) {
        net = net.minus(QuotaCounts.of(source.inode()));
      }
    }
    counters.verifyBeforeCommitAsIfAdded(target.parent(), ancestors, net);
  }

  /**
   * Has an undo record's inode recharged, because the record was dropped, claimed by another
   * snapshot, or reached by a review. One transaction may report the records of only one snapshot
   * root.
   */
  public void undoRecordProcessed(long root, RowChange change) {
    if (affectsSnapshotUsage(change)) {
      snapshotCharges.processed(root, change);
    }
  }

  /**
   * Notes that a reclaim has processed the last undo record of its deleted snapshot, so the
   * snapshot root's index row may no longer be needed.
   */
  public void reclaimFinished(long root) {
    snapshotCharges.reclaimFinished(root);
  }

  /**
   * Charges a new detached directory, and all that it will hold, as if it were a child of another
   * directory.
   */
  public void chargeAsChildOf(ResolvedInode detached, ResolvedInode directory) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.forChildOf(directory);
    counters.addLiveUsage(ancestors, QuotaCounts.ONE_NAME);
    chargeAsDetachedTree(detached, ancestors);
  }

  /**
   * Makes sure that a locked directory has a counter of exactly what would move with it, starting a
   * count job if need be. A directory without a quota loses the counter once it has moved.
   */
  public void ensureCounter(ResolvedInode directory) throws IOException {
    if (directory.liveState().getCountId() != 0) {
      if (SubtreeUsage.includesDetachedTrees(namespace.reader(), directory)) {
        counters.recount(directory.id());
      }
    } else if (directory.isDirectory()) {
      createCounter(directory, directory.hasChildren() ? null : QuotaCounts.ONE_NAME);
    }
  }

  /** Undoes {@link #ensureCounter} for a directory that was not moved after all. */
  public void dropTemporaryCounter(ResolvedInode directory) throws IOException {
    if (directory.liveState().getCountId() != 0 && !directory.inode().hasQuota()) {
      counters.delete(directory.id());
      namespace.updateLive(directory, LiveState.Builder::clearCountId);
    }
  }

  @Override
  public void beforeUndoRecords() throws IOException {
    for (Change change : List.copyOf(directories.values())) {
      ResolvedInode directory = change.node;
      if (change.before.getStoragePolicy() != directory.inode().getStoragePolicy()) {
        changePolicy(directory, change.before.getStoragePolicy());
      }
      if (!directory.inode().hasQuota()) {
        dropTemporaryCounter(directory);
      } else if (!change.before.hasQuota()) {
        SubtreeUsage small =
            isInternal ? null : SubtreeUsage.walkIfSmall(namespace.reader(), directory);
        createCounter(directory, small == null ? null : small.usage());
      }
    }
  }

  /** Snapshot usage is computed from the undo log, so the charges are written only now. */
  @Override
  public void afterUndoRecords() throws IOException {
    snapshotCharges.apply(counters);
    counters.write();
  }

  /**
   * Handles the deletion of a tree. Its usage is subtracted at once if it is small and in no
   * snapshot. Otherwise each inode stays in the live usage until it is purged, and its snapshot
   * usage is charged in that same commit.
   */
  private void detaching(ResolvedInode node) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.of(node);
    if (ancestors.isEmpty()) {
      return;
    }
    SubtreeUsage small =
        node.containingSnapshots().isEmpty()
            ? SubtreeUsage.walkIfSmall(namespace.reader(), node)
            : null;
    if (small == null || small.isInSnapshots()) {
      chargeAsDetachedTree(node, ancestors);
    } else {
      counters.addLiveUsage(
          ancestors,
          QuotaCounts.NONE.minus(small.usage().withDefaultPolicy(node.inode().getStoragePolicy())));
    }
  }

  /**
   * Stores the quota ancestors with the top of a detached tree, so that they stay charged for it.
   */
  private void chargeAsDetachedTree(ResolvedInode top, List<QuotaAncestor> ancestors)
      throws StoreException {
    counters.addDetachedTrees(ancestors, 1);
    namespace.updateLive(top, live -> live.addAllPayers(ancestors));
  }

  /**
   * Moves a tree's live usage from some quota ancestors to others.
   *
   * @param parent the directory whose path's quotas must allow that; null to verify none
   */
  private void transfer(
      ResolvedInode node,
      @Nullable ResolvedInode parent,
      List<QuotaAncestor> from,
      List<QuotaAncestor> to)
      throws IOException {
    if (isInternal && node.isDirectory()) {
      Iterables.concat(from, to).forEach(ancestor -> counters.recount(ancestor.getDirectory()));
    } else {
      QuotaCounts usage = SubtreeUsage.measure(namespace.reader(), node);
      counters.addLiveUsage(from, QuotaCounts.NONE.minus(usage));
      charge(parent, to, usage);
    }
  }

  /** As in Apache HDFS, no quota refuses a change of storage policy. */
  private void changePolicy(ResolvedInode directory, int before) throws IOException {
    List<QuotaAncestor> ancestors = QuotaAncestors.of(directory);
    if (!ancestors.isEmpty()) {
      transfer(
          directory,
          null,
          QuotaAncestors.withStoragePolicy(before, ancestors),
          QuotaAncestors.withStoragePolicy(directory.inode().getStoragePolicy(), ancestors));
    }
    // Only snapshot roots beneath the directory need a review. Its own snapshots keep the storage
    // policy that it had when they were taken.
    if (namespace.snapshotRootsWithin(directory)
        > Math.min(1, directory.liveState().getSnapshotCount())) {
      reviews.policyChanged(directory, before);
    }
  }

  private void charge(
      @Nullable ResolvedInode directory, List<QuotaAncestor> ancestors, QuotaCounts usage) {
    counters.addLiveUsage(ancestors, usage);
    if (!isInternal) {
      counters.verifyBeforeCommit(directory, usage);
    }
  }

  /**
   * Creates a directory's counter with the given live usage. If that is null, a job computes it.
   */
  private void createCounter(ResolvedInode directory, @Nullable QuotaCounts usage)
      throws IOException {
    long id = countIds.next();
    boolean hasQuota = directory.inode().hasQuota();
    namespace.updateLive(directory, live -> live.setCountId(id));
    counters.create(
        directory.id(),
        UsageCounter.newBuilder()
            .setId(hasQuota ? id : 0)
            .setCountId(id)
            .setLive(requireNonNullElse(usage, QuotaCounts.NONE).amount())
            .build());
    if (usage == null) {
      counters.recount(directory.id());
    }
    if (hasQuota) {
      snapshotCharges.quotaAdded();
      if (!directory.containingSnapshots().isEmpty()
          || namespace.snapshotRootsWithin(directory) > 0) {
        reviews.quotaAdded(directory);
      }
    }
  }

  /**
   * Has an inode recharged if it is in a snapshot and a quota may be charged for it. With no quota
   * on its path, that can be only if the inode or an ancestor has moved since a snapshot. The
   * NameNode's own work always recharges, because the jobs of a rollback change each other's paths.
   */
  private void noteSnapshotUsageChange(ResolvedInode node) {
    if (!node.containingSnapshots().isEmpty()
        && (isInternal
            || node.pathInodes().stream()
                .anyMatch(
                    above ->
                        above.inode().hasQuota() || above.liveState().getCarriedCount() > 0))) {
      snapshotCharges.changed(node);
    }
  }

  private boolean isInSnapshot(ResolvedInode node) throws StoreException {
    for (SnapshotIdRange range : node.containingSnapshots().ranges()) {
      if (namespace.reader().catalog().newestIn(range) != 0) {
        return true;
      }
    }
    return false;
  }

  private static List<QuotaAncestor> without(
      List<QuotaAncestor> ancestors, List<QuotaAncestor> others) {
    return ancestors.stream().filter(ancestor -> !others.contains(ancestor)).toList();
  }
}
