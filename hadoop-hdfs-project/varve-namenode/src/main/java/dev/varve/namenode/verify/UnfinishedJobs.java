package dev.varve.namenode.verify;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.protobuf.InvalidProtocolBufferException;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Span;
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
          Map.entry("purge", FileJobs.Purge::new),
          Map.entry("conform", FileJobs.Conform::new),
          Map.entry("concat", FileJobs.Concat::new),
          Map.entry("index-open-files", FileJobs.IndexOpenFiles::new),
          Map.entry("capture", SnapshotJobs.Capture::new),
          Map.entry("clone", SnapshotJobs.Clone::new),
          Map.entry("rollback", SnapshotJobs.Rollback::new),
          Map.entry("undo", UnfinishedJobs::accountingForNothing),
          Map.entry("reclaim", SnapshotJobs.Reclaim::new),
          Map.entry("count", QuotaJobs.Count::new),
          Map.entry("review", QuotaJobs.Review::new),
          Map.entry("index-quotas", QuotaJobs.IndexQuotas::new),
          Map.entry("verify", UnfinishedJobs::accountingForNothing));

  private final Inspection inspection;
  private final Map<Long, UnfinishedJob> byId = new LinkedHashMap<>();
  private final Map<Long, UnfinishedJob> byHiddenTree = new HashMap<>();
  private final Map<Long, UnfinishedJob> byRewrittenRoot = new HashMap<>();
  private final Map<Long, NavigableMap<Long, SnapshotJobs.Reclaim>> reclaims = new HashMap<>();
  private final List<Long> damaged = new ArrayList<>();
  private final ListMultimap<Class<?>, UnfinishedJob> byKind = ArrayListMultimap.create();

  UnfinishedJobs(List<JobRow> rows, Inspection inspection) throws IOException {
    this.inspection = inspection;
    for (JobRow row : rows) {
      try {
        add(row);
      } catch (InvalidProtocolBufferException e) {
        damaged.add(row.getId());
      }
    }
  }

  static boolean knows(String kind) {
    return KINDS.containsKey(kind);
  }

  @VisibleForTesting
  static Set<String> knownKinds() {
    return KINDS.keySet();
  }

  /** Checks that each job has what it needs to go on. */
  void check() throws IOException {
    damaged.forEach(job -> inspection.report("The row of job %d is damaged", job));
    for (UnfinishedJob job : byId.values()) {
      inspection.countRow();
      inspection.noticingDamage(() -> job.check(inspection));
    }
  }

  /** Whether a job with this id is unfinished and satisfies the predicate. */
  boolean has(long job, Predicate<UnfinishedJob> accountsForIt) {
    UnfinishedJob found = byId.get(job);
    return found != null && accountsForIt.test(found);
  }

  @Nullable UnfinishedJob thatFroze(Inode inode) {
    UnfinishedJob job = byId.get(inode.getLive().getFrozenBy());
    return job != null && job.freezes(inode.getId()) ? job : null;
  }

  <J extends UnfinishedJob> List<J> ofKind(Class<J> kind) {
    return Lists.transform(byKind.get(kind), kind::cast);
  }

  Set<Long> hiddenTrees() {
    return byHiddenTree.keySet();
  }

  @Nullable UnfinishedJob thatHides(long top) {
    return byHiddenTree.get(top);
  }

  @Nullable UnfinishedJob thatRewrites(long root) {
    return byRewrittenRoot.get(root);
  }

  @Nullable UnfinishedJob thatReviews(long root) throws IOException {
    for (QuotaJobs.Settling job :
        Iterables.concat(ofKind(QuotaJobs.Review.class), ofKind(QuotaJobs.IndexQuotas.class))) {
      if (job.mayYetSettle(root, inspection)) {
        return job;
      }
    }
    return null;
  }

  /**
   * The reclaim job that has yet to drop an undo record, or to have an earlier snapshot claim it;
   * null if there is none.
   */
  SnapshotJobs.@Nullable Reclaim thatReclaims(long root, LogRecord record) throws IOException {
    RowChange change = record.change();
    for (SnapshotJobs.Reclaim job :
        reclaimsOf(root).headMap(change.tag(), true).descendingMap().values()) {
      if (job.snapshot() == change.tag()
          ? job.isBefore(change)
          : record.concerns(job.snapshot())
              && inspection.exists(UndoLog.CLAIMS, UndoLog.claimKey(job.snapshot(), change))) {
        return job;
      }
    }
    return null;
  }

  boolean reclaimsIn(long root) {
    return reclaims.containsKey(root);
  }

  /** Whether a snapshot in the range has been deleted, but not yet reclaimed. */
  boolean reclaimsAnyOf(Span span) {
    Long next = reclaimsOf(span.getRoot()).higherKey(span.getAfter());
    return next != null && next <= span.getThrough();
  }

  Set<Long> snapshotsBeingReclaimed(long root) {
    return reclaimsOf(root).keySet();
  }

  private NavigableMap<Long, SnapshotJobs.Reclaim> reclaimsOf(long root) {
    return reclaims.getOrDefault(root, Collections.emptyNavigableMap());
  }

  private void add(JobRow row) throws IOException {
    UnfinishedJob job =
        KINDS.getOrDefault(row.getKind(), UnfinishedJobs::accountingForNothing).read(row);
    if (row.getPartOf() == 0) {
      byId.put(job.id(), job);
    }
    if (job.hiddenTree() != 0) {
      byHiddenTree.put(job.hiddenTree(), job);
    }
    if (job.rewrittenRoot() != 0) {
      byRewrittenRoot.put(job.rewrittenRoot(), job);
    }
    byKind.put(job.getClass(), job);
    if (job instanceof SnapshotJobs.Reclaim reclaim) {
      reclaims
          .computeIfAbsent(reclaim.root(), root -> new TreeMap<>())
          .put(reclaim.snapshot(), reclaim);
    }
  }

  private static UnfinishedJob accountingForNothing(JobRow row) {
    return new UnfinishedJob(row) {};
  }
}
