package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Payer;
import dev.varve.namenode.namespace.rows.Undo;
import dev.varve.namenode.quota.Accounts;
import dev.varve.namenode.quota.KeptLedger;
import dev.varve.namenode.quota.QuotaMeter;
import dev.varve.namenode.quota.Usage;
import dev.varve.namenode.quota.rows.Account;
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
 */
final class QuotaChecks {
  private static final int ACCOUNTS_AT_ONCE = 20_000;
  private static final int MOST_REMEMBERED = 10_000;

  /**
   * A directory that a walk is in, the storage policy that its children inherit, and the key after
   * which their next page starts.
   */
  private record Level(long directory, int policy, @Nullable Key after) {}

  /** The number and the usage of the detached trees that are charged to one quota counter. */
  private record Hidden(int trees, Usage usage) {
    static final Hidden NONE = new Hidden(0, Usage.NONE);

    Hidden plus(Hidden other) {
      return new Hidden(trees + other.trees, usage.plus(other.usage));
    }
  }

  private record CountOf(long directory, long id) {}

  private final Inspection inspection;
  private final UnfinishedJobs jobs;
  private final Ancestry ancestry;
  private final Map<CountOf, Hidden> hidden = new HashMap<>();
  private final Map<Long, Account> accounts = new HashMap<>();
  private final Set<Long> settled = new HashSet<>();

  QuotaChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
    this.ancestry = new Ancestry(inspection, jobs);
  }

  void run() throws IOException {
    if (inspection.hasProblems()) {
      return;
    }
    inspection.sweep(Tables.ENTRIES, this::checkInode);
    for (long top : jobs.hiddenTrees()) {
      measureHiddenTree(top);
    }
    long count =
        inspection.sweep(Accounts.TABLE, row -> checkAccount(row.key().partition(), row.value()));
    new RootLedgerChecks(inspection, jobs).run();
    if (count == 0) {
      return;
    }
    checkKeptSums();
    inspection.sweep(KeptLedger.CHARGES, row -> checkCharge(row.key().partition()));
    inspection.sweep(
        UndoLog.RECORDS,
        row -> {
          RowChange change = UndoLog.decode(row).change();
          if (QuotaMeter.bearsOnCharges(change)) {
            checkCharge(change.owner());
          }
        });
  }

  private void checkInode(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    if (inode.hasQuota() || inode.getLive().getCountId() != 0) {
      Account account = inspection.read(Accounts.TABLE, Key.of(id));
      inspection.require(
          account != null && inode.hasQuota() == (account.getId() != 0),
          "Directory %d has lost its quota counter",
          id);
    }
    inspection.require(
        inode.getLive().getPayersCount() == 0 || entry.key().equals(Tables.hiddenEntry(id)),
        "Inode %d is charged as if it were hidden",
        id);
  }

  private void measureHiddenTree(long id) throws IOException {
    Inode top = inspection.inode(id);
    if (top == null || top.getLive().getPayersCount() == 0) {
      return;
    }
    Usage usage = Usage.of(top).plus(usageBeneath(id)).under(top.getStoragePolicy());
    for (Payer payer : top.getLive().getPayersList()) {
      hidden.merge(
          new CountOf(payer.getDirectory(), payer.getCountId()),
          new Hidden(1, usage.under(payer.getStoragePolicy())),
          Hidden::plus);
    }
  }

  private void checkAccount(long id, Account account) throws IOException {
    Row<Inode> directory = inspection.entryOf(id);
    if (directory == null || directory.value().getLive().getCountId() != account.getCountId()) {
      inspection.report("Inode %d has a quota counter that it does not know of", id);
      return;
    }
    if (account.getCountingJob() == 0) {
      checkLiveAmount(id, account);
    } else {
      checkCountingJob(directory, account.getCountingJob());
    }
    accounts.put(id, account);
    if (accounts.size() == ACCOUNTS_AT_ONCE) {
      checkKeptSums();
    }
  }

  /**
   * A counter that is still being computed needs its job, unless the directory has been deleted,
   * which ends that job.
   */
  private void checkCountingJob(Row<Inode> directory, long counting) throws IOException {
    long id = directory.value().getId();
    UnfinishedJob over = ancestry.jobOver(directory);
    if (jobs.has(counting, job -> job.counts(id))) {
      inspection.leaveUnchecked(counting, "quota counters");
    } else if (over != null && over.discardsTree()) {
      inspection.leaveUnchecked(over.id(), "quota counters");
    } else {
      inspection.report("The quota counter of directory %d waits for a job that has ended", id);
    }
  }

  private void checkLiveAmount(long id, Account account) throws IOException {
    Hidden paidFor = hidden.getOrDefault(new CountOf(id, account.getCountId()), Hidden.NONE);
    inspection.require(
        account.getHiddenTrees() == paidFor.trees,
        "The quota counter of directory %d counts %d hidden trees, but pays for %d",
        id,
        account.getHiddenTrees(),
        paidFor.trees);
    Usage counted = new Usage(account.getLive());
    Usage held = Usage.ONE_NAME.plus(usageBeneath(id)).plus(paidFor.usage);
    inspection.require(
        counted.equals(held), "Directory %d is charged %s, but holds %s", id, counted, held);
  }

  /**
   * Sums the usage of the stored directory entries, even beneath a rollback, where clients would be
   * served from the snapshot. For each level it holds only the subdirectories of one page in
   * memory.
   */
  private Usage usageBeneath(long top) throws IOException {
    Usage sum = Usage.NONE;
    Deque<Level> open = new ArrayDeque<>(List.of(new Level(top, 0, null)));
    while (!open.isEmpty()) {
      Level level = open.pop();
      List<Row<Inode>> page = inspection.page(Tables.ENTRIES, Key.of(level.directory), level.after);
      if (page.size() == Inspection.PAGE) {
        open.push(new Level(level.directory, level.policy, page.get(page.size() - 1).key()));
      }
      for (Row<Inode> row : page) {
        inspection.countRow();
        Inode child = row.value();
        sum = sum.plus(Usage.of(child).under(level.policy));
        if (child.getType() == InodeType.DIRECTORY) {
          int own = child.getStoragePolicy();
          open.push(new Level(child.getId(), own == 0 ? level.policy : own, null));
        }
      }
    }
    return sum;
  }

  private void checkKeptSums() throws IOException {
    Map<Long, Usage> sums = new HashMap<>();
    inspection.sweep(
        KeptLedger.CHARGES,
        row ->
            row.value()
                .getAccountsMap()
                .forEach(
                    (directory, id) -> {
                      Account account = accounts.get(directory);
                      if (account != null && account.getId() == id) {
                        sums.merge(directory, new Usage(row.value().getAmount()), Usage::plus);
                      }
                    }));
    accounts.forEach(
        (id, account) -> {
          Usage counted = new Usage(account.getKept());
          Usage booked = sums.getOrDefault(id, Usage.NONE);
          inspection.require(
              counted.equals(booked),
              "Directory %d is charged %s for snapshots, but the ledger has %s",
              id,
              counted,
              booked);
        });
    accounts.clear();
  }

  private void checkCharge(long inode) throws IOException {
    if (settled.size() == MOST_REMEMBERED) {
      settled.clear();
    }
    if (!settled.add(inode)
        || inspection.asCallsDo(inode, tree -> KeptLedger.isSettled(tree, inode)).orElse(true)) {
      return;
    }
    if (!inspection.anyMatch(UndoLog.RECORDS, Key.of(inode), this::leavesChargeToJob)) {
      inspection.report(
          "The ledger has the wrong charge for what snapshots keep of inode %d", inode);
    }
  }

  /**
   * Whether a job has yet to update the snapshot charge of the inode that an undo record belongs
   * to. If so, the charge is noted as unchecked.
   */
  private boolean leavesChargeToJob(Row<Undo> row) throws IOException {
    LogRecord record = UndoLog.decode(row);
    if (!QuotaMeter.bearsOnCharges(record.change())) {
      return false;
    }
    long root = UndoLog.rootOf(row);
    UnfinishedJob job = jobs.thatReclaims(root, record);
    if (job == null) {
      job = jobs.thatReviews(root);
    }
    if (job == null) {
      // A rollback moves nested snapshot roots, and with them the usage of their snapshots.
      Row<Inode> entry = inspection.entryOf(root);
      job = entry == null || jobs.thatRewrites(root) != null ? null : ancestry.jobOver(entry);
    }
    if (job != null) {
      inspection.leaveUnchecked(job.id(), "charges for what snapshots keep");
    }
    return job != null;
  }
}
