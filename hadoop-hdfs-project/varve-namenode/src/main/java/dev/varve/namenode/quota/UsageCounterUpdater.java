package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.rows.QuotaAncestor;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.UsageCounter;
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
public final class UsageCounterUpdater {
  /** The counters, keyed by the inode id of their directory. */
  public static final Table<UsageCounter> TABLE =
      Table.declare(820, "quota_accounts", UsageCounter.parser());

  private interface Edit {
    void apply(UsageCounter.Builder counter) throws IOException;
  }

  /** A directory whose quota must allow the transaction, and which of its limits to verify. */
  private record QuotaCheck(ResolvedInode directory, boolean names, boolean space) {}

  private final Transaction tx;
  private final JobLauncher jobs;
  private final Map<Long, List<Edit>> edits = new HashMap<>();
  private final Set<Long> created = new HashSet<>();
  private final Set<Long> deleted = new HashSet<>();
  private final Map<Long, QuotaCheck> checks = new LinkedHashMap<>();
  private final Map<Long, QuotaCounts> futureUsage = new HashMap<>();

  UsageCounterUpdater(Transaction tx, JobLauncher jobs) {
    this.tx = tx;
    this.jobs = jobs;
  }

  /** A counter's live usage plus its snapshot usage. */
  static QuotaCounts total(UsageCounter counter, ResolvedInode directory) {
    return new QuotaCounts(counter.getLive())
        .withDefaultPolicy(directory.storagePolicy())
        .plus(new QuotaCounts(counter.getKept()));
  }

  /** Creates a directory's counter, replacing any that it had. */
  void create(long directory, UsageCounter fresh) {
    created.add(directory);
    deleted.remove(directory);
    edit(directory, counter -> counter.clear().mergeFrom(fresh));
  }

  void delete(long directory) {
    deleted.add(directory);
    edit(directory, UsageCounter.Builder::clear);
  }

  /** Adds to the live usage of each quota ancestor. */
  void addLiveUsage(List<QuotaAncestor> ancestors, QuotaCounts usage) {
    for (QuotaAncestor ancestor : ancestors) {
      QuotaCounts seen = usage.withDefaultPolicy(ancestor.getStoragePolicy());
      edit(
          ancestor,
          counter -> counter.setLive(new QuotaCounts(counter.getLive()).plus(seen).amount()));
    }
  }

  /**
   * Adds to the snapshot usage of counters, except those that have been removed or replaced.
   *
   * @param counterIds the id that each counter must have, by its directory
   */
  void addSnapshotUsage(Map<Long, Long> counterIds, QuotaCounts usage) {
    counterIds.forEach(
        (directory, id) ->
            edit(
                directory,
                counter -> {
                  if (counter.getId() == id) {
                    counter.setKept(new QuotaCounts(counter.getKept()).plus(usage).amount());
                  }
                }));
  }

  /** Changes the number of detached trees that each quota ancestor is charged for. */
  void addDetachedTrees(List<QuotaAncestor> ancestors, int change) {
    for (QuotaAncestor ancestor : ancestors) {
      edit(ancestor, counter -> counter.setHiddenTrees(counter.getHiddenTrees() + change));
    }
  }

  /** Marks a counter's snapshot usage as inexact until the review with this key has ended. */
  void addPendingReview(long directory, long review) {
    edit(
        directory,
        counter -> {
          if (counter.getId() != 0 && !counter.getReviewsList().contains(review)) {
            counter.addReviews(review);
          }
        });
  }

  void removePendingReview(long directory, long review) {
    edit(
        directory,
        counter -> {
          List<Long> others =
              counter.getReviewsList().stream().filter(other -> other != review).toList();
          counter.clearReviews().addAllReviews(others);
        });
  }

  /** Starts a {@code count} job for a directory's live usage, unless one is running. */
  void recount(long directory) {
    edit(
        directory,
        counter -> {
          if (counter.getCountId() != 0 && counter.getCountingJob() == 0) {
            counter.setCountingJob(QuotaCountWorker.start(jobs, tx, directory));
          }
        });
  }

  /**
   * Makes {@link #write} verify the quotas of a directory and its ancestors: the name quotas if the
   * wanted usage adds names, and the space quotas if it adds space. They are verified against the
   * net effect of the whole transaction.
   */
  void verifyBeforeCommit(@Nullable ResolvedInode directory, QuotaCounts wanted) {
    verifyBeforeCommit(directory, wanted.names() > 0, wanted.space() > 0);
  }

  /**
   * Makes {@link #write} verify the space quotas of a directory and its ancestors as if the usage
   * had been added. Nothing is charged now: a job will add the bytes later.
   */
  void verifyBeforeCommitAsIfAdded(
      @Nullable ResolvedInode directory, List<QuotaAncestor> ancestors, QuotaCounts usage) {
    for (QuotaAncestor ancestor : ancestors) {
      futureUsage.put(
          ancestor.getDirectory(), usage.withDefaultPolicy(ancestor.getStoragePolicy()));
      edit(ancestor, counter -> {});
    }
    verifyBeforeCommit(directory, false, true);
  }

  private void verifyBeforeCommit(@Nullable ResolvedInode directory, boolean names, boolean space) {
    if (directory == null || !(names || space)) {
      return;
    }
    for (ResolvedInode above = directory; above != null; above = above.parent()) {
      if (above.inode().hasQuota() && directory.hasPath()) {
        checks.merge(
            above.id(),
            new QuotaCheck(above, names, space),
            (one, other) ->
                new QuotaCheck(one.directory, one.names || other.names, one.space || other.space));
      }
    }
  }

  /** Locks and updates the counters, and throws if the transaction exceeds a quota. */
  void write() throws IOException {
    if (edits.isEmpty()) {
      return;
    }
    tx.lockOrRestart(
        edits.keySet().stream()
            .map(id -> LockRequest.on(TABLE, Key.of(id), LockMode.EXCLUSIVE))
            .toList());
    Map<Long, UsageCounter> before = new HashMap<>();
    for (Map.Entry<Long, List<Edit>> entry : edits.entrySet()) {
      long directory = entry.getKey();
      Key key = Key.of(directory);
      UsageCounter stored = tx.getLocked(TABLE, key);
      UsageCounter.Builder counter =
          stored == null ? UsageCounter.newBuilder() : stored.toBuilder();
      for (Edit edit : entry.getValue()) {
        edit.apply(counter);
      }
      if (stored == null) {
        if (created.contains(directory) && !deleted.contains(directory)) {
          tx.insert(TABLE, key, counter.build());
        }
      } else if (deleted.contains(directory)) {
        tx.delete(TABLE, key);
      } else if (!counter.build().equals(stored)) {
        tx.put(TABLE, key, counter.build());
        before.put(directory, stored);
      } else if (futureUsage.containsKey(directory)) {
        before.put(directory, stored);
      }
    }
    for (QuotaCheck check : checks.values()) {
      UsageCounter stored = before.get(check.directory.id());
      if (stored != null) {
        verifyQuota(
            check, stored, requireNonNull(tx.getLocked(TABLE, Key.of(check.directory.id()))));
      }
    }
  }

  private void verifyQuota(QuotaCheck check, UsageCounter before, UsageCounter after)
      throws IOException {
    if (before.getCountingJob() != 0) {
      throw new FrozenException(before.getCountingJob());
    }
    ResolvedInode directory = check.directory;
    QuotaCounts future = futureUsage.getOrDefault(directory.id(), QuotaCounts.NONE);
    QuotaCounts wanted =
        total(after, directory).plus(future.withDefaultPolicy(directory.storagePolicy()));
    if (check.names) {
      QuotaLimits.verifyNamespaceQuota(directory, total(before, directory), wanted);
    }
    if (check.space) {
      QuotaLimits.verifyStoragespaceQuota(directory, total(before, directory), wanted);
    }
  }

  /**
   * Edits a quota ancestor's counter, unless its directory has been counted again since the
   * ancestor was stored with a detached tree. The new count left that tree out.
   */
  private void edit(QuotaAncestor ancestor, Edit edit) {
    edit(
        ancestor.getDirectory(),
        counter -> {
          if (counter.getCountId() == ancestor.getCountId()) {
            edit.apply(counter);
          }
        });
  }

  private void edit(long directory, Edit edit) {
    edits.computeIfAbsent(directory, first -> new ArrayList<>()).add(edit);
  }
}
