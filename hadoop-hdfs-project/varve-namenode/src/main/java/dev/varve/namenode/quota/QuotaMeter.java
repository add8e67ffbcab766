package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Iterables;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.NamespaceListener;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Payer;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.quota.rows.Account;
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
 * measure them. A counter that such a directory enters or leaves is recomputed by a {@code count}
 * job instead.
 */
public final class QuotaMeter implements NamespaceListener {
  private record Change(Node node, Inode before) {}

  private final Namespace namespace;
  private final IdSequence ids;
  private final Accounts accounts;
  private final KeptLedger ledger;
  private final ReviewRequests reviews;
  private final boolean isOwnWork;

  /** The directories whose storage policy has changed, or that have gained or lost their quota. */
  private final Map<Long, Change> directories = new LinkedHashMap<>();

  QuotaMeter(Namespace namespace, Jobs jobs, IdSequence ids) {
    this.namespace = namespace;
    this.ids = ids;
    this.accounts = new Accounts(namespace.tx(), jobs);
    this.isOwnWork = namespace.origin().isInternal();
    this.reviews = new ReviewRequests(namespace.tree(), jobs, isOwnWork);
    this.ledger = new KeptLedger(namespace.tree(), reviews);
  }

  /**
   * The tracker of a transaction, for the operations that have more to tell it than their writes.
   */
  public static QuotaMeter of(Namespace namespace) {
    return (QuotaMeter) namespace.listener();
  }

  /** Whether an undo record may hold a name or a block that the live inode has given up. */
  public static boolean bearsOnCharges(RowChange change) {
    return change.row().table() == Tables.PLACES || change.row().table() == Tables.EXTENTS;
  }

  @Override
  public void created(Node node) throws IOException {
    List<Payer> payers = Payers.of(node);
    if (!payers.isEmpty()) {
      charge(node.parent(), payers, Usage.of(node.inode()));
    }
    if (node.live().getCarriedCount() > 0) {
      noteKept(node);
    }
    if (node.inode().hasQuota()) {
      open(node, Usage.ONE_NAME);
    }
  }

  @Override
  public void changed(Node node, Inode before) {
    Inode after = node.inode();
    if (before.getLive().getSnapshotCount() == 0 && after.getLive().getSnapshotCount() > 0) {
      ledger.firstSnapshotOf(node.id());
    }
    if (node.isDirectory()) {
      if (before.hasQuota() != after.hasQuota()
          || before.getStoragePolicy() != after.getStoragePolicy()) {
        directories.putIfAbsent(node.id(), new Change(node, before));
      }
      return;
    }
    List<Payer> payers = Payers.of(node);
    Usage growth = payers.isEmpty() ? Usage.NONE : Usage.of(after).minus(Usage.of(before));
    if (!growth.equals(Usage.NONE)) {
      charge(node.parent(), payers, growth);
    }
  }

  @Override
  public void extentChanged(Node file, @Nullable FileExtent before, @Nullable FileExtent after) {
    boolean onlyGrows =
        after != null
            && (before == null
                ? after.getBlockId() == file.live().getWriter().getBlockId()
                : before.getBlockId() == after.getBlockId()
                    && before.getReplication() == after.getReplication()
                    && before.getLength() <= after.getLength());
    // A writer that only adds bytes changes no snapshot usage. A rollback or a concat can, since it
    // may give a file back bytes that only a snapshot held.
    if (!onlyGrows || isOwnWork) {
      noteKept(file);
    }
  }

  @Override
  public void moving(Node node, @Nullable Node parent) throws IOException {
    ledger.link(node);
    if (parent == null) {
      hiding(node);
      return;
    }
    int policy = node.inode().getStoragePolicy();
    List<Payer> from = Payers.overriding(policy, Payers.of(node));
    List<Payer> to = Payers.overriding(policy, Payers.forChildOf(parent));
    if (!from.equals(to)) {
      transfer(node, parent, without(from, to), without(to, from));
    }
    if (namespace.snapshotRootsWithin(node) > 0) {
      reviews.moving(node, parent);
    }
    if (node.live().getPayersCount() > 0) {
      accounts.countHiddenTrees(node.live().getPayersList(), -1);
      namespace.updateLive(node, LiveState.Builder::clearPayers);
    }
    uncount(node);
  }

  @Override
  public void erasing(Node node) throws IOException {
    List<Payer> payers = Payers.of(node);
    if (!payers.isEmpty()) {
      accounts.charge(payers, Usage.NONE.minus(Usage.of(node.inode())));
    }
    accounts.countHiddenTrees(node.live().getPayersList(), -1);
    if (node.live().getCountId() != 0) {
      accounts.close(node.id());
    }
    noteKept(node);
  }

  /**
   * Verifies the space quotas for a whole concat before its job starts. A source that is in a
   * snapshot is assumed to free nothing, although part of it may be newer than the snapshot.
   */
  @Override
  public void joining(Node target, List<Node> sources) throws IOException {
    List<Payer> payers = Payers.of(target);
    if (payers.isEmpty()) {
      return;
    }
    Usage net = Usage.NONE;
    for (Node source : sources) {
      Usage moved = Usage.ofBytes(source.inode().getLength(), target.inode().getReplication());
      net = net.plus(moved.under(target.inode().getStoragePolicy()));
      if (!isInSnapshot(source)) {
        net = net.minus(Usage.of(source.inode()));
      }
    }
    accounts.foresee(target.parent(), payers, net);
  }

  /**
   * Has an undo record's inode recharged, because the record was dropped, claimed by another
   * snapshot, or reached by a review. One transaction may report the records of only one snapshot
   * root.
   */
  public void released(long root, RowChange change) {
    if (bearsOnCharges(change)) {
      ledger.released(root, change);
    }
  }

  /** The last undo record of a deleted snapshot has been {@linkplain #released released}. */
  public void reclaimed(long root) {
    ledger.reclaimed(root);
  }

  /**
   * Charges a new detached directory, and all that it will hold, as if it were a child of another
   * directory.
   */
  public void annex(Node hidden, Node directory) throws IOException {
    List<Payer> payers = Payers.forChildOf(directory);
    accounts.charge(payers, Usage.ONE_NAME);
    leaveCharged(hidden, payers);
  }

  /**
   * Makes sure that a locked directory has a counter of exactly what would move with it, starting a
   * {@code count} job if need be. A directory without a quota loses the counter once it has moved.
   */
  public void count(Node directory) throws IOException {
    if (directory.live().getCountId() != 0) {
      if (Subtree.paysForHiddenTrees(namespace.tree(), directory)) {
        accounts.recount(directory.id());
      }
    } else if (directory.isDirectory()) {
      open(directory, directory.hasChildren() ? null : Usage.ONE_NAME);
    }
  }

  /** Undoes {@link #count} for a directory that was not moved after all. */
  public void uncount(Node directory) throws IOException {
    if (directory.live().getCountId() != 0 && !directory.inode().hasQuota()) {
      accounts.close(directory.id());
      namespace.updateLive(directory, LiveState.Builder::clearCountId);
    }
  }

  @Override
  public void beforeLogging() throws IOException {
    for (Change change : List.copyOf(directories.values())) {
      Node directory = change.node;
      if (change.before.getStoragePolicy() != directory.inode().getStoragePolicy()) {
        changePolicy(directory, change.before.getStoragePolicy());
      }
      if (!directory.inode().hasQuota()) {
        uncount(directory);
      } else if (!change.before.hasQuota()) {
        Subtree small = isOwnWork ? null : Subtree.ifSmall(namespace.tree(), directory);
        open(directory, small == null ? null : small.usage());
      }
    }
  }

  /** Snapshot usage is computed from the undo log, so the charges are written only now. */
  @Override
  public void afterLogging() throws IOException {
    ledger.settle(accounts);
    accounts.write();
  }

  /**
   * Handles the deletion of a tree. Its usage is subtracted at once if it is small and in no
   * snapshot. Otherwise each inode stays in the live usage until it is purged, and its snapshot
   * usage is charged in that same commit.
   */
  private void hiding(Node node) throws IOException {
    List<Payer> payers = Payers.of(node);
    if (payers.isEmpty()) {
      return;
    }
    Subtree small = node.cover().isEmpty() ? Subtree.ifSmall(namespace.tree(), node) : null;
    if (small == null || small.isInSnapshots()) {
      leaveCharged(node, payers);
    } else {
      accounts.charge(
          payers, Usage.NONE.minus(small.usage().under(node.inode().getStoragePolicy())));
    }
  }

  /**
   * Stores the quota ancestors with the top of a detached tree, so that they stay charged for it.
   */
  private void leaveCharged(Node top, List<Payer> payers) throws StoreException {
    accounts.countHiddenTrees(payers, 1);
    namespace.updateLive(top, live -> live.addAllPayers(payers));
  }

  /**
   * Moves a tree's live usage from some quota ancestors to others.
   *
   * @param parent the directory whose path's quotas must allow that; null to verify none
   */
  private void transfer(Node node, @Nullable Node parent, List<Payer> from, List<Payer> to)
      throws IOException {
    if (isOwnWork && node.isDirectory()) {
      Iterables.concat(from, to).forEach(payer -> accounts.recount(payer.getDirectory()));
    } else {
      Usage usage = Subtree.measure(namespace.tree(), node);
      accounts.charge(from, Usage.NONE.minus(usage));
      charge(parent, to, usage);
    }
  }

  /** As in Apache HDFS, no quota refuses a change of storage policy. */
  private void changePolicy(Node directory, int before) throws IOException {
    List<Payer> payers = Payers.of(directory);
    if (!payers.isEmpty()) {
      transfer(
          directory,
          null,
          Payers.overriding(before, payers),
          Payers.overriding(directory.inode().getStoragePolicy(), payers));
    }
    // Only snapshot roots beneath the directory need a review. Its own snapshots keep the storage
    // policy that it had when they were taken.
    if (namespace.snapshotRootsWithin(directory)
        > Math.min(1, directory.live().getSnapshotCount())) {
      reviews.policyChanged(directory, before);
    }
  }

  private void charge(@Nullable Node directory, List<Payer> payers, Usage usage) {
    accounts.charge(payers, usage);
    if (!isOwnWork) {
      accounts.demand(directory, usage);
    }
  }

  /**
   * Creates a directory's counter with the given live usage. If that is null, a job computes it.
   */
  private void open(Node directory, @Nullable Usage usage) throws IOException {
    long id = ids.next();
    boolean hasQuota = directory.inode().hasQuota();
    namespace.updateLive(directory, live -> live.setCountId(id));
    accounts.open(
        directory.id(),
        Account.newBuilder()
            .setId(hasQuota ? id : 0)
            .setCountId(id)
            .setLive(requireNonNullElse(usage, Usage.NONE).amount())
            .build());
    if (usage == null) {
      accounts.recount(directory.id());
    }
    if (hasQuota) {
      ledger.quotaOpened();
      if (!directory.cover().isEmpty() || namespace.snapshotRootsWithin(directory) > 0) {
        reviews.quotaOpened(directory);
      }
    }
  }

  /**
   * Has an inode recharged if it is in a snapshot and a quota may be charged for it. With no quota
   * on its path, that can be only if the inode or an ancestor has moved since a snapshot. The
   * NameNode's own work always recharges, because the jobs of a rollback change each other's paths.
   */
  private void noteKept(Node node) {
    if (!node.cover().isEmpty()
        && (isOwnWork
            || node.lineage().stream()
                .anyMatch(
                    above -> above.inode().hasQuota() || above.live().getCarriedCount() > 0))) {
      ledger.changed(node);
    }
  }

  private boolean isInSnapshot(Node node) throws StoreException {
    for (Span span : node.cover().spans()) {
      if (namespace.tree().catalog().newestIn(span) != 0) {
        return true;
      }
    }
    return false;
  }

  private static List<Payer> without(List<Payer> payers, List<Payer> others) {
    return payers.stream().filter(payer -> !others.contains(payer)).toList();
  }
}
