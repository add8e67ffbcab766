package dev.varve.namenode.verify;

import dev.varve.dal.Row;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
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
 * Follows an inode's parents up to {@code /} or to the top of a job's detached tree, and caches the
 * result for directories.
 */
final class AncestorResolver {
  private static final int MAX_CACHED = 10_000;

  /**
   * What the inode's ancestors lead to.
   *
   * @param job the job whose detached tree contains the inode, or the rollback of a snapshot root
   *     that contains it
   */
  private record Reachability(boolean isReachable, @Nullable UnfinishedJob job) {}

  private static final Reachability UNREACHABLE = new Reachability(false, null);

  private final CheckContext context;
  private final UnfinishedJobs jobs;
  private final Map<Long, Reachability> directories = new HashMap<>();

  AncestorResolver(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
  }

  boolean isReachable(Row<Inode> entry) throws IOException {
    return resolve(entry).isReachable;
  }

  /**
   * The job whose detached tree contains the inode, or the rollback of a snapshot root that
   * contains it; null if there is neither.
   */
  @Nullable UnfinishedJob enclosingJob(Row<Inode> entry) throws IOException {
    return jobs.detachedTrees().isEmpty() ? null : resolve(entry).job;
  }

  private Reachability resolve(Row<Inode> entry) throws IOException {
    Deque<Long> climbed = new ArrayDeque<>(List.of(entry.value().getId()));
    Set<Long> seen = new HashSet<>();
    Row<Inode> reached = entry;
    Reachability reachability = knownForParent(reached);
    while (reachability == null) {
      long parent = reached.key().partition();
      reached = context.entryOf(parent);
      if (reached == null
          || reached.value().getType() != InodeType.DIRECTORY
          || !seen.add(parent)) {
        return UNREACHABLE;
      }
      climbed.push(parent);
      reachability = knownForParent(reached);
    }
    if (directories.size() > MAX_CACHED) {
      directories.clear();
    }
    for (long id : climbed) {
      UnfinishedJob rollback = jobs.rollbackOf(id);
      reachability =
          rollback == null ? reachability : new Reachability(reachability.isReachable, rollback);
      if (seen.contains(id)) {
        directories.put(id, reachability);
      }
    }
    return reachability;
  }

  /**
   * The result for the parent of a directory entry, if that is known without reading further
   * ancestors.
   */
  private @Nullable Reachability knownForParent(Row<Inode> entry) {
    long id = entry.value().getId();
    if (entry.key().equals(NamespaceTables.ROOT_ENTRY_KEY)) {
      return new Reachability(true, null);
    }
    if (entry.key().equals(NamespaceTables.detachedEntryKey(id))) {
      UnfinishedJob job = jobs.ownerOfDetachedTree(id);
      return new Reachability(job != null, job);
    }
    return directories.get(entry.key().partition());
  }
}
