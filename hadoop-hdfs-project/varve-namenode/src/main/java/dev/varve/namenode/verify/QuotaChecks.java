package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.quota.Accounts;
import dev.varve.namenode.quota.KeptLedger;
import dev.varve.namenode.quota.Usage;
import dev.varve.namenode.quota.rows.Account;
import java.io.IOException;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;

/** Each counter equals a fresh walk, and the ledger what snapshots keep. It needs a sound tree. */
final class QuotaChecks {
  private static final int ACCOUNTS_AT_ONCE = 20_000;
  private static final int MOST_REMEMBERED = 10_000;

  /** How far a walk has come; 0 at its end. */
  private record Walked(long reached, Usage sum) {}

  private final Inspection inspection;
  private final Map<Long, Account> accounts = new HashMap<>();
  private final Set<Long> settled = new HashSet<>();

  QuotaChecks(Inspection inspection) {
    this.inspection = inspection;
  }

  void run() throws IOException {
    if (inspection.hasProblems()) {
      return;
    }
    inspection.sweep(Tables.ENTRIES, row -> checkInode(row.value()));
    long count =
        inspection.sweep(Accounts.TABLE, row -> checkAccount(row.key().partition(), row.value()));
    new RootLedgerChecks(inspection).run();
    if (count == 0) {
      return;
    }
    checkKeptSums();
    inspection.sweep(KeptLedger.CHARGES, row -> checkCharge(row.key().partition()));
    inspection.sweep(
        UndoLog.RECORDS,
        row -> {
          RowChange change = UndoLog.decode(row).change();
          if (change.bearsOnCharges()) {
            checkCharge(change.owner());
          }
        });
  }

  private void checkInode(Inode inode) throws IOException {
    long id = inode.getId();
    if (inode.hasQuota() || inode.getLive().getCountId() != 0) {
      Account account = inspection.read(Accounts.TABLE, Key.of(id));
      inspection.require(
          account != null && inode.hasQuota() == (account.getId() != 0),
          "Directory %d has lost its quota counter",
          id);
    }
    inspection.require(
        inode.getLive().getPayersCount() == 0, "Inode %d is charged as if it were hidden", id);
  }

  private void checkAccount(long id, Account account) throws IOException {
    Inode directory = inspection.inode(id);
    if (directory == null || directory.getLive().getCountId() != account.getCountId()) {
      inspection.report("Inode %d has a quota counter that it does not know of", id);
      return;
    }
    inspection.require(
        account.getCountingJob() == 0 && account.getHiddenTrees() == 0,
        "The quota counter of directory %d waits for a job that has ended",
        id);
    Walked walked = new Walked(id, Usage.ONE_NAME);
    while (walked.reached != 0) {
      inspection.countRow();
      Walked from = walked;
      walked =
          inspection.asCallsDo(id, tree -> walkOn(tree, id, from)).orElse(new Walked(0, from.sum));
    }
    Usage counted = new Usage(account.getLive());
    inspection.require(
        counted.equals(walked.sum),
        "Directory %d is charged %s, but holds %s",
        id,
        counted,
        walked.sum);
    accounts.put(id, account);
    if (accounts.size() == ACCOUNTS_AT_ONCE) {
      checkKeptSums();
    }
  }

  private static Walked walkOn(Tree tree, long directory, Walked from) throws StoreException {
    Node top = tree.find(directory);
    Node reached = tree.find(from.reached);
    if (top == null || reached == null || !reached.isWithin(directory)) {
      throw new Restart();
    }
    TreeWalk walk = TreeWalk.after(tree, top, reached);
    Usage sum = from.sum;
    for (int i = 0; i < Inspection.PAGE; i++) {
      reached = walk.next();
      if (reached == null) {
        return new Walked(0, sum);
      }
      sum = sum.plus(Usage.of(reached, top));
    }
    return new Walked(reached.id(), sum);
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
    if (settled.add(inode)) {
      inspection.require(
          inspection.asCallsDo(inode, tree -> KeptLedger.isSettled(tree, inode)).orElse(true),
          "The ledger has the wrong charge for what snapshots keep of inode %d",
          inode);
    }
  }
}
