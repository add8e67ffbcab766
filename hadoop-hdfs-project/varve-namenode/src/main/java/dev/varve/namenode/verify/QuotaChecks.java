package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.QuotaAncestor;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.quota.QuotaCounts;
import dev.varve.namenode.quota.QuotaTracker;
import dev.varve.namenode.quota.SnapshotCharges;
import dev.varve.namenode.quota.UsageCounterUpdater;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Checks that each quota counter equals a fresh walk of its directory and of the detached trees
 * that are charged to it, and that the snapshot charges match what only snapshots hold. It runs
 * only if the earlier checks found no problem.
 *
 * <p>Its messages call a detached tree "hidden", and the table of snapshot charges "the ledger".
 */
final class QuotaChecks {
  private static final int COUNTER_BATCH_SIZE = 20_000;
  private static final int MAX_CACHED = 10_000;

  /**
   * A directory that a walk is in, the storage policy that its children inherit, and the key after
   * which their next page starts.
   */
  private record Level(long directory, int policy, @Nullable Key after) {}

  /** The number and the usage of the detached trees that are charged to one quota counter. */
  private record DetachedUsage(int trees, QuotaCounts usage) {
    static final DetachedUsage NONE = new DetachedUsage(0, QuotaCounts.NONE);

    DetachedUsage plus(DetachedUsage other) {
      return new DetachedUsage(trees + other.trees, usage.plus(other.usage));
    }
  }

  private record CounterId(long directory, long id) {}

  private final CheckContext context;
  private final UnfinishedJobs jobs;
  private final AncestorResolver ancestors;
  private final Map<CounterId, DetachedUsage> detachedUsage = new HashMap<>();
  private final Map<Long, UsageCounter> counters = new HashMap<>();
  private final Set<Long> checkedInodes = new HashSet<>();

  QuotaChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
    this.ancestors = new AncestorResolver(context, jobs);
  }

  void run() throws IOException {
    if (context.hasProblems()) {
      return;
    }
    context.sweep(NamespaceTables.ENTRIES, this::checkInode);
    for (long top : jobs.detachedTrees()) {
      measureDetachedTree(top);
    }
    long count =
        context.sweep(
            UsageCounterUpdater.TABLE, row -> checkCounter(row.key().partition(), row.value()));
    new QuotaIndexChecks(context, jobs).run();
    if (count == 0) {
      return;
    }
    checkSnapshotUsage();
    context.sweep(SnapshotCharges.TABLE, row -> checkCharge(row.key().partition()));
    context.sweep(
        UndoLog.RECORDS,
        row -> {
          RowChange change = UndoLog.decode(row).change();
          if (QuotaTracker.affectsSnapshotUsage(change)) {
            checkCharge(change.owner());
          }
        });
  }

  private void checkInode(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    if (inode.hasQuota() || inode.getLive().getCountId() != 0) {
      UsageCounter counter = context.read(UsageCounterUpdater.TABLE, Key.of(id));
      context.require(
          counter != null && inode.hasQuota() == (counter.getId() != 0),
          "Directory %d has lost its quota counter",
          id);
    }
    context.require(
        inode.getLive().getPayersCount() == 0
            || entry.key().equals(NamespaceTables.detachedEntryKey(id)),
        "Inode %d is charged as if it were hidden",
        id);
  }

  private void measureDetachedTree(long id) throws IOException {
    Inode top = context.inode(id);
    if (top == null || top.getLive().getPayersCount() == 0) {
      return;
    }
    QuotaCounts usage =
        QuotaCounts.of(top).plus(usageBeneath(id)).withDefaultPolicy(top.getStoragePolicy());
    for (QuotaAncestor ancestor : top.getLive().getPayersList()) {
      detachedUsage.merge(
          new CounterId(ancestor.getDirectory(), ancestor.getCountId()),
          new DetachedUsage(1, usage.withDefaultPolicy(ancestor.getStoragePolicy())),
          DetachedUsage::plus);
    }
  }

  private void checkCounter(long id, UsageCounter counter) throws IOException {
    Row<Inode> directory = context.entryOf(id);
    if (directory == null || directory.value().getLive().getCountId() != counter.getCountId()) {
      context.report("Inode %d has a quota counter that it does not know of", id);
      return;
    }
    if (counter.getCountingJob() == 0) {
      checkLiveUsage(id, counter);
    } else {
      checkCountingJob(directory, counter.getCountingJob());
    }
    counters.put(id, counter);
    if (counters.size() == COUNTER_BATCH_SIZE) {
      checkSnapshotUsage();
    }
  }

  /**
   * A counter that is still being computed needs its job, unless the directory has been deleted,
   * which ends that job.
   */
  private void checkCountingJob(Row<Inode> directory, long counting) throws IOException {
    long id = directory.value().getId();
    UnfinishedJob enclosing = ancestors.enclosingJob(directory);
    if (jobs.matches(counting, job -> job.computesUsageOf(id))) {
      context.noteUnchecked(counting, "quota counters");
    } else if (enclosing != null && enclosing.deletesTree()) {
      context.noteUnchecked(enclosing.id(), "quota counters");
    } else {
      context.report("The quota counter of directory %d waits for a job that has ended", id);
    }
  }

  private void checkLiveUsage(long id, UsageCounter counter) throws IOException {
    DetachedUsage detached =
        detachedUsage.getOrDefault(new CounterId(id, counter.getCountId()), DetachedUsage.NONE);
    context.require(
        counter.getHiddenTrees() == detached.trees,
        "The quota counter of directory %d counts %d hidden trees, but pays for %d",
        id,
        counter.getHiddenTrees(),
        detached.trees);
    QuotaCounts counted = new QuotaCounts(counter.getLive());
    QuotaCounts actual = QuotaCounts.ONE_NAME.plus(usageBeneath(id)).plus(detached.usage);
    context.require(
        counted.equals(actual), "Directory %d is charged %s, but holds %s", id, counted, actual);
  }

  /**
   * Sums the usage of the stored directory entries, even beneath a rollback, where clients would be
   * served from the snapshot. For each level it holds only the subdirectories of one page in
   * memory.
   */
  private QuotaCounts usageBeneath(long top) throws IOException {
    QuotaCounts sum = QuotaCounts.NONE;
    Deque<Level> unvisited = new ArrayDeque<>(List.of(new Level(top, 0, null)));
    while (!unvisited.isEmpty()) {
      Level level = unvisited.pop();
      List<Row<Inode>> page =
          context.readPage(NamespaceTables.ENTRIES, Key.of(level.directory), level.after);
      if (page.size() == CheckContext.PAGE_SIZE) {
        unvisited.push(new Level(level.directory, level.policy, page.get(page.size() - 1).key()));
      }
      for (Row<Inode> row : page) {
        context.countRow();
        Inode child = row.value();
        sum = sum.plus(QuotaCounts.of(child).withDefaultPolicy(level.policy));
        if (child.getType() == InodeType.DIRECTORY) {
          int own = child.getStoragePolicy();
          unvisited.push(new Level(child.getId(), own == 0 ? level.policy : own, null));
        }
      }
    }
    return sum;
  }

  private void checkSnapshotUsage() throws IOException {
    Map<Long, QuotaCounts> sums = new HashMap<>();
    context.sweep(
        SnapshotCharges.TABLE,
        row ->
            row.value()
                .getAccountsMap()
                .forEach(
                    (directory, id) -> {
                      UsageCounter counter = counters.get(directory);
                      if (counter != null && counter.getId() == id) {
                        sums.merge(
                            directory, new QuotaCounts(row.value().getAmount()), QuotaCounts::plus);
                      }
                    }));
    counters.forEach(
        (id, counter) -> {
          QuotaCounts counted = new QuotaCounts(counter.getKept());
          QuotaCounts charged = sums.getOrDefault(id, QuotaCounts.NONE);
          context.require(
              counted.equals(charged),
              "Directory %d is charged %s for snapshots, but the ledger has %s",
              id,
              counted,
              charged);
        });
    counters.clear();
  }

  private void checkCharge(long inode) throws IOException {
    if (checkedInodes.size() == MAX_CACHED) {
      checkedInodes.clear();
    }
    if (!checkedInodes.add(inode)
        || context
            .readAsClient(inode, reader -> SnapshotCharges.isChargeCorrect(reader, inode))
            .orElse(true)) {
      return;
    }
    if (!context.anyMatch(UndoLog.RECORDS, Key.of(inode), this::isChargePending)) {
      context.report("The ledger has the wrong charge for what snapshots keep of inode %d", inode);
    }
  }

  /**
   * Whether a job has yet to update the snapshot charge of the inode that an undo record belongs
   * to. If so, the charge is noted as unchecked.
   */
  private boolean isChargePending(Row<UndoValue> row) throws IOException {
    UndoRecord record = UndoLog.decode(row);
    if (!QuotaTracker.affectsSnapshotUsage(record.change())) {
      return false;
    }
    long root = UndoLog.rootOf(row);
    UnfinishedJob job = jobs.pendingReclaimOf(root, record);
    if (job == null) {
      job = jobs.pendingReviewOf(root);
    }
    if (job == null) {
      // A rollback moves nested snapshot roots, and with them the usage of their snapshots.
      Row<Inode> entry = context.entryOf(root);
      job = entry == null || jobs.rollbackOf(root) != null ? null : ancestors.enclosingJob(entry);
    }
    if (job != null) {
      context.noteUnchecked(job.id(), "charges for what snapshots keep");
    }
    return job != null;
  }
}
