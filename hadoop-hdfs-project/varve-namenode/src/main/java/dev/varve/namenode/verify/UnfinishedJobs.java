package dev.varve.namenode.verify;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.protobuf.InvalidProtocolBufferException;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * The other jobs as they were when a check began, indexed so that a check can find the job that
 * explains an inconsistency.
 */
final class UnfinishedJobs {
  private interface Reader {
    UnfinishedJob read(JobRow row) throws IOException;
  }

  /** Every kind of job needs a line here, or else {@code JobKindsTest} fails. */
  private static final Map<String, Reader> KINDS =
      Map.ofEntries(
          Map.entry("purge", UnfinishedFileJobs.Purge::new),
          Map.entry("conform", UnfinishedFileJobs.Conform::new),
          Map.entry("concat", UnfinishedFileJobs.Concat::new),
          Map.entry("index-open-files", UnfinishedFileJobs.IndexOpenFiles::new),
          Map.entry("index-references", UnfinishedJobs::explainingNothing),
          Map.entry("capture", UnfinishedSnapshotJobs.Capture::new),
          Map.entry("clone", UnfinishedSnapshotJobs.Clone::new),
          Map.entry("rollback", UnfinishedSnapshotJobs.Rollback::new),
          Map.entry("undo", UnfinishedJobs::explainingNothing),
          Map.entry("reclaim", UnfinishedSnapshotJobs.Reclaim::new),
          Map.entry("count", UnfinishedQuotaJobs.Count::new),
          Map.entry("review", UnfinishedQuotaJobs.Review::new),
          Map.entry("index-quotas", UnfinishedQuotaJobs.IndexQuotas::new),
          Map.entry("verify", UnfinishedJobs::explainingNothing));

  private final CheckContext context;
  private final Map<Long, UnfinishedJob> byId = new LinkedHashMap<>();
  private final Map<Long, UnfinishedJob> byDetachedTree = new HashMap<>();
  private final Map<Long, UnfinishedJob> byRollbackRoot = new HashMap<>();
  private final Map<Long, NavigableMap<Long, UnfinishedSnapshotJobs.Reclaim>> reclaims =
      new HashMap<>();
  private final List<Long> damaged = new ArrayList<>();
  private final ListMultimap<Class<?>, UnfinishedJob> byKind = ArrayListMultimap.create();

  UnfinishedJobs(List<JobRow> rows, CheckContext context) throws IOException {
    this.context = context;
    for (JobRow row : rows) {
      try {
        add(row);
      } catch (InvalidProtocolBufferException e) {
        damaged.add(row.getId());
      }
    }
  }

  static boolean isKnownKind(String kind) {
    return KINDS.containsKey(kind);
  }

  @VisibleForTesting
  static Set<String> knownKinds() {
    return KINDS.keySet();
  }

  /** Checks that each job has what it needs to go on. */
  void check() throws IOException {
    damaged.forEach(job -> context.report("The row of job %d is damaged", job));
    for (UnfinishedJob job : byId.values()) {
      context.countRow();
      context.runReportingCorruptRows(() -> job.check(context));
    }
  }

  /** Whether a job with this id is unfinished and satisfies the predicate. */
  boolean matches(long job, Predicate<UnfinishedJob> predicate) {
    UnfinishedJob found = byId.get(job);
    return found != null && predicate.test(found);
  }

  @Nullable UnfinishedJob jobThatFroze(Inode inode) {
    UnfinishedJob job = byId.get(inode.getLive().getFrozenBy());
    return job != null && job.freezes(inode.getId()) ? job : null;
  }

  <J extends UnfinishedJob> List<J> ofKind(Class<J> kind) {
    return Lists.transform(byKind.get(kind), kind::cast);
  }

  Set<Long> detachedTrees() {
    return byDetachedTree.keySet();
  }

  @Nullable UnfinishedJob ownerOfDetachedTree(long top) {
    return byDetachedTree.get(top);
  }

  @Nullable UnfinishedJob rollbackOf(long root) {
    return byRollbackRoot.get(root);
  }

  @Nullable UnfinishedJob pendingReviewOf(long root) throws IOException {
    for (UnfinishedQuotaJobs.ChargeUpdater job :
        Iterables.concat(
            ofKind(UnfinishedQuotaJobs.Review.class),
            ofKind(UnfinishedQuotaJobs.IndexQuotas.class))) {
      if (job.mayStillUpdate(root, context)) {
        return job;
      }
    }
    return null;
  }

  /**
   * The reclaim job that has yet to drop an undo record, or to have an earlier snapshot claim it;
   * null if there is none.
   */
  UnfinishedSnapshotJobs.@Nullable Reclaim pendingReclaimOf(long root, UndoRecord record)
      throws IOException {
    RowChange change = record.change();
    for (UnfinishedSnapshotJobs.Reclaim job :
        reclaimsOf(root).headMap(change.tag(), true).descendingMap().values()) {
      if (job.snapshot() == change.tag()
          ? job.hasYetToReach(change)
          : record.isInSnapshot(job.snapshot())
              && context.exists(UndoLog.CLAIMS, UndoLog.claimKey(job.snapshot(), change))) {
        return job;
      }
    }
    return null;
  }

  boolean hasReclaimIn(long root) {
    return reclaims.containsKey(root);
  }

  /** Whether a snapshot in the range has been deleted, but not yet reclaimed. */
  boolean isReclaimingAnyOf(SnapshotIdRange range) {
    Long next = reclaimsOf(range.getRoot()).higherKey(range.getAfter());
    return next != null && next <= range.getThrough();
  }

  Set<Long> snapshotsBeingReclaimed(long root) {
    return reclaimsOf(root).keySet();
  }

  private NavigableMap<Long, UnfinishedSnapshotJobs.Reclaim> reclaimsOf(long root) {
    return reclaims.getOrDefault(root, Collections.emptyNavigableMap());
  }

  private void add(JobRow row) throws IOException {
    UnfinishedJob job =
        KINDS.getOrDefault(row.getKind(), UnfinishedJobs::explainingNothing).read(row);
    if (row.getPartOf() == 0) {
      byId.put(job.id(), job);
    }
    if (job.detachedTree() != 0) {
      byDetachedTree.put(job.detachedTree(), job);
    }
    if (job.rollbackRoot() != 0) {
      byRollbackRoot.put(job.rollbackRoot(), job);
    }
    byKind.put(job.getClass(), job);
    if (job instanceof UnfinishedSnapshotJobs.Reclaim reclaim) {
      reclaims
          .computeIfAbsent(reclaim.root(), root -> new TreeMap<>())
          .put(reclaim.snapshot(), reclaim);
    }
  }

  private static UnfinishedJob explainingNothing(JobRow row) {
    return new UnfinishedJob(row) {};
  }
}
