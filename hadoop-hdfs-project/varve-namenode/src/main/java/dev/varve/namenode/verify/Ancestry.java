package dev.varve.namenode.verify;

import dev.varve.dal.Row;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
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
final class Ancestry {
  private static final int MOST_REMEMBERED = 10_000;

  /**
   * What the inode's ancestors lead to.
   *
   * @param job the job whose detached tree contains the inode, or the rollback of a snapshot root
   *     that contains it
   */
  private record Location(boolean isReachable, @Nullable UnfinishedJob job) {}

  private static final Location LOST = new Location(false, null);

  private final Inspection inspection;
  private final UnfinishedJobs jobs;
  private final Map<Long, Location> directories = new HashMap<>();

  Ancestry(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
  }

  boolean isReachable(Row<Inode> entry) throws IOException {
    return locate(entry).isReachable;
  }

  /**
   * The job whose detached tree contains the inode, or the rollback of a snapshot root that
   * contains it; null if there is neither.
   */
  @Nullable UnfinishedJob jobOver(Row<Inode> entry) throws IOException {
    return jobs.hiddenTrees().isEmpty() ? null : locate(entry).job;
  }

  private Location locate(Row<Inode> entry) throws IOException {
    Deque<Long> climbed = new ArrayDeque<>(List.of(entry.value().getId()));
    Set<Long> seen = new HashSet<>();
    Row<Inode> reached = entry;
    Location location = above(reached);
    while (location == null) {
      long parent = reached.key().partition();
      reached = inspection.entryOf(parent);
      if (reached == null
          || reached.value().getType() != InodeType.DIRECTORY
          || !seen.add(parent)) {
        return LOST;
      }
      climbed.push(parent);
      location = above(reached);
    }
    if (directories.size() > MOST_REMEMBERED) {
      directories.clear();
    }
    for (long id : climbed) {
      UnfinishedJob rewriting = jobs.thatRewrites(id);
      location = rewriting == null ? location : new Location(location.isReachable, rewriting);
      if (seen.contains(id)) {
        directories.put(id, location);
      }
    }
    return location;
  }

  /**
   * The result for the parent of a directory entry, if that is known without reading further
   * ancestors.
   */
  private @Nullable Location above(Row<Inode> entry) {
    long id = entry.value().getId();
    if (entry.key().equals(Tables.ROOT_ENTRY)) {
      return new Location(true, null);
    }
    if (entry.key().equals(Tables.hiddenEntry(id))) {
      UnfinishedJob job = jobs.thatHides(id);
      return new Location(job != null, job);
    }
    return directories.get(entry.key().partition());
  }
}
