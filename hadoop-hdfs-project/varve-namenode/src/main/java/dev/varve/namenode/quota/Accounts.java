package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Payer;
import dev.varve.namenode.quota.rows.Account;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Collects one transaction's changes to the directories' counters, then writes them and verifies
 * the quotas. Every writer beneath a directory needs its counter, so the counters are locked
 * together and as late as possible.
 */
public final class Accounts {
  /** The counters, keyed by the inode id of their directory. */
  public static final Table<Account> TABLE = Table.declare(820, "quota_accounts", Account.parser());

  private interface Edit {
    void apply(Account.Builder account) throws IOException;
  }

  /** A directory whose quota must allow the transaction, and which of its limits to verify. */
  private record Demand(Node directory, boolean names, boolean space) {}

  private final Transaction tx;
  private final Jobs jobs;
  private final Map<Long, List<Edit>> edits = new HashMap<>();
  private final Set<Long> opened = new HashSet<>();
  private final Set<Long> closed = new HashSet<>();
  private final Map<Long, Demand> demands = new LinkedHashMap<>();
  private final Map<Long, Usage> foreseen = new HashMap<>();

  Accounts(Transaction tx, Jobs jobs) {
    this.tx = tx;
    this.jobs = jobs;
  }

  /** A counter's live usage plus its snapshot usage. */
  static Usage total(Account account, Node directory) {
    return new Usage(account.getLive())
        .under(directory.storagePolicy())
        .plus(new Usage(account.getKept()));
  }

  /** Creates a directory's counter, replacing any that it had. */
  void open(long directory, Account fresh) {
    opened.add(directory);
    closed.remove(directory);
    edit(directory, account -> account.clear().mergeFrom(fresh));
  }

  void close(long directory) {
    closed.add(directory);
    edit(directory, Account.Builder::clear);
  }

  /** Adds to the live usage of each quota ancestor. */
  void charge(List<Payer> payers, Usage usage) {
    for (Payer payer : payers) {
      Usage seen = usage.under(payer.getStoragePolicy());
      edit(payer, account -> account.setLive(new Usage(account.getLive()).plus(seen).amount()));
    }
  }

  /**
   * Adds to the snapshot usage of counters, except those that have been removed or replaced.
   *
   * @param accounts the id that each counter must have, by its directory
   */
  void chargeKept(Map<Long, Long> accounts, Usage usage) {
    accounts.forEach(
        (directory, id) ->
            edit(
                directory,
                account -> {
                  if (account.getId() == id) {
                    account.setKept(new Usage(account.getKept()).plus(usage).amount());
                  }
                }));
  }

  /** Changes the number of detached trees that each quota ancestor is charged for. */
  void countHiddenTrees(List<Payer> payers, int change) {
    for (Payer payer : payers) {
      edit(payer, account -> account.setHiddenTrees(account.getHiddenTrees() + change));
    }
  }

  /** Marks a counter's snapshot usage as inexact until the review with this key has ended. */
  void awaitReview(long directory, long review) {
    edit(
        directory,
        account -> {
          if (account.getId() != 0 && !account.getReviewsList().contains(review)) {
            account.addReviews(review);
          }
        });
  }

  void endReview(long directory, long review) {
    edit(
        directory,
        account -> {
          List<Long> others =
              account.getReviewsList().stream().filter(other -> other != review).toList();
          account.clearReviews().addAllReviews(others);
        });
  }

  /** Starts a {@code count} job for a directory's live usage, unless one is running. */
  void recount(long directory) {
    edit(
        directory,
        account -> {
          if (account.getCountId() != 0 && account.getCountingJob() == 0) {
            account.setCountingJob(Counting.start(jobs, tx, directory));
          }
        });
  }

  /**
   * Makes {@link #write} verify the quotas of a directory and its ancestors: the name quotas if
   * names are wanted, and the space quotas if space is. What counts there is the net effect of the
   * whole transaction.
   */
  void demand(@Nullable Node directory, Usage wanted) {
    demand(directory, wanted.names() > 0, wanted.space() > 0);
  }

  /**
   * Makes {@link #write} verify the space quotas of a directory and its ancestors as if the usage
   * had been added. Nothing is charged now: a job will add the bytes later.
   */
  void foresee(@Nullable Node directory, List<Payer> payers, Usage usage) {
    for (Payer payer : payers) {
      foreseen.put(payer.getDirectory(), usage.under(payer.getStoragePolicy()));
      edit(payer, account -> {});
    }
    demand(directory, false, true);
  }

  private void demand(@Nullable Node directory, boolean names, boolean space) {
    if (directory == null || !(names || space)) {
      return;
    }
    for (Node above = directory; above != null; above = above.parent()) {
      if (above.inode().hasQuota() && directory.isInTree()) {
        demands.merge(
            above.id(),
            new Demand(above, names, space),
            (one, other) ->
                new Demand(one.directory, one.names || other.names, one.space || other.space));
      }
    }
  }

  /** Locks and updates the counters, and throws if the transaction exceeds a quota. */
  void write() throws IOException {
    if (edits.isEmpty()) {
      return;
    }
    tx.lockOrRestart(
        edits.keySet().stream().map(id -> Lock.on(TABLE, Key.of(id), LockMode.EXCLUSIVE)).toList());
    Map<Long, Account> before = new HashMap<>();
    for (Map.Entry<Long, List<Edit>> entry : edits.entrySet()) {
      long directory = entry.getKey();
      Key key = Key.of(directory);
      Account stored = tx.locked(TABLE, key);
      Account.Builder account = stored == null ? Account.newBuilder() : stored.toBuilder();
      for (Edit edit : entry.getValue()) {
        edit.apply(account);
      }
      if (stored == null) {
        if (opened.contains(directory) && !closed.contains(directory)) {
          tx.insert(TABLE, key, account.build());
        }
      } else if (closed.contains(directory)) {
        tx.delete(TABLE, key);
      } else if (!account.build().equals(stored)) {
        tx.put(TABLE, key, account.build());
        before.put(directory, stored);
      } else if (foreseen.containsKey(directory)) {
        before.put(directory, stored);
      }
    }
    for (Demand demand : demands.values()) {
      Account stored = before.get(demand.directory.id());
      if (stored != null) {
        judge(demand, stored, requireNonNull(tx.locked(TABLE, Key.of(demand.directory.id()))));
      }
    }
  }

  private void judge(Demand demand, Account before, Account after) throws IOException {
    if (before.getCountingJob() != 0) {
      throw new FrozenException(before.getCountingJob());
    }
    Node directory = demand.directory;
    Usage coming = foreseen.getOrDefault(directory.id(), Usage.NONE);
    Usage wanted = total(after, directory).plus(coming.under(directory.storagePolicy()));
    if (demand.names) {
      QuotaLimits.checkNames(directory, total(before, directory), wanted);
    }
    if (demand.space) {
      QuotaLimits.checkSpace(directory, total(before, directory), wanted);
    }
  }

  /**
   * Edits a quota ancestor's counter, unless its directory has been counted again since the
   * ancestor was stored with a detached tree. The new count left that tree out.
   */
  private void edit(Payer payer, Edit edit) {
    edit(
        payer.getDirectory(),
        account -> {
          if (account.getCountId() == payer.getCountId()) {
            edit.apply(account);
          }
        });
  }

  private void edit(long directory, Edit edit) {
    edits.computeIfAbsent(directory, first -> new ArrayList<>()).add(edit);
  }
}
