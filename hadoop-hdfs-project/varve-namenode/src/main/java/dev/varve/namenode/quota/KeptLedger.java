package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.quota.rows.Account;
import dev.varve.namenode.quota.rows.KeptCharge;
import dev.varve.namenode.quota.rows.LedgerControl;
import java.io.IOException;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Charges what only snapshots keep. A row for each such inode beneath a quota says what was charged
 * for it and to whom, so settling an inode is: work that out again, and book the difference. Doing
 * so once too often does no harm.
 *
 * <p>Users' transactions settle the inodes that they have locked, and share the control row. Jobs
 * settle any inode, and hold it exclusively, as does whatever changes who pays.
 */
public final class KeptLedger {
  private static final Table<LedgerControl> CONTROL =
      Table.declare(800, "quota_control", LedgerControl.parser()).busyIn(0);

  /** Keyed by inode. */
  public static final Table<KeptCharge> CHARGES =
      Table.declare(810, "quota_kept", KeptCharge.parser());

  private static final Key ONLY = Key.of(0);

  private final Tree tree;
  private final Transaction tx;
  private final Jobs jobs;
  private final boolean isOwnWork;
  private final Set<Long> unsettled = new LinkedHashSet<>();
  private boolean starts;
  private boolean reviews;

  KeptLedger(Tree tree, Jobs jobs, boolean isOwnWork) {
    this.tree = tree;
    this.tx = tree.tx();
    this.jobs = jobs;
    this.isOwnWork = isOwnWork;
  }

  static void format(Transaction tx) throws StoreException {
    tx.insert(CONTROL, ONLY, LedgerControl.getDefaultInstance());
  }

  static LedgerControl control(Transaction tx) throws StoreException {
    return requireNonNull(tx.readSettled(CONTROL, ONLY));
  }

  /** Ends a review, unless it has to start over, and returns whether it has ended. */
  static boolean endReview(Transaction tx) throws StoreException {
    LedgerControl control = lock(tx, LockMode.EXCLUSIVE);
    boolean again = control.getReviewAgain();
    tx.put(
        CONTROL,
        ONLY,
        control.toBuilder()
            .clearReviewAgain()
            .setReviewJob(again ? control.getReviewJob() : 0)
            .build());
    return !again;
  }

  /** Whether the accounts that exist are charged rightly for what is kept of an inode. */
  public static boolean isSettled(Tree tree, long inode) throws StoreException {
    KeptCharge due = due(tree, new Keepings(tree).of(inode));
    KeptCharge booked = tree.live().read(CHARGES, Key.of(inode));
    if (booked == null) {
      return due == null;
    }
    KeptCharge.Builder inForce = booked.toBuilder();
    for (Map.Entry<Long, Long> payer : booked.getAccountsMap().entrySet()) {
      Account account = tree.live().read(Accounts.TABLE, Key.of(payer.getKey()));
      if (account == null || account.getId() != payer.getValue()) {
        inForce.removeAccounts(payer.getKey());
      }
    }
    return due == null ? inForce.getAccountsCount() == 0 : due.equals(inForce.build());
  }

  /** The row that an inode should have; null for none. */
  private static @Nullable KeptCharge due(Tree tree, Keepings.@Nullable Kept kept)
      throws StoreException {
    if (kept == null) {
      return null;
    }
    List<Long> directories = kept.within();
    List<Key> keys = directories.stream().map(Key::of).toList();
    tree.tx().prefetch(keys.stream().map(Accounts.TABLE::row).toList());
    KeptCharge.Builder charge = KeptCharge.newBuilder().setAmount(kept.usage().amount());
    for (Key key : keys) {
      Account account = tree.tx().read(Accounts.TABLE, key);
      if (account != null && account.getId() != 0) {
        charge.putAccounts(key.partition(), account.getId());
      }
    }
    return charge.getAccountsCount() == 0 ? null : charge.build();
  }

  void note(long inode) {
    unsettled.add(inode);
  }

  /** Notes a new quota, and whether snapshots may already keep something beneath it. */
  void use(boolean hasPast) {
    starts = true;
    reviews |= hasPast;
  }

  /** Has a job settle all that is kept, because others may have to pay for some of it now. */
  void review() {
    reviews = true;
  }

  void settle(Accounts accounts) throws IOException {
    if (unsettled.isEmpty() && !starts && !reviews) {
      return;
    }
    boolean alone = starts || reviews || (isOwnWork && control(tx).getInUse());
    LedgerControl control = lock(tx, alone ? LockMode.EXCLUSIVE : LockMode.SHARED);
    if (!control.getInUse() && !starts) {
      return;
    }
    if (isOwnWork && !alone) {
      throw new Restart(); // The first quota has just been set.
    }
    if (starts || reviews) {
      tx.put(CONTROL, ONLY, updated(control));
    }
    Keepings keepings = new Keepings(tree);
    for (List<Long> page : Iterables.partition(unsettled, Limits.MAX_SCAN_ROWS)) {
      List<Key> keys = page.stream().map(Key::of).toList();
      List<@Nullable KeptCharge> booked = tree.live().readAll(CHARGES, keys);
      for (int i = 0; i < keys.size(); i++) {
        book(accounts, keys.get(i), booked.get(i), due(tree, keepings.of(page.get(i))));
      }
    }
  }

  private LedgerControl updated(LedgerControl control) throws IOException {
    LedgerControl.Builder changed = control.toBuilder().setInUse(true);
    if (reviews && control.getReviewJob() != 0) {
      changed.setReviewAgain(true);
    } else if (reviews) {
      changed.setReviewJob(Review.start(jobs, tx));
    }
    return changed.build();
  }

  private void book(
      Accounts accounts, Key inode, @Nullable KeptCharge booked, @Nullable KeptCharge due)
      throws StoreException {
    if (Objects.equals(booked, due)) {
      return;
    }
    if (booked != null) {
      accounts.chargeKept(booked.getAccountsMap(), Usage.NONE.minus(new Usage(booked.getAmount())));
    }
    if (due == null) {
      tx.delete(CHARGES, inode);
    } else {
      accounts.chargeKept(due.getAccountsMap(), new Usage(due.getAmount()));
      tx.put(CHARGES, inode, due);
    }
  }

  private static LedgerControl lock(Transaction tx, LockMode mode) throws StoreException {
    tx.lockOrRestart(List.of(Lock.on(CONTROL, ONLY, mode)));
    return requireNonNull(tx.locked(CONTROL, ONLY));
  }
}
